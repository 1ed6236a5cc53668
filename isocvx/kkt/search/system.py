"""The KKT equations of a program with its order and bounds, and one Newton step on them.

Every unknown, row and equation is weighed in its own units, so the steps treat all scales alike.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.expressions.curves import Power, Quadratic
from isocvx.expressions.program import Linearization, Point, Program, point_at
from isocvx.expressions.semidefinite import Semidefinite
from isocvx.kkt.check import Checked
from isocvx.kkt.check.program import ProgramDuals
from isocvx.kkt.search import certify
from isocvx.kkt.search.linear import Factors
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools, Floats, Ints

STEPS = (60, 600)  # the least and the most Newton steps that one system is granted
WORK = 3e5  # between those, the steps times the number of its coefficients


class System:
    """``program`` is ``stated``, and then a row for each edge and each finite bound."""

    def __init__(self, problem: Problem, stated: Program) -> None:
        self.problem, self.stated, n = problem, stated, problem.n
        (tails, heads, size), (rows, width) = problem.structure.network, stated.linear.shape
        self._columns = np.r_[1 : n + 1, width : width + size - n]  # of the order's nodes
        nodes, width = affine.unknowns(self._columns), width + size - n
        low, high = (np.broadcast_to(bound, n) for bound in (problem.lower, problem.upper))
        floored, capped = np.flatnonzero(low > -np.inf), np.flatnonzero(high < np.inf)
        self._bounded, self._bounds = np.r_[floored, capped], np.r_[low[floored], high[capped]]
        signs = np.r_[-np.ones(floored.size), np.ones(capped.size)]
        limits = affine.times(
            signs, affine.minus(nodes[self._bounded], affine.constant(self._bounds))
        )
        linear = affine.stacked(stated.linear, nodes[tails] - nodes[heads], limits)
        self.edges, more = slice(rows, rows + tails.size), linear.shape[0] - rows
        self.program = replace(
            stated,
            linear=affine.widened(linear, width),
            weights=sparse.vstack(
                [stated.weights, sparse.csr_array((more, stated.weights.shape[1]))], "csr"
            ),
            is_equality=np.r_[stated.is_equality, np.zeros(more, bool)],
            numerators=affine.widened(stated.numerators, width),
            denominators=affine.widened(stated.denominators, width),
        )
        self.is_inequality = ~(self.program.is_equality | self.program.is_cone_row)
        self.is_inequality[0] = False
        self.steps_left = int(np.clip(WORK / (linear.nnz + stated.numerators.nnz + 1), *STEPS))

    def start(self, x: Floats) -> Point:
        z, anchor, _ = point_at(self.stated, x)
        auxiliaries = self.problem.structure.with_auxiliaries(x)[x.size :]
        return Point(np.r_[z, auxiliaries], anchor, np.eye(1, self.program.linear.shape[0])[0])

    def extended(self, point: Point, x: Floats) -> Point:
        """``start(x)``, with the duals of a point of the stated program."""
        fresh = self.start(x)
        fresh.duals[: point.duals.size] = point.duals
        if not self.stated.is_complete:
            fresh.z[x.size + 1 : point.z.size], fresh.anchor[:] = (
                point.z[x.size + 1 :],
                point.anchor,
            )
        return fresh

    def holding(self, tight: Bools, x: Floats) -> Bools:
        """The rows of these edges, and of the bounds that ``x`` is on."""
        return np.r_[np.zeros(self.edges.start, bool), tight, x[self._bounded] == self._bounds]

    def checked(self, point: Point, active: Bools, tol: float) -> Checked:
        """Make the active edges and bounds exact, and ask the check."""
        problem, (rows, width) = self.problem, self.stated.linear.shape
        block = problem.structure.network.components(active[self.edges])
        level = np.empty(block.max() + 1)
        level[block] = point.z[self._columns]
        at_bounds = active[self.edges.stop :]
        level[block[self._bounded[at_bounds]]] = self._bounds[at_bounds]
        x = level[block[: problem.n]]
        x = np.clip(problem.structure.running_max(x), *problem.limits) + 0.0
        duals = np.where(self.is_inequality, np.maximum(point.duals, 0), point.duals)[:rows]
        z = np.r_[1.0, x, point.z[problem.n + 1 : width]]
        return certify(problem, x, tol, ProgramDuals(self.stated, Point(z, point.anchor, duals)))

    @cached_property
    def is_simple(self) -> Bools:
        """The terms of one unknown, whose anchors need no equation of their own."""
        program = self.program
        simple = (np.diff(program.numerators[:, 1:].indptr) <= 1) & (
            np.diff(program.denominators[:, 1:].indptr) == 0
        )
        for terms, curve in program.curves:
            simple[terms] &= not isinstance(curve, Quadratic | Semidefinite)
        return simple

    @cached_property
    def entries(self) -> Any:
        """The magnitudes of the coefficients of the constraints and of the terms' arguments."""
        linear, numerators, _ = self.program.magnitudes
        return sparse.vstack([linear[1:], numerators]).tocoo()

    def _hastened(self, at: Linearization, step: Point) -> Point:
        """At the flat minimum of a power ``p``, a step goes only ``1 / (p - 1)`` of the way."""
        z, anchor = step.z.copy(), step.anchor.copy()
        for terms, curve in self.program.curves:
            if isinstance(curve, Power) and curve.p > 2:
                here = at.point.anchor[terms]
                is_flat = np.abs((curve.p - 1) * anchor[terms] + here) < 1e-6 * np.abs(here)
                rows = terms.start + np.flatnonzero(is_flat & self.is_simple[terms])
                _, columns = (entries := self.program.numerators[rows][:, 1:]).nonzero()
                moving = rows[np.diff(entries.indptr) > 0]
                z[columns + 1] = -(at.point.anchor + at.miss)[moving] / entries.data
                anchor[rows] = -at.point.anchor[rows]
        return Point(z, anchor, step.duals)

    def moved(self, at: Linearization, step: Point, length: float = 1.0) -> Point:
        """A step that all but cancels a number sets it to zero, which no rounding error is near."""

        def added(old: Floats, change: Floats) -> Floats:
            new = old + length * change
            return np.where(np.abs(new) <= 1e-10 * np.abs(old), 0.0, new)

        z, anchor, duals = map(added, at.point, self._hastened(at, step) if length == 1 else step)
        for terms, curve in self.program.curves:
            anchor[terms] = curve.towards(at.point.anchor[terms], anchor[terms])
        return Point(z, anchor, duals)


def _filled(sizes: Floats) -> Floats:
    """Where there is nothing to go by, the least size that there is."""
    known = (sizes > 1e-290) & (sizes < np.inf)
    return np.where(known, sizes, sizes[known].min() if known.any() else 1.0)


class Sizes:
    """The natural size of each unknown, row and dual, and of the balance at each unknown."""

    def __init__(self, system: System, at: Linearization) -> None:
        entries, numerators = system.entries, system.program.magnitudes[1]
        sizes = np.r_[at.row_size[1:], at.miss_size][entries.row] / entries.data
        unknowns = np.full(at.point.z.size, np.inf)
        np.minimum.at(unknowns, entries.col, np.where(sizes > 0, sizes, np.inf))
        unknowns[0] = np.inf
        self.unknowns = _filled(np.maximum(unknowns, np.abs(at.point.z)))
        self.unknowns[0] = 0.0
        jacobian = abs(at.jacobian)
        self.rows = _filled(np.where(at.row_size > 0, at.row_size, jacobian @ self.unknowns))
        self.misses = _filled(np.where(at.miss_size > 0, at.miss_size, numerators @ self.unknowns))
        self.anchors = np.maximum(
            np.abs(at.point.anchor), np.where(at.d > 0, self.misses / at.d, 1.0)
        )
        bent = np.minimum(system.program.transposes[5] @ (abs(at.curvature) @ self.anchors), 1e290)
        self.gradients = _filled(np.r_[0.0, (at.gradient_size + bent)[1:]])
        (row, column, data), self.duals = affine.entries(jacobian), np.full(at.rows.size, np.inf)
        np.fmin.at(self.duals, row, np.where(column > 0, self.gradients[column] / data, np.inf))
        self.duals = _filled(self.duals)


class Newton:
    """The linearized equations, in which row ``r`` of ``active`` gives way by ``give[r]`` for each
    unit of its dual. ``ridge`` is the share of its own units by which each pivot is steadied."""

    def __init__(
        self,
        system: System,
        at: Linearization,
        sizes: Sizes,
        active: Bools,
        give: Floats,
        ridge: float,
    ) -> None:
        program, simple, system.steps_left = system.program, system.is_simple, system.steps_left - 1
        if system.steps_left < 0:
            raise RuntimeError("The effort is spent.")
        active = active & ~program.is_cone_row
        self._at, self._simple, self._rows = at, simple, np.flatnonzero(active)
        self._tilt = program.numerators
        if program.denominators.indices.any():
            self._tilt = self._tilt - affine.times(at.point.anchor, program.denominators)
        self._cross = at.curvature @ self._tilt
        # The unknowns are z, the anchors of the terms that are not simple, and the active duals.
        width, others = at.point.z.size - 1, np.count_nonzero(~simple)
        of_term = np.where(simple, -1, width + np.cumsum(~simple) - 1)
        of_row = np.where(active, width + others + np.cumsum(active) - 1, -1)

        def placed(matrix: Any, equations: Ints) -> tuple[Ints, Ints, Floats]:
            row, column, data = affine.entries(matrix)
            kept = (column > 0) & (equations[row] >= 0)
            return equations[row[kept]], column[kept] - 1, data[kept]

        term, column, rate = placed(self._tilt, np.where(simple, np.arange(simple.size), -1))
        bends = np.bincount(column, (at.curvature.diagonal() / at.d)[term] * rate**2, width)
        diagonal = np.r_[bends, -np.maximum(at.d[~simple], 0), -give[self._rows]]
        cross = placed(self._cross, of_term)
        rows = placed(at.jacobian, of_row)
        places = np.arange(diagonal.size)
        parts = [(places, places, diagonal), placed(self._tilt, of_term), rows]
        parts += [(columns, equations, data) for equations, columns, data in (cross, rows)]
        if program.is_cone_term.any():  # there, the place moves by less than the anchor
            row, column, data = affine.entries(at.bends)
            kept = program.is_cone_term[row]
            parts.append((of_term[row[kept]], of_term[column[kept]], data[kept]))
        row, column, data = map(np.concatenate, zip(*parts, strict=True))
        matrix = sparse.csr_array((data, (row, column)), (diagonal.size,) * 2)
        scales = np.r_[sizes.gradients[1:], sizes.misses[~simple], sizes.rows[self._rows]]
        units = np.r_[sizes.unknowns[1:], -sizes.anchors[~simple], -sizes.duals[self._rows]]
        self._factors = Factors(matrix, ridge * scales / units, scales)

    def step(self, excess: Floats) -> Point:
        """The step that takes ``excess`` off the active rows, and balances everything else."""
        at, simple = self._at, self._simple
        gradient = (at.gradient + np.where(simple, at.miss / at.d, 0.0) @ self._cross)[1:]
        solution = self._factors.solve(-np.r_[gradient, at.miss[~simple], excess[self._rows]])
        z, others, loads = np.split(solution, [gradient.size, solution.size - self._rows.size])
        anchor, duals = np.empty(simple.size), np.zeros(excess.size)
        anchor[simple] = ((at.miss + self._tilt @ np.r_[0.0, z]) / at.d)[simple]
        anchor[~simple] = others
        duals[self._rows] = loads
        return Point(np.r_[0.0, z], anchor, duals)
