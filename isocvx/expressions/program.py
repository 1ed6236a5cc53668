"""A convex problem in one smooth, flat form, and the arithmetic of its KKT conditions.

The unknowns ``z`` are ``x`` and then auxiliaries, each of which bounds an atom that has a kink. Row
``r`` is ``linear[r] @ [1, z] + sum(weights[r, k] * term[k])``, with weights that are not negative.
Row 0 is minimized, and each other row is at most zero, or zero if it is an equality. Term ``k`` is
``d * curve(a / d)``, where ``a`` and ``d`` are affine in ``z``. Mostly, ``d`` is 1.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from isocvx.expressions.affine import Matrix, constant, entries, plus, stacked, times, widened
from isocvx.expressions.curves import Curve
from isocvx.expressions.semidefinite import Semidefinite
from isocvx.support.matrices import accurate_sums
from isocvx.support.types import EPS, Bools, Floats, Ints


class Summands(NamedTuple):
    """Row 0, with a row for each summand; and the summand that each row belongs to, or -1."""

    linear: Matrix
    weights: Matrix
    owners: Ints | None


@dataclass(frozen=True, eq=False)
class Program:
    linear: Matrix
    weights: Matrix
    is_equality: Bools
    numerators: Matrix
    denominators: Matrix
    curves: list[tuple[slice, Curve]]  # which terms have which curve
    complete: Callable[[Floats], Floats]  # from x to [1, z], with each auxiliary at its least
    summands: Summands | None = None
    is_complete: bool = True  # false if only a solver can give the values of some auxiliaries

    def with_only(self, is_used: Bools) -> "Program":
        """The other terms get the argument 1, since their own may leave them infinite."""
        if is_used.all():
            return self
        one = widened(constant(1.0 * ~is_used), self.linear.shape[1])
        a, d = (times(1.0 * is_used, m) + one for m in (self.numerators, self.denominators))
        return replace(self, numerators=a, denominators=d)

    @cached_property
    def is_cone_term(self) -> Bools:
        found = np.zeros(self.weights.shape[1], bool)
        for terms, curve in self.curves:
            found[terms] = isinstance(curve, Semidefinite)
        return found

    @cached_property
    def is_cone_row(self) -> Bools:
        """Such a row is an indicator function. Its dual is a mere unit, and any will do."""
        return self.weights @ self.is_cone_term > 0

    @cached_property
    def magnitudes(self) -> tuple[Matrix, Matrix, Matrix]:
        return abs(self.linear), abs(self.numerators), abs(self.denominators)

    @cached_property
    def transposes(self) -> tuple[Matrix, ...]:
        """Of the weights, the three matrices and their magnitudes. SciPy is slow to make them."""
        matrices = self.weights, self.linear, self.numerators, self.denominators, *self.magnitudes
        return tuple(matrix.T for matrix in matrices)

    @cached_property
    def constants(self) -> Floats:
        return self.linear @ np.eye(1, self.linear.shape[1])[0]

    @cached_property
    def _lengths(self) -> Floats:
        """Those that the constants stand for, in the rows and the arguments."""
        rows, columns, data = entries(stacked(self.magnitudes[0][1:], *self.magnitudes[1:]))
        constants = np.bincount(rows, data * (columns == 0))[rows]
        is_known = (columns > 0) & (data > 0) & (constants > 0)
        return constants[is_known] / data[is_known]

    @cached_property
    def longest(self) -> float:
        return float(self._lengths.max(initial=0.0))

    @cached_property
    def shortest(self) -> float:
        """But for a few, which may be mere rounding."""
        return float(np.quantile(self._lengths, 0.1, method="lower")) if self.longest else np.inf

    @cached_property
    def roundings(self) -> tuple[Floats, Floats, Floats]:
        """For each row, term and unknown: the share of a sum of its length that may be rounding."""
        linear, numerators, weights = self.linear, self.numerators, self.weights
        in_row = np.diff(linear.indptr) + np.diff(weights.indptr)
        columns = np.r_[linear.indices, numerators.indices, self.denominators.indices]
        counts = in_row, np.diff(numerators.indptr), np.bincount(columns, minlength=linear.shape[1])
        rows, terms, unknowns = ((32 + count) * EPS for count in counts)
        return rows, terms, unknowns


class Point(NamedTuple):
    """A candidate for the KKT conditions of a program."""

    z: Floats  # with the leading 1
    anchor: Floats  # for each term, the value of a / d at which its tangent is taken
    duals: Floats  # for each row; that of the objective is 1


class Linearization:
    """A program with each term replaced by its tangent, which lies below it everywhere.

    Each sum comes with its *size*: the sum of the magnitudes of what was added up.
    """

    def __init__(self, program: Program, point: Point) -> None:
        self.program, self.point = program, point
        (z, anchor, duals), (linear, numerators, denominators) = point, program.magnitudes
        a_size, d_size, sum_size = (m @ np.abs(z) for m in (numerators, denominators, linear))
        a, self.d = accurate_sums(program.numerators, z, a_size), program.denominators @ z
        place, height, self.slope, self.slope_size = np.empty((4, anchor.size))
        for terms, curve in program.curves:
            t = anchor[terms]
            place[terms], (height[terms], self.slope[terms]) = curve.place(t), curve.at(t)
            a_size[terms], self.slope_size[terms] = curve.sizes(t, self.slope[terms], a_size[terms])
        self.miss = a - place * self.d
        self.miss_size = a_size + np.abs(place) * d_size
        self.intercept = height - place * self.slope
        self.rows = accurate_sums(program.linear, z, sum_size) + program.weights @ (
            self.d * height + self.slope * self.miss
        )
        term_size = d_size * np.abs(height) + np.abs(self.slope) * self.miss_size
        self.row_size = sum_size + program.weights @ term_size
        self._intercept_size = np.abs(height) + np.abs(place) * self.slope_size
        by_term, by_row, by_numerator, by_denominator = program.transposes[:4]
        self.load = by_term @ duals
        self.gradient = by_row @ duals + by_numerator @ (self.load * self.slope)
        self.gradient += by_denominator @ (self.load * self.intercept)
        self.gradient_size = self.size_under(duals)

    def size_under(self, duals: Floats) -> Floats:
        """The size of each entry of the Lagrangian's gradient, under these duals."""
        by_term, *_, by_row, by_numerator, by_denominator = self.program.transposes
        load = by_term @ np.abs(duals)
        size = by_row @ np.abs(duals) + by_numerator @ (load * self.slope_size)
        return size + by_denominator @ (load * self._intercept_size)

    @cached_property
    def bends(self) -> Matrix:
        """The second derivatives of the terms."""
        bends = [curve.bend(self.point.anchor[terms]) for terms, curve in self.program.curves]
        if any(map(sparse.issparse, bends)):
            blocks = [b if sparse.issparse(b) else sparse.diags_array(b) for b in bends]
            return sparse.block_diag(blocks, format="csr")
        places = np.arange(self.load.size + 1)
        entries = np.concatenate([np.zeros(0), *bends]), places[:-1], places
        return sparse.csr_array(entries, (self.load.size,) * 2)

    @cached_property
    def curvature(self) -> Matrix:
        """The Lagrangian's second derivatives with respect to the anchors."""
        return times(np.maximum(self.load, 0), self.bends)

    def swing(self, reach: Floats) -> Floats:
        """How much the gradient on each point can change if the points move by this much."""
        numerators = self.program.magnitudes[1]
        moves = np.r_[0.0, reach, np.full(numerators.shape[1] - 1 - reach.size, reach.max())]
        turns = numerators @ moves / np.where(self.d > 0, self.d, np.inf)
        return (numerators.T @ (abs(self.curvature) @ turns))[1 : reach.size + 1]

    @cached_property
    def jacobian(self) -> Matrix:
        program = self.program
        if program.weights.indptr[1] == program.weights.nnz:  # only the objective is curved
            return program.linear
        terms = times(self.slope, program.numerators), times(self.intercept, program.denominators)
        return program.linear + program.weights @ plus(*terms)


def point_at(program: Program, x: Floats) -> Point:
    """Auxiliaries and tangents for ``x``, with no duals yet."""
    z = program.complete(x)
    d = program.denominators @ z
    anchor = program.numerators @ z / np.where(d > 0, d, np.inf)
    for terms, curve in program.curves:
        anchor[terms] = curve.start(anchor[terms])
    return Point(z, anchor, np.eye(1, program.linear.shape[0])[0])
