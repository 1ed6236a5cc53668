"""A program together with its order and its bounds, as rows."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.expressions.program import Linearization, Point, Program, point_at
from isocvx.kkt.certificate import Multipliers, ProgramDuals
from isocvx.kkt.check import NATIVE_TOL, Checked
from isocvx.kkt.check.constants import ROUNDING
from isocvx.kkt.search import certify
from isocvx.kkt.search.flows import between_points
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools, Floats, Ints


class System:
    """``program`` is ``stated``, and then a row for each edge and each finite bound."""

    def __init__(self, problem: Problem, stated: Program) -> None:
        self.problem, self.stated, n = problem, stated, problem.n
        (tails, heads, size), (rows, width) = problem.structure.network, stated.linear.shape
        self._columns = nodes = np.r_[1 : n + 1, width : width + size - n]  # of the order's nodes
        low, high = (np.broadcast_to(bound, n) for bound in (problem.lower, problem.upper))
        floored, capped = np.flatnonzero(low > -np.inf), np.flatnonzero(high < np.inf)
        self._bounded, self._bounds = np.r_[floored, capped], np.r_[low[floored], high[capped]]
        self._sides = np.repeat([0, 1], [floored.size, capped.size])
        signs = np.r_[np.ones(tails.size), 2 * self._sides - 1]
        self.edges, self.program = slice(rows, rows + tails.size), stated
        if more := signs.size:
            ends = np.r_[nodes[tails], nodes[self._bounded]], np.pad(nodes[heads], (0, more))[:more]
            entries = signs, -signs * np.r_[np.ones(tails.size), self._bounds]
            columns, data = (np.column_stack(pair).ravel() for pair in (ends, entries))
            width, starts = width + size - n, np.arange(0, 2 * more + 1, 2)
            added, weights = (
                sparse.csr_array((data, columns, starts), (more, width)),
                stated.weights,
            )
            self.program = replace(
                stated,
                linear=affine.stacked(stated.linear, added),
                weights=sparse.csr_array(
                    (weights.data, weights.indices, np.pad(weights.indptr, (0, more), "edge")),
                    (rows + more, weights.shape[1]),
                ),
                is_equality=np.r_[stated.is_equality, np.zeros(more, bool)],
                numerators=affine.widened(stated.numerators, width),
                denominators=affine.widened(stated.denominators, width),
                complete=self._complete,
            )

    @property
    def bound_rows(self) -> list[tuple[Ints, Ints]]:
        """Of the lower bounds and of the upper bounds: their rows, and their points."""
        places = (np.flatnonzero(self._sides == side) for side in (0, 1))
        return [(self.edges.stop + own, self._bounded[own]) for own in places]

    def _complete(self, x: Floats) -> Floats:
        return np.r_[self.stated.complete(x), self.problem.structure.with_auxiliaries(x)[x.size :]]

    def start(self, x: Floats) -> Point:
        return point_at(self.program, x)

    def extended(self, point: Point, x: Floats) -> Point:
        """``start(x)``, with the duals of a point of the stated program."""
        fresh = self.start(x)
        fresh.duals[: point.duals.size] = point.duals
        if not self.stated.is_complete:
            fresh.z[x.size + 1 : point.z.size] = point.z[x.size + 1 :]
            fresh.linearized_at[:] = point.linearized_at
        return fresh

    def holding(self, tight: Bools, x: Floats) -> Bools:
        """The rows of these edges, and of the bounds that ``x`` is on."""
        return np.r_[np.zeros(self.edges.start, bool), tight, x[self._bounded] == self._bounds]

    def near_rows(self, point: Point, reach: Floats | float) -> Bools:
        """The rows that moving each entry of ``x`` by its ``reach`` could make tight."""
        at, moves = Linearization(self.program, point), np.full(point.z.size, np.max(reach))
        moves[0], moves[1 : self.problem.n + 1] = 0.0, reach
        near = at.rows >= -(abs(at.jacobian) @ moves) - self.program.roundings[0] * at.row_size
        return np.where(self.program.is_inequality, near, self.program.is_equality)

    def multipliers(self, duals: Floats) -> Multipliers:
        """Those of the edges and the bounds, among the duals of all rows."""
        bounds = np.zeros((2, self.problem.n))
        bounds[self._sides, self._bounded] = duals[self.edges.stop :]
        return Multipliers(*between_points(self.problem.structure, duals[self.edges]), *bounds)

    def on_the_face(self, point: Point, active: Bools) -> Floats:
        """``x``, with the active edges and bounds made exact."""
        block = self.problem.structure.network.components(active[self.edges])
        level, at_bounds = np.empty(block.max() + 1), active[self.edges.stop :]
        level[block] = point.z[self._columns]
        level[block[self._bounded[at_bounds]]] = self._bounds[at_bounds]
        return self.problem.made_feasible(level[block[: self.problem.n]]) + 0.0

    def checked(self, point: Point, active: Bools, tol: float = NATIVE_TOL) -> Checked:
        """The balance must hold to rounding, whatever ``tol`` the report is to show."""
        problem, (rows, width), n = self.problem, self.stated.linear.shape, self.problem.n
        x = self.on_the_face(point, active)
        block, low = problem.structure.blocks(x), np.zeros(self._columns.size)
        low[block] = point.z_low[1 : n + 1] * (x == point.z[1 : n + 1])
        low[block[(x == problem.box[0]) | (x == problem.box[1])]] = 0.0
        point = point.with_duals(
            np.where(self.program.is_inequality & (point.duals < 0), 0, point.duals)
        )
        z = np.r_[1.0, x, point.z[n + 1 : width]]
        z_low = np.r_[0.0, low[block], point.z_low[n + 1 : width]]
        own = Point(z, point.linearized_at, point.duals[:rows], z_low, point.duals_low[:rows])
        return certify(problem, x, ROUNDING, ProgramDuals(own)).reported_at(tol)
