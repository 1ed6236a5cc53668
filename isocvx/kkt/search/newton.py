"""One proximal Newton step on the KKT equations of a face.

The step solves ``[[H + δ, J.T], [J, -δ]]``, where ``J`` has the active rows. The small ``δ`` draws
it towards the point that it starts from, so a singular or degenerate face does no harm.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.expressions.curves import BlackBox, Power, Quadratic, Semidefinite
from isocvx.expressions.program import Linearization, Point, Program
from isocvx.kkt.search.linear import Equations, Fills, Operator
from isocvx.support.matrices import accurate_add, equilibration
from isocvx.support.types import EPS, Bools, Floats, Ints

FINEST = 1e-11  # the least share of the common unit that an unknown of a quadratic program has
APEX = 1e-10  # below this share of its unit, a denominator counts as zero
CANCELLED = 1e-6  # a step that leaves this share of a number is probably taking it to zero
SLACK_RIDGE = 1e-12  # of the usual δ, where that would put a dual on a weakly active row


class Pattern:
    """What all steps on one program have in common.

    A term is *plain* if its argument decides its linearization point. It is *simple* if that
    argument has one unknown, so that the point needs no equation of its own. On a ray, no term is
    either.
    """

    def __init__(self, program: Program, is_ray: bool) -> None:
        (rows, columns, _), (count, terms) = program.affine, program.weights.shape
        lengths = np.bincount(rows, columns > 0, count + 2 * terms)[count:].reshape(2, terms)
        self.program, self.scaling = program, equilibrated(program)
        self.is_plain = (lengths[1] == 0) & ~program.is_cone_term & (not is_ray)
        self.is_simple = self.is_plain & (lengths[0] <= 1)
        for own, curve in program.curves:
            if isinstance(curve, Quadratic | BlackBox):
                self.is_simple[own] = self.is_simple[own].all()

    def weakly_active(self, active: Bools) -> tuple[Bools, Ints]:
        """The active rows whose duals must be zero, since each is all that acts on some unknown;
        and those unknowns."""
        rows, columns, _ = self.program.affine
        is_acting = np.r_[True, active[1:], np.ones(2 * self.is_plain.size, bool)][rows]
        is_alone = is_acting & (np.bincount(columns, is_acting)[columns] == 1) & (columns > 0)
        is_alone &= (rows > 0) & (rows < active.size)
        return np.bincount(rows[is_alone], None, active.size) > 0, columns[is_alone]

    def without_tiny_unknowns(self, point: Point) -> list[Point]:
        """With zero for those below a rounding of the greatest. It is empty if there are none."""
        shares = np.abs(point.z[1:] / self.scaling[1:])
        is_kept = np.r_[True, shares >= EPS * shares.max()]
        if not point.z[~is_kept].any():
            return []
        z = point.z * is_kept
        is_zero = self.is_plain & (self.argument_sizes(z) == 0)
        return [
            point._replace(
                z=z, z_low=point.z_low * is_kept, linearized_at=point.linearized_at * ~is_zero
            )
        ]

    def sizes(self, z: Floats) -> Floats:
        """Of the affine functions at ``z``."""
        rows, columns, data = self.program.affine
        return np.bincount(rows, np.abs(data * z[columns]), self.program.constants.size)

    def argument_sizes(self, z: Floats) -> Floats:
        """The same for the terms' numerators."""
        count, terms = self.program.weights.shape
        return self.sizes(z)[count : count + terms]


def equilibrated(program: Program) -> Floats:
    """Units for the unknowns in which all coefficients are of like size."""
    rows, columns, data = program.affine
    entries, shape = data * (rows > 0) * (columns > 0), (program.constants.size, program.width)
    units = equilibration(rows, columns, entries, shape)[1]
    return np.r_[0.0, units[1:]]


class NaturalUnits(NamedTuple):
    """The natural sizes of the three kinds of unknown, and of the equations that go with them."""

    z: Floats
    linearized_at: Floats
    duals: Floats
    gradient: Floats
    arguments: Floats  # of the terms
    rows: Floats
    curvature: Floats  # the share of the gradient's unit that curved terms make up, if any do
    finest_z: Floats  # by the most delicate equation that it enters; noise is judged by this
    finest_duals: Floats

    @classmethod
    def of(cls, pattern: Pattern, at: Linearization, active: Bools) -> "NaturalUnits":
        """All unknowns share one unit in the equilibrated program, and so do all duals. But one
        that a curved term holds has its own, so that a light or small point keeps its digits."""
        program, scaling = pattern.program, pattern.scaling
        stiffness, (count, terms) = _stiffness(at, pattern.is_simple), program.weights.shape
        own = at.gradient_size + stiffness * np.abs(at.point.z)
        swing = at.gradient_size + _stiffness(at, pattern.is_plain) * np.abs(at.point.z)
        gradient = np.where(stiffness * own > 0, own, _greatest(swing * scaling) / scaling)
        distances = np.abs(np.r_[at.rows * active, at.term_residual_size])
        distances /= pattern.sizes(scaling)[: count + terms]
        shared = scaling * _greatest(np.r_[np.abs(at.point.z / scaling), distances])
        z = np.fmin(shared, gradient / stiffness)
        rows, a, d = np.split(pattern.sizes(z), [count, count + terms])
        of_arguments = a + np.abs(at.point.linearized_at) * (d := d + np.abs(at.d))
        linearized_at = of_arguments / np.where(at.d > APEX * d, at.d, d)
        finest_duals, duals = _of_duals(program, gradient)
        if at.jacobian is not program.linear:
            rows = rows + program.weights @ (at.slope_size * of_arguments)
            duals = np.where(duals > 0, duals, _greatest(gradient * z) / rows)
        curvature = np.minimum((stiffness * z + at.curved_gradient_size) / gradient, 1)
        # An optimum of other curves than squares can truly lie many decades below the others.
        finest_z = np.maximum(
            _finest(pattern, z, stiffness), FINEST * shared * program.is_quadratic
        )
        found = z, linearized_at, duals, gradient, of_arguments, rows, curvature * (stiffness > 0)
        finest = finest_z, np.minimum(finest_duals, duals)
        return cls(*(np.where((v > 0) & (v < np.inf), v, 1.0) for v in (*found, *finest)))


def _stiffness(at: Linearization, is_counted: Bools) -> Floats:
    """The Hessian's diagonal, as far as these terms make it up."""
    (rows, columns, data), (count, terms) = at.program.affine, at.program.weights.shape
    bends = np.zeros(count + 2 * terms)
    if terms:
        bends[count:-terms] = np.where(is_counted, at.curvature.diagonal() / at.d, 0.0)
    return np.bincount(columns, bends[rows] * data**2 * (columns > 0), at.program.width)


def _of_duals(program: Program, gradient: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest dual at which a row moves an entry of the gradient by its unit."""
    (rows, columns, data), count = program.affine, program.is_equality.size
    kept = (rows < count) & (columns > 0) & (data != 0)
    least, greatest = np.full(count, np.inf), np.zeros(count)
    for ends, choose in ((least, np.minimum), (greatest, np.maximum)):
        choose.at(ends, rows[kept], gradient[columns[kept]] / np.abs(data[kept]))
    return least, greatest


def _finest(pattern: Pattern, z: Floats, stiffness: Floats) -> Floats:
    """An unknown matters as finely as the curved ones that it shares a row with."""
    (rows, columns, data), finest = pattern.program.affine, z.copy()
    held = pattern.sizes(z * (stiffness > 0))[rows]
    np.fmin.at(finest, columns, np.where(held > 0, held / np.abs(data), np.inf))
    return finest


def _greatest(values: Floats) -> float:
    return float(values.max(initial=0.0, where=values < np.inf)) or 1.0


class NewtonStep(NamedTuple):
    pattern: Pattern
    units: NaturalUnits
    start: Point
    change: Point
    size: float  # the greatest change, in its own unit
    accuracy: float  # the share of that to which the step is right; 0 to take it as exact
    effort: float  # in usual steps

    def taken(self, length: float) -> Point:
        """Numbers that are mere noise become zero. An equation that should read ``0 = 0`` could
        not hold to the rounding of its terms otherwise."""
        start, change, units, pattern = self.start, self.change, self.units, self.pattern
        added = partial(self._added, length)
        z, z_low = added(start.z, start.z_low, change.z, units.finest_z)
        duals, duals_low = added(start.duals, start.duals_low, change.duals, units.finest_duals)
        # A plain term's linearization point becomes zero only if it cancels, or if all terms of its
        # argument are zero. It stays there as long as its argument is mere rounding.
        is_plain = pattern.is_plain
        linearized_at = added(
            start.linearized_at, 0.0, change.linearized_at, units.linearized_at, ~is_plain
        )[0]
        if is_plain.any():
            sizes = pattern.argument_sizes(z)
            is_faint = (np.abs(linearized_at) <= 4 * EPS * sizes) & (start.linearized_at == 0)
            linearized_at[is_plain & ((sizes == 0) | (is_faint & (self.accuracy > 0)))] = 0.0
        for terms, curve in pattern.program.curves:
            linearized_at[terms] = curve.towards(start.linearized_at[terms], linearized_at[terms])
        return Point(z, linearized_at, duals, z_low, duals_low)

    def _added(
        self,
        length: float,
        old: Floats,
        low: Any,
        more: Floats,
        unit: Floats,
        has_error: Any = True,
    ) -> tuple[Floats, Floats]:
        """A sum is noise if it all but cancels, or is below the step's error and a rounding."""
        new, low = accurate_add(old, low, length * more)
        error = 100 * self.accuracy * (np.abs(more / unit).max(initial=0.0) + 1e-5 * self.size)
        error = np.clip(length * error * has_error, EPS**2 * (self.accuracy > 0), 4 * EPS)
        is_kept = (np.abs(new) > np.maximum(error * unit, CANCELLED * np.abs(old))) | (more == 0)
        return new * is_kept, low * is_kept


class Newton:
    """The linearized equations, in their units. Their unknowns are ``z``, the linearization
    points of the terms that are not simple, and the active duals.

    ``ridge`` has ``δ`` for each entry of the gradient, each term and each row.
    """

    def __init__(
        self, pattern: Pattern, at: Linearization, active: Bools, ridge: Floats, fills: Fills
    ) -> None:
        program, simple, units = (
            pattern.program,
            pattern.is_simple,
            NaturalUnits.of(pattern, at, active),
        )
        self._pattern, self._units, width = pattern, units, program.width - 1
        self._weakly_active, slacks = pattern.weakly_active(active)
        self._is_used = np.concatenate(
            [np.ones(width, bool), ~simple, active & ~program.is_cone_row]
        )
        place = np.where(self._is_used, np.cumsum(self._is_used) - 1, -1)
        of_term, of_row = place[width : width + simple.size], place[width + simple.size :]
        signed = np.concatenate([units.z[1:], -units.linearized_at, -units.duals])[self._is_used]
        self._of_unknowns = np.abs(signed)
        self._of_equations = np.r_[units.gradient[1:], units.arguments, units.rows][self._is_used]
        diagonal = ridge[self._is_used] * self._of_equations / signed
        diagonal[:width] *= np.maximum(units.curvature[1:], 1e-12)
        if at.steepest:  # with no objective, δ is all that keeps them near
            diagonal[slacks - 1] *= SLACK_RIDGE
        diagonal[of_term[~simple]] -= (np.maximum(at.d, 0) - program.is_cone_term / 2)[~simple]
        places, (row, column, data) = np.arange(signed.size), _placed(at.jacobian, of_row)
        parts = [(places, places, diagonal), (row, column, data), (column, row, data)]
        parts += self._of_terms(at, of_term) if simple.size else []
        row, column, data = map(np.concatenate, zip(*parts, strict=True))
        data = data * (self._of_unknowns[column] / self._of_equations[row])
        matrix = sparse.csc_array((data, (row, column)), (signed.size,) * 2)
        self._equations = Equations(matrix, np.sign(signed), fills, self._of_cones(at, of_term))

    def _of_terms(self, at: Linearization, of_term: Ints) -> list[tuple[Ints, Ints, Floats]]:
        """How the linearization points move with ``z``, and the gradient with them."""
        program, simple = at.program, self._pattern.is_simple
        self._rates = program.numerators
        if program.denominators.indices.any():
            self._rates = self._rates - affine.times(at.point.linearized_at, program.denominators)
        self._cross = at.curvature @ self._rates
        term, column, data = _placed(self._cross, of_term)
        parts = [_placed(self._rates, of_term), (column, term, data)]
        if simple.any():
            hessian = self._cross.T @ affine.times(np.where(simple, 1 / at.d, 0.0), self._rates)
            parts.append(_placed(hessian.T, np.arange(program.width) - 1))
        return parts

    def _of_cones(self, at: Linearization, of_term: Ints) -> Operator | None:
        """The matrix takes half of the change in a semidefinite term's linearization point to be in
        its slope, and the other half in its place. This is the difference that the true shares
        make."""
        cones = [
            (terms, curve.derivative(at.point.linearized_at[terms]))
            for terms, curve in at.program.curves
            if isinstance(curve, Semidefinite)
        ]
        back = at.program.numerators.T if cones else None

        def correction(shares: Floats) -> Floats:
            change, result, slopes = shares * self._of_unknowns, np.zeros(shares.size), 0 * at.load
            for terms, derivative in cones:
                own = of_term[terms]
                result[own] = slopes[terms] = derivative(change[own]) - change[own] / 2
            result[: at.program.width - 1] = (back @ (at.load * slopes))[1:]
            return result / self._of_equations

        return correction if cones else None

    def step(self, at: Linearization, rows: Floats) -> NewtonStep:
        """It takes ``rows`` off the active rows' values, and balances the gradient. On a ray, only
        the duals move."""
        simple, (gradient, of_arguments) = self._pattern.is_simple, self._residuals(at)
        if simple.any():
            gradient = gradient + np.where(simple, of_arguments / at.d, 0.0) @ self._cross
        residuals = np.concatenate([gradient[1:], of_arguments, rows])[self._is_used]
        shares, effort = self._equations.solve(-residuals / self._of_equations)
        whole = np.zeros(self._is_used.size)
        whole[self._is_used] = shares * self._of_unknowns
        z, linearized_at, duals = np.split(whole, [gradient.size - 1, whole.size - at.rows.size])
        z = np.r_[0.0, z * at.point.z[0]]
        duals[self._weakly_active] = -at.point.duals[self._weakly_active]
        if simple.any():
            linearized_at[simple] = ((of_arguments + self._rates @ z) / at.d)[simple]
            self._hasten(at, z, linearized_at)
        change, size = Point.of(z, linearized_at, duals), float(np.abs(shares).max())
        accuracy = self._equations.accuracy
        return NewtonStep(self._pattern, self._units, at.point, change, size, accuracy, effort)

    def _residuals(self, at: Linearization) -> tuple[Floats, Floats]:
        """Of the gradient, and of the terms' arguments. A step on one that is all rounding would
        only pass that on to other equations, so it counts as zero."""
        _, of_terms, of_unknowns = at.program.roundings
        is_rough = at.program.is_cone_term | (
            self._pattern.is_plain & (at.point.linearized_at == 0)
        )
        rounding = np.where(is_rough, of_terms / 4, 64 * EPS**2) * at.term_residual_size
        is_real = np.abs(at.gradient) > of_unknowns * at.curved_gradient_size / 16
        return at.gradient * is_real, at.term_residual * (np.abs(at.term_residual) > rounding)

    def _hasten(self, at: Linearization, z: Floats, linearized_at: Floats) -> None:
        """At the flat minimum of a power ``p``, a step goes only ``1 / (p - 1)`` of the way."""
        for terms, curve in at.program.curves:
            if isinstance(curve, Power) and curve.p > 2:
                here = at.point.linearized_at[terms]
                is_flat = np.abs((curve.p - 1) * linearized_at[terms] + here) < 1e-6 * np.abs(here)
                rows = terms.start + np.flatnonzero(is_flat & self._pattern.is_simple[terms])
                _, columns = (entries := at.program.numerators[rows][:, 1:]).nonzero()
                moving = rows[np.diff(entries.indptr) > 0]
                z[columns + 1] = -(at.point.linearized_at + at.term_residual)[moving] / entries.data
                linearized_at[rows] = -at.point.linearized_at[rows]


def _placed(matrix: Any, equations: Ints) -> tuple[Ints, Ints, Floats]:
    """The entries of the rows that have an equation, without the constants."""
    row, column, data = affine.entries(matrix)
    kept = (column > 0) & (equations[row] >= 0)
    return equations[row[kept]], column[kept] - 1, data[kept]
