"""The natural size of each unknown and each equation of a Newton step."""

from typing import NamedTuple

import numpy as np

from isocvx.expressions.curves import Quadratic
from isocvx.expressions.program import Linearization, Program
from isocvx.support.types import Bools, Floats

SWEEPS = 4  # of equilibration
APEX = 1e-10  # below this share of its unit, a denominator counts as zero


class Pattern:
    """What all steps on one program have in common.

    A term is *plain* if its argument decides its anchor. It is *simple* if that argument has one
    unknown, so that the anchor needs no equation of its own. On a ray, no term is either.
    """

    def __init__(self, program: Program, is_ray: bool) -> None:
        (rows, columns, _), (count, terms) = program.affine, program.weights.shape
        lengths = np.bincount(rows, columns > 0, count + 2 * terms)[count:].reshape(2, terms)
        self.program, self.scaling = program, _equilibrated(program)
        self.is_plain = (lengths[1] == 0) & ~program.is_cone_term & (not is_ray)
        self.is_simple = self.is_plain & (lengths[0] <= 1)
        for own, curve in program.curves:
            if isinstance(curve, Quadratic):
                self.is_simple[own] = self.is_simple[own].all()

    def sizes(self, z: Floats) -> Floats:
        """Of the affine functions at ``z``."""
        rows, columns, data = self.program.affine
        return np.bincount(rows, np.abs(data * z[columns]), self.program.constants.size)


def _equilibrated(program: Program) -> Floats:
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
    finest_z: Floats  # the least of an unknown's unit and those of the curved ones in its rows
    finest_duals: Floats

    @classmethod
    def of(cls, pattern: Pattern, at: Linearization, active: Bools) -> "Units":
        """All unknowns share one unit in the equilibrated program, and so do all duals. But one
        that a curved term holds has its own, so that a light or small point keeps its digits."""
        program, point, scaling = pattern.program, at.point, pattern.scaling
        (rows, columns, data), (count, terms) = program.affine, program.weights.shape
        entries, bends = np.abs(data) * (columns > 0), np.zeros(count + 2 * terms)
        if terms:
            bends[count:-terms] = np.where(pattern.is_simple, at.curvature.diagonal() / at.d, 0.0)
        stiffness = np.bincount(columns, bends[rows] * entries**2, program.width)
        own = at.gradient_size + stiffness * np.abs(point.z)
        gradient = np.where(stiffness * own > 0, own, _greatest(own * scaling) / scaling)
        excess = np.abs(np.r_[at.rows * active, at.miss_size]) / pattern.sizes(scaling)[: count + terms]
        reach = _greatest(np.r_[np.abs(point.z / scaling), excess])
        z = np.fmin(reach * scaling, gradient / stiffness)
        lengths, duals = pattern.sizes(z), np.zeros(count + 2 * terms)
        np.maximum.at(duals, rows, np.where(entries > 0, gradient[columns] / entries, 0.0))
        d = lengths[count + terms :] + np.abs(at.d)
        miss = lengths[count : count + terms] + np.abs(point.anchor) * d
        anchor = miss / np.where(at.d > APEX * d, at.d, d)
        lengths, duals = lengths[:count], duals[:count]
        if at.jacobian is not program.linear:
            lengths = lengths + program.weights @ (at.slope_size * miss)
            duals = np.where(duals > 0, duals, _greatest(gradient * z) / lengths)
        held, finest = pattern.sizes(z * (stiffness > 0)), (z.copy(), np.full(bends.size, np.inf))
        np.fmin.at(finest[0], columns, np.where(held[rows] > 0, held[rows] / entries, np.inf))
        np.fmin.at(finest[1], rows, gradient[columns] / entries)
        curvature = np.where(stiffness > 0, (stiffness * z + at.curved_gradient_size) / gradient, 1)
        found = z, anchor, duals, gradient, miss, lengths, np.minimum(curvature, 1)
        least = 1e-11 * reach * scaling * program.is_quadratic  # other curves have tinier optima
        found += np.maximum(finest[0], least), np.minimum(finest[1][:count], duals)
        return cls(*(np.where((v > 0) & (v < np.inf), v, 1.0) for v in found))


def _greatest(values: Floats) -> float:
    return float(values.max(initial=0.0, where=values < np.inf)) or 1.0
