"""A problem in exact fractions."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.losses import GLS
from isocvx.losses.pieces import Pieces, pieces_of
from isocvx.order.graphs import Network
from isocvx.problem.problem import Problem
from isocvx.support import rationals
from isocvx.support.errors import InfeasibleError, TooLargeError
from isocvx.support.rationals import Rationals
from isocvx.support.types import Ints

MAX_POINTS = 5_000
MAX_GLS = 1_000
MAX_EDGES = 300_000


@dataclass(frozen=True, eq=False)
class RationalProblem:
    """``rough`` is the same problem in floats. It gives the order, and may steer a search."""

    rough: Problem
    y: Rationals
    w: Rationals
    lower: Rationals
    upper: Rationals
    pieces: list[Pieces] | None  # for a separable loss

    @classmethod
    def of(cls, rough: Problem, y: Any, weights: Any, lower: Any, upper: Any) -> "RationalProblem":
        """From the arguments that ``rough`` was made of."""
        n, is_coupled = rough.n, rough.loss.traits.quadratic_form or rough.loss.traits.minimax
        pieces = None if is_coupled else pieces_of(rough.loss, n)
        most = MAX_GLS if rough.loss.traits.quadratic_form else MAX_POINTS
        if n > most or len(rough.order.edges) > MAX_EDGES:
            raise TooLargeError(
                f"y has {n:,} points, but exact arithmetic with {rough.loss} is limited to "
                f"{most:,}, and to {MAX_EDGES:,} edges. Use iso.solve."
            )
        given = zip((y, weights, lower, upper), (0, 1, -np.inf, np.inf), strict=True)
        y, w, low, high = (
            np.broadcast_to(rationals.as_rationals(absent if v is None else v), n)
            for v, absent in given
        )
        y = y if rough.missing is None else np.where(rough.missing, y[np.argmax(w)], y)
        problem = cls(rough, y, w, low, high, pieces)
        if (clash := np.flatnonzero(problem.limits[0] > high)).size:
            j = clash[0]
            i = problem.argmax_below(low)[j]
            raise InfeasibleError(
                f"lower[{i}] is {low[i]} and upper[{j}] is {high[j]}: no values suit the order."
            ).about(rough.detached(), (i, j))
        return problem

    @cached_property
    def edges(self) -> Network:
        return Network.of(self.rough.order.edges, self.rough.n)

    @cached_property
    def matrix(self) -> tuple[Ints, Ints, Rationals]:
        assert isinstance(self.rough.loss, GLS)
        return self.rough.loss.exact_entries()

    @cached_property
    def limits(self) -> tuple[Rationals, Rationals]:
        return self.running_max(self.lower), self.running_min(self.upper)

    def argmax_below(self, values: Rationals) -> Ints:
        return self.rough.structure.argmax_below(rationals.ranks(values))

    def running_max(self, values: Rationals) -> Rationals:
        return values[self.argmax_below(values)]

    def running_min(self, values: Rationals) -> Rationals:
        return values[self.rough.structure.argmin_above(rationals.ranks(values))]

    def transpose_times(self, flow: Rationals, edges: Network) -> Rationals:
        inflow, outflow = (rationals.totals(ends, flow, self.y.size) for ends in edges[1::-1])
        return inflow - outflow

    def times_matrix(self, vector: Rationals) -> Rationals:
        rows, columns, entries = self.matrix
        return rationals.totals(rows, entries * vector[columns], vector.size)

    def objective(self, x: Rationals) -> Fraction:
        e = x - self.y
        if self.pieces is not None:
            parts = (w * p.value(v) for w, p, v in zip(self.w, self.pieces, e, strict=True))
            return sum(parts, Fraction(0))
        if self.rough.loss.traits.quadratic_form:
            return Fraction(e @ self.times_matrix(e))
        return max(self.w * np.abs(e), default=Fraction(0))

    def slopes(self, x: Any, side: int, rows: Ints | None = None) -> Rationals:
        """One-sided partial derivatives, of any loss but Chebyshev."""
        if self.pieces is None:
            return 2 * self.times_matrix(x - self.y)
        rows = np.arange(self.y.size) if rows is None else rows
        found = [self.pieces[k].slope(e, side) for k, e in zip(rows, x - self.y[rows], strict=True)]
        return self.w[rows] * np.array(found, dtype=object)
