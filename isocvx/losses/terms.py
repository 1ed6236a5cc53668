"""A separable loss together with its data: all that the native methods need of it."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.support.types import ALL, Floats, Rows

TINY = 1e-300


def pick(values: Any, rows: Rows) -> Any:
    """Some rows of per-point values, which may be a single number for all points."""
    return values[rows] if np.ndim(values) else values


class Terms(ABC):
    """The weighted terms. In every method, ``x`` has one entry for each of ``rows``.

    ``domain`` is the closed interval outside which a term is infinite.
    """

    domain: tuple[Any, Any] = (-np.inf, np.inf)
    is_smooth = True  # false if it is known to have kinks
    is_on_trust = False  # as in the traits
    has_true_flats: Any  # for all points or each: whether slopes that look constant really are

    def __init__(self, y: Floats, weights: Floats | None) -> None:
        self.y, self.weights = y, weights

    def values(self, x: Floats, rows: Rows = ALL) -> Floats:
        with np.errstate(all="ignore"):
            values = self._weighted(self._values(x, rows), rows)
        if self._interior is None:
            return values
        return np.where(
            (x < pick(self.domain[0], rows)) | (x > pick(self.domain[1], rows)), np.inf, values
        )

    def costs(self, x: Floats) -> Floats:
        """The values of all points, with infinity for NaN, which marks the outside of a domain."""
        return np.fmin(self.values(x), np.inf)

    def total(self, x: Floats, rows: Rows = ALL) -> float:
        with np.errstate(all="ignore"):
            return float(self.values(x, rows).sum())

    def slopes(self, x: Floats, rows: Rows = ALL, side: int = 1) -> Floats:
        """One-sided derivatives, taken at the nearest point inside the domain."""
        with np.errstate(all="ignore"):
            return self._weighted(self._slopes(self._inside(x, rows), rows, side), rows)

    def quick_slopes(self, x: Floats, rows: Rows = ALL) -> Floats:
        """Slopes by the user's ``derivative=``, where there is one. Certificates never use it."""
        with np.errstate(all="ignore"):
            return self._weighted(self._quick_slopes(self._inside(x, rows), rows), rows)

    def curvatures(self, x: Floats, length: float) -> Floats:
        """Second derivatives by differences, over a step that is small beside ``length``."""
        step = 1e-6 * np.abs(x - self.y).clip(1e-3 * length, length) + 1e-13 * np.abs(x) + TINY
        inside = np.minimum(x - self.domain[0], self.domain[1] - x)
        step = np.where(inside > 0, np.minimum(step, 1e-4 * inside), step)
        low, high = x - step, x + step
        with np.errstate(all="ignore"):
            rates = (self.slopes(high) - self.slopes(low)) / (high - low)
        return np.where(rates > 0, np.minimum(rates, 1e280), 0.0)

    def slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        """The slopes of all points, raised (``way`` 1) or lowered (-1) by their rounding errors.

        An error of a few roundings of the slope itself is left to the caller.
        """
        with np.errstate(all="ignore"):
            return self._weighted(self._slope_bounds(self._inside(x, ALL), side, way), ALL)

    @property
    def summands(self) -> list[tuple["Terms", Rows]]:
        """The terms that these add up, each with the points that it is about."""
        return [(self, ALL)]

    def doubt(self, x: Floats, low: Any, high: Any) -> str | None:
        """Why the slopes at ``x`` prove nothing within these bounds, if they are the user's
        word."""
        return None

    @abstractmethod
    def _values(self, x: Floats, rows: Rows) -> Floats: ...

    @abstractmethod
    def _slopes(self, x: Floats, rows: Rows, side: int) -> Floats: ...

    def _slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        """Terms whose slopes have more than their own rounding must say so here."""
        return self._slopes(x, ALL, side)

    def _quick_slopes(self, x: Floats, rows: Rows) -> Floats:
        return self._slopes(x, rows, 1)

    @cached_property
    def _interior(self) -> tuple[Any, Any] | None:
        low, high = self.domain
        if np.all(np.isinf(low)) and np.all(np.isinf(high)):
            return None
        return np.nextafter(low, np.inf) + TINY, np.nextafter(high, -np.inf) - TINY

    def _inside(self, x: Floats, rows: Rows) -> Floats:
        if self._interior is None:
            return x
        return np.clip(x, pick(self._interior[0], rows), pick(self._interior[1], rows))

    @cached_property
    def _resting(self) -> Floats:
        return self._inside(self.y, ALL)

    def _with_the_rest(self, x: Floats, rows: Rows) -> Floats:
        """``x`` for all points: the other rows rest near their data. A user's functions always see
        all points, since they may close over per-point arrays."""
        everywhere = self._resting.copy()
        everywhere[rows] = x
        return everywhere

    @cached_property
    def _has_weightless(self) -> bool:
        return self.weights is not None and not self.weights.all()

    def _weighted(self, values: Floats, rows: Rows) -> Floats:
        if self.weights is None:
            return values
        weights = self.weights[rows]
        weighted = weights * values
        return np.where(weights > 0, weighted, 0.0) if self._has_weightless else weighted
