"""One proximal Newton step on the KKT equations of a face.

The step solves ``[[H + δ, J.T], [J, -δ]]``, where ``J`` has the active rows. The small ``δ`` draws
it towards the point that it starts from, so a singular or degenerate face does no harm.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.expressions.curves import Power, Quadratic
from isocvx.expressions.program import Linearization, Point, Program
from isocvx.expressions.semidefinite import Semidefinite
from isocvx.kkt.search.linear import Equations, Operator
from isocvx.support.matrices import accurate_add
from isocvx.support.types import EPS, Bools, Floats, Ints

SWEEPS = 4  # of equilibration
RESOLVED = 1e-10  # the share of its greatest entry to which a step is right


class Pattern:
    """What all steps on one program have in common."""

    def __init__(self, program: Program, is_ray: bool) -> None:
        self.program, self._is_ray = program, is_ray

        terms = program.numerators.shape[0]
        (rows, columns, _), count = program.affine, program.is_equality.size
        self._lengths = np.bincount(rows, columns > 0, count + 2 * terms)[count:].reshape(2, terms)
        self.is_plain = (self._lengths[1] == 0) & ~program.is_cone_term  # of a constant denominator
        self.magnitudes = abs(program.numerators)

    @cached_property
    def is_simple(self) -> Bools:
        """The terms of one unknown, whose anchors need no equation of their own."""
        program, simple = self.program, self.is_plain & (self._lengths[0] <= 1)
        simple &= not self._is_ray  # its denominators are zero
        for own, curve in program.curves:
            if isinstance(curve, Quadratic):
                simple[own] = simple[own].all()
        return simple

    @cached_property
    def scaling(self) -> Floats:
        """Units for the unknowns in which all coefficients are of like size (Ruiz, 2001)."""
        rows, columns, data = self.program.affine
        sizes = np.abs(data) * (rows > 0) * (columns > 0)
        units = np.ones(self.program.width)
        for _ in range(SWEEPS):
            by_row, by_column = np.zeros(self.program.constants.size), np.zeros(units.size)
            np.maximum.at(by_row, rows, sizes)
            np.maximum.at(by_column, columns, sizes)
            by_row, by_column = (np.where(v > 0, v, 1.0) ** -0.5 for v in (by_row, by_column))
            sizes, units = sizes * by_row[rows] * by_column[columns], units * by_column
        return units


class Units(NamedTuple):
    """A natural size for each unknown of the step, and for each of its equations."""

    z: Floats
    anchor: Floats
    duals: Floats
    gradient: Floats
    miss: Floats
    rows: Floats

    @classmethod
    def of(cls, pattern: Pattern, at: Linearization, active: Bools) -> "Units":
        """All unknowns share one unit in the equilibrated program, and so do all duals. But a point
        that a curved term holds has its own, so that a light or small one keeps its digits."""
        program, point, scaling = pattern.program, at.point, pattern.scaling
        (rows, columns, data), (count, terms) = program.affine, program.weights.shape
        sizes = np.abs(data) * (columns > 0)

        def by_row(z: Floats) -> Floats:
            return np.bincount(rows, sizes * z[columns], count + 2 * terms)

        bends = np.zeros(count + 2 * terms)
        bends[count : count + terms] = at.curvature.diagonal() / at.d if terms else 0.0
        bends[count : count + terms][~pattern.is_simple] = 0.0
        stiffness = np.bincount(columns, bends[rows] * sizes**2, program.width)
        own = at.gradient_size + stiffness * np.abs(point.z)
        excess = np.abs(np.r_[at.rows * active, at.miss]) / by_row(scaling)[: count + terms]
        reach = _greatest(np.abs(point.z / scaling)[1:], excess[excess < np.inf])
        gradient = np.where((stiffness > 0) & (own > 0), own, _greatest((own * scaling)[1:]) / scaling)
        z = np.fmin(reach * scaling, gradient / stiffness)
        lengths, duals = by_row(z), np.zeros(count + 2 * terms)
        np.maximum.at(duals, rows, np.where(sizes > 0, gradient[columns] / sizes, 0.0))
        a, d = lengths[count:].reshape(2, terms)
        d = d + np.abs(at.d)
        miss = a + np.abs(point.anchor) * d
        anchor = np.where(at.d > RESOLVED * d, miss / at.d, miss / d)
        of_rows, duals = lengths[:count], duals[:count]
        if at.jacobian is not program.linear:
            of_rows = of_rows + program.weights @ (at.slope_size * miss)
            duals = np.maximum(duals, _greatest((gradient * z)[1:]) / of_rows * (duals == 0))
        return cls(*(np.where((v > 0) & (v < np.inf), v, 1.0) for v in (z, anchor, duals, gradient, miss, of_rows)))


def _greatest(*values: Floats) -> float:
    return max(float(v.max(initial=0.0)) for v in values) or 1.0


class Newton:
    """The linearized equations, factored. Their unknowns are ``z``, the anchors of the terms that are
    not simple, and the active duals.

    ``ridge`` has ``δ`` in its own units, for each entry of the gradient, each term and each row.
    """

    def __init__(self, pattern: Pattern, at: Linearization, active: Bools, ridge: Floats) -> None:
        program, simple, units = pattern.program, pattern.is_simple, Units.of(pattern, at, active)
        active = active & ~program.is_cone_row
        self._pattern, self.units, self._rows = pattern, units, np.flatnonzero(active)
        width, others = program.width - 1, np.count_nonzero(~simple)
        of_term = np.where(simple, -1, width + np.cumsum(~simple) - 1)
        of_row = np.where(active, width + others + np.cumsum(active) - 1, -1)
        self._equations = np.r_[units.gradient[1:], units.miss[~simple], units.rows[self._rows]]
        signed = np.r_[units.z[1:], -units.anchor[~simple], -units.duals[self._rows]]
        places, rows = np.arange(signed.size), _placed(at.jacobian, of_row)
        is_used = np.concatenate([np.ones(width, bool), ~simple, active])
        diagonal = ridge[is_used] * self._equations / signed
        diagonal[width : width + others] -= (np.maximum(at.d, 0) - program.is_cone_term / 2)[~simple]
        parts = [(places, places, diagonal), rows, (rows[1], rows[0], rows[2])]
        if simple.size:
            self._tilt = program.numerators
            if program.denominators.indices.any():
                self._tilt = self._tilt - affine.times(at.point.anchor, program.denominators)
            self._cross = at.curvature @ self._tilt
            term, column, rate = _placed(self._cross, of_term)
            parts += [_placed(self._tilt, of_term), (column, term, rate)]
        if simple.any():
            hessian = affine.times(np.where(simple, 1 / at.d, 0.0), self._tilt).T @ self._cross
            parts.append(_placed(hessian.T, np.arange(program.width) - 1))
        row, column, data = map(np.concatenate, zip(*parts, strict=True))
        self._units = np.abs(signed)
        data = data * (self._units[column] / self._equations[row])
        matrix = sparse.csc_array((data, (row, column)), (signed.size,) * 2)
        self._system = Equations(matrix, np.sign(signed), self._of_cones(at, of_term))

    def _of_cones(self, at: Linearization, of_term: Ints) -> Operator | None:
        """The matrix takes half of a semidefinite anchor's change to be in its slope, and the other
        half in its place. This is the difference that the true shares make."""
        cones = [
            (terms, curve.derivative(at.point.anchor[terms]))
            for terms, curve in at.program.curves
            if isinstance(curve, Semidefinite)
        ]
        back = at.program.numerators.T if cones else None

        def correction(shares: Floats) -> Floats:
            change, result, slopes = shares * self._units, np.zeros(shares.size), 0 * at.load
            for terms, derivative in cones:
                own = of_term[terms]
                result[own] = slopes[terms] = derivative(change[own]) - change[own] / 2
            result[: at.program.width - 1] = (back @ (at.load * slopes))[1:]
            return result / self._equations

        return correction if cones else None

    def step(self, at: Linearization) -> tuple[Point, float]:
        """The step that meets the active rows and balances the gradient, and its size in units."""
        simple, gradient, anchor = self._pattern.is_simple, at.gradient, np.zeros(at.miss.size)
        if simple.any():
            gradient = gradient + np.where(simple, at.miss / at.d, 0.0) @ self._cross
        residuals = np.concatenate([gradient[1:], at.miss[~simple], at.rows[self._rows]])
        shares = self._system.solve(-residuals / self._equations)
        ends = gradient.size - 1, shares.size - self._rows.size
        z, anchor[~simple], loads = np.split(shares * self._units, ends)
        z, duals = np.r_[0.0, z * at.point.z[0]], np.zeros(at.rows.size)
        if simple.any():
            anchor[simple] = ((at.miss + self._tilt @ z) / at.d)[simple]
        duals[self._rows] = loads
        return self._hastened(at, Point.of(z, anchor, duals)), float(np.abs(shares).max())

    def _hastened(self, at: Linearization, step: Point) -> Point:
        """At the flat minimum of a power ``p``, a step goes only ``1 / (p - 1)`` of the way."""
        (z, anchor, *_), program = step, at.program
        for terms, curve in program.curves:
            if isinstance(curve, Power) and curve.p > 2:
                here = at.point.anchor[terms]
                is_flat = np.abs((curve.p - 1) * anchor[terms] + here) < 1e-6 * np.abs(here)
                rows = terms.start + np.flatnonzero(is_flat & self._pattern.is_simple[terms])
                _, columns = (entries := program.numerators[rows][:, 1:]).nonzero()
                moving = rows[np.diff(entries.indptr) > 0]
                z[columns + 1] = -(at.point.anchor + at.miss)[moving] / entries.data
                anchor[rows] = -at.point.anchor[rows]
        return step

    def moved(self, point: Point, step: Point, size: float, length: float) -> Point:
        """A number that is smaller than the step's error becomes zero, which no rounding is near."""
        units = self.units

        def added(old: Floats, low: Floats, change: Floats, unit: Floats) -> tuple[Floats, Floats]:
            new, low = accurate_add(old, low, length * change)
            noise = length * (RESOLVED * np.abs(change / unit).max(initial=0.0) + 4 * EPS * size)
            is_kept = (np.abs(new) > noise * unit) | (change == 0)
            return new * is_kept, low * is_kept

        z, z_low = added(point.z, point.z_low, step.z, units.z)
        duals, duals_low = added(point.duals, point.duals_low, step.duals, units.duals)
        anchor = added(point.anchor, 0 * point.anchor, step.anchor, units.anchor)[0]
        if anchor.size and z[0]:  # an anchor that its argument decides is zero only as that is
            whole, sizes = point.anchor + length * step.anchor, self._pattern.magnitudes @ np.abs(z)
            is_plain = self._pattern.is_plain
            anchor = np.where(is_plain & (np.abs(whole) > 16 * EPS * sizes), whole, anchor)
            anchor[is_plain & (sizes == 0)] = 0.0
        for terms, curve in self._pattern.program.curves:
            anchor[terms] = curve.towards(point.anchor[terms], anchor[terms])
        return Point(z, anchor, duals, z_low, duals_low)


def _placed(matrix: Any, equations: Ints) -> tuple[Ints, Ints, Floats]:
    """The entries of the rows that have an equation, without the constants."""
    row, column, data = affine.entries(matrix)
    kept = (column > 0) & (equations[row] >= 0)
    return equations[row[kept]], column[kept] - 1, data[kept]
