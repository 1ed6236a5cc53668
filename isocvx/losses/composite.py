"""Separable terms from several sources, as one loss."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from isocvx.losses.base import SeparableLoss
from isocvx.losses.terms import Terms
from isocvx.losses.traits import Traits
from isocvx.support.types import ALL, EPS, Floats, Ints, Rows


class Summand(NamedTuple):
    """Terms of some points, which may repeat. None stands for the first points, in sequence."""

    terms: Terms
    points: Ints | None = None


class Composite(SeparableLoss):
    """The summands and ``linear * x``, as a function of ``x - shift``. It ignores any weights."""

    def __init__(self, summands: list[Summand], linear: Floats | None, shift: Any = 0.0) -> None:
        self.summands, self.linear, self.shift = summands, linear, shift

    @property
    def traits(self) -> Traits:
        on_trust = any(terms.is_on_trust for terms, _ in self.summands)
        return Traits(
            separable=True,
            takes_weights=False,
            has_atoms=False,
            calls_user_code=True,
            on_trust=on_trust,
        )

    def __repr__(self) -> str:
        return "the objective"

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        return _CompositeTerms(self, y)


class _CompositeTerms(Terms):
    def __init__(self, loss: Composite, y: Floats) -> None:
        super().__init__(y, None)
        self._linear = np.zeros(y.size) if loss.linear is None else loss.linear
        self._shift, self.has_true_flats = loss.shift, np.ones(y.size, bool)
        self._parts = [
            (terms, slice(terms.y.size) if at is None else at) for terms, at in loss.summands
        ]
        self.is_on_trust = loss.traits.on_trust
        low, high = np.full(y.size, -np.inf), np.full(y.size, np.inf)
        for terms, at in self._parts:
            points = np.arange(y.size)[at]
            np.maximum.at(low, points, terms.domain[0])
            np.minimum.at(high, points, terms.domain[1])
            self.has_true_flats[points[~np.broadcast_to(terms.has_true_flats, points.shape)]] = (
                False
            )
        if np.isfinite(low).any() or np.isfinite(high).any():
            self.domain = low - loss.shift, high - loss.shift

    @property
    def summands(self) -> list[tuple[Terms, Rows]]:
        return list(self._parts)

    def _summed(self, ask: Callable[[Terms, Floats], Floats], x: Floats, rows: Rows) -> Floats:
        everywhere, total = self.y.copy(), np.zeros(self.y.size)
        everywhere[rows] = x
        everywhere += self._shift
        for terms, at in self._parts:
            if isinstance(at, slice):
                total[at] += ask(terms, everywhere[at])
            else:
                total += np.bincount(at, ask(terms, everywhere[at]), total.size)
        return total[rows]

    def _values(self, x: Floats, rows: Rows) -> Floats:
        return self._summed(Terms.values, x, rows) + self._linear[rows] * x

    def _slopes(self, x: Floats, rows: Rows, side: int) -> Floats:
        return (
            self._summed(lambda terms, x: terms.slopes(x, ALL, side), x, rows) + self._linear[rows]
        )

    def _quick_slopes(self, x: Floats, rows: Rows) -> Floats:
        return self._summed(Terms.quick_slopes, x, rows) + self._linear[rows]

    def _slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        def bound(terms: Terms, x: Floats) -> Floats:
            slopes = terms.slope_bounds(x, side, way)
            return slopes + way * 16 * EPS * np.abs(slopes)  # they may cancel in the sum

        return self._summed(bound, x, ALL) + self._linear

    def doubt(self, x: Floats) -> str | None:
        return next(filter(None, (terms.doubt(x[at]) for terms, at in self._parts)), None)
