"""The natural size of each unknown and each equation of a Newton step."""

from typing import NamedTuple

import numpy as np

from isocvx.expressions.curves import Quadratic
from isocvx.expressions.program import Linearization, Point, Program
from isocvx.support.types import EPS, Bools, Floats, Ints

SWEEPS = 4  # of equilibration
FINEST = 1e-11  # the least share of the common unit that an unknown of a quadratic program has
APEX = 1e-10  # below this share of its unit, a denominator counts as zero


class Pattern:
    """What all steps on one program have in common.

    A term is *plain* if its argument decides its anchor. It is *simple* if that argument has one
    unknown, so that the anchor needs no equation of its own. On a ray, no term is either.
    """

    def __init__(self, program: Program, is_ray: bool) -> None:
        (rows, columns, _), (count, terms) = program.affine, program.weights.shape
        lengths = np.bincount(rows, columns > 0, count + 2 * terms)[count:].reshape(2, terms)
        self.program, self.scaling = program, equilibrated(program)
        self.is_plain = (lengths[1] == 0) & ~program.is_cone_term & (not is_ray)
        self.is_simple = self.is_plain & (lengths[0] <= 1)
        for own, curve in program.curves:
            if isinstance(curve, Quadratic):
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
        is_zero = self.is_plain & (self.sizes(z)[point.duals.size :][: point.anchor.size] == 0)
        return [point._replace(z=z, z_low=point.z_low * is_kept, anchor=point.anchor * ~is_zero)]

    def sizes(self, z: Floats) -> Floats:
        """Of the affine functions at ``z``."""
        rows, columns, data = self.program.affine
        return np.bincount(rows, np.abs(data * z[columns]), self.program.constants.size)


def equilibrated(program: Program) -> Floats:
    """Units for the unknowns in which all coefficients are of like size (Ruiz, 2001)."""
    rows, columns, data = program.affine
    sizes, units = np.abs(data) * (rows > 0) * (columns > 0), np.ones(program.width)
    for _ in range(SWEEPS):
        by_row, by_column = np.zeros(program.constants.size), np.zeros(units.size)
        np.maximum.at(by_row, rows, sizes)
        np.maximum.at(by_column, columns, sizes)
        by_row, by_column = (np.where(v > 0, v, 1.0) ** -0.5 for v in (by_row, by_column))
        sizes, units = sizes * by_row[rows] * by_column[columns], units * by_column
    return np.r_[0.0, units[1:]]


class Units(NamedTuple):
    """Those of the three kinds of unknown, and of the equations that go with them."""

    z: Floats
    anchor: Floats
    duals: Floats
    gradient: Floats
    miss: Floats
    rows: Floats
    curvature: Floats  # the share of the gradient's unit that curved terms make up, if any do
    finest_z: Floats  # by the most delicate equation that it enters; noise is judged by this
    finest_duals: Floats

    @classmethod
    def of(cls, pattern: Pattern, at: Linearization, active: Bools) -> "Units":
        """All unknowns share one unit in the equilibrated program, and so do all duals. But one
        that a curved term holds has its own, so that a light or small point keeps its digits."""
        program, scaling, stiffness = (
            pattern.program,
            pattern.scaling,
            _stiffness(at, pattern.is_simple),
        )
        count, terms = program.weights.shape
        own = at.gradient_size + stiffness * np.abs(at.point.z)
        swing = at.gradient_size + _stiffness(at, pattern.is_plain) * np.abs(at.point.z)
        gradient = np.where(stiffness * own > 0, own, _greatest(swing * scaling) / scaling)
        distances = np.abs(np.r_[at.rows * active, at.miss_size])
        distances /= pattern.sizes(scaling)[: count + terms]
        shared = scaling * _greatest(np.r_[np.abs(at.point.z / scaling), distances])
        z = np.fmin(shared, gradient / stiffness)
        rows, a, d = np.split(pattern.sizes(z), [count, count + terms])
        miss = a + np.abs(at.point.anchor) * (d := d + np.abs(at.d))
        anchor = miss / np.where(at.d > APEX * d, at.d, d)
        finest_duals, duals = _of_duals(program, gradient)
        if at.jacobian is not program.linear:
            rows = rows + program.weights @ (at.slope_size * miss)
            duals = np.where(duals > 0, duals, _greatest(gradient * z) / rows)
        curvature = np.minimum((stiffness * z + at.curved_gradient_size) / gradient, 1)
        # An optimum of other curves than squares can truly lie many decades below the others.
        finest_z = np.maximum(
            _finest(pattern, z, stiffness), FINEST * shared * program.is_quadratic
        )
        found = z, anchor, duals, gradient, miss, rows, curvature * (stiffness > 0)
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
