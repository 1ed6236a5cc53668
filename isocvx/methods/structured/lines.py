"""Weighted squares on a line, with limits, prices or springs between neighbours."""

from typing import Any

import numpy as np

from isocvx.expressions.convexity import brief
from isocvx.expressions.parts import NotNative
from isocvx.kernels import steps
from isocvx.kkt.certificate import Forces
from isocvx.kkt.check.links import smooth_force
from isocvx.methods import pava
from isocvx.methods.structured import bands
from isocvx.methods.structured.fit import Fit
from isocvx.problem.gaps import Gaps, gaps_of
from isocvx.problem.reduction import Reduction
from isocvx.support.floats import nearest_zero
from isocvx.support.types import Floats, Ints


class Line:
    """Its methods ignore the bounds, so a fit passes only if they are idle."""

    def __init__(self, reduction: Reduction, gaps: Gaps, points: Ints | None) -> None:
        self.reduction, self.gaps, self._points, base = reduction, gaps, points, reduction.base
        self._y, self._w = (
            self._take(base.y),
            np.ones(1) if base.weights is None else self._take(base.weights),
        )
        self._has_prices = bool(gaps.down.any() or gaps.up.any())
        self._is_coupled = bool(gaps.stiffness.any() or reduction.coupling)
        self._has_two_limits = bool(np.any(np.isfinite(gaps.least) & np.isfinite(gaps.most)))
        self.has_other_way = not (
            self._is_coupled
            or np.any((gaps.least > -np.inf) & (gaps.most < np.inf) & (gaps.least != gaps.most))
        )
        has_bounds = np.isfinite(base.lower).any() or np.isfinite(base.upper).any()
        self.obstacle = (
            "bounds that bind, beside a greatest step or a coupling" if has_bounds else None
        )

    @classmethod
    def of(cls, reduction: Reduction) -> "Line | None":
        found = gaps_of(reduction) if reduction.base.n > 1 else None
        return found and cls(reduction, *found)

    def can_fit(self) -> bool:
        gaps, base = self.gaps, self.reduction.base
        if not self.reduction.is_squares or (self.obstacle and self.has_other_way):
            return False
        if self._is_coupled:
            return not (self._has_prices or self._has_two_limits)
        limits = np.concatenate([gaps.least, gaps.most])
        is_mixed = self._has_prices and np.any(np.isfinite(limits) & (limits != 0))
        is_untilted = self.reduction.linear is None and self.reduction.row is None
        has_weights = base.weight_range[0] > 0 or (is_untilted and not self.has_other_way)
        return has_weights and not is_mixed and bool(np.all(gaps.least <= gaps.most))

    def _take(self, values: Any) -> Floats:
        values = np.array(values, ndmin=1, copy=None)
        return values if self._points is None or values.size == 1 else values[self._points]

    def _put(self, values: Floats) -> Floats:
        return values if self._points is None else values[np.argsort(self._points)]

    def fit(self, linear: Floats | None) -> Fit:
        gaps, y, w = self.gaps, self._y, self._w
        if self._is_coupled:
            x, touch = bands.fit(
                y, w, None if linear is None else self._take(linear), gaps, self._band()
            )
            return Fit(self._put(x), touch if touch is None else self._put(touch))
        y = y if linear is None else y - self._take(linear) / (2 * w)
        x, held, pull = np.empty(y.size), np.empty(y.size - 1), np.zeros(1)
        if self._has_prices:
            pull = np.empty(y.size - 1)
            down, up = (
                np.where(limit == 0, np.inf, price)
                for limit, price in zip(gaps[:2], gaps[2:4], strict=True)
            )
            steps.priced_steps(
                y - nearest_zero(*self.reduction.base.y_range), w, down, up, held, pull
            )
        elif np.all(gaps.most == np.inf) and np.isfinite(gaps.least).all():
            return Fit(self._put(self._pooled(y, gaps.least, 1)))
        elif np.all(gaps.least == -np.inf) and np.isfinite(gaps.most).all():
            return Fit(self._put(self._pooled(y, gaps.most, -1)))
        else:
            steps.limited_steps(y, w, gaps.least, gaps.most, held, x)
        return Fit(self._put(self._from_blocks(y, held, pull, x)))

    def _from_blocks(self, y: Floats, held: Floats, pull: Floats, x: Floats) -> Floats:
        steps.fit_blocks(y, self._w, held, pull, x)
        steps.keep_signs(x, self.gaps.least, self.gaps.most)
        return x

    def _pooled(self, y: Floats, step: Floats, way: int) -> Floats:
        """Less its least steps, the fit is a plain isotonic one."""
        w, shifted = None if self._w.size == 1 else self._w, y
        if step.any():
            shifted = np.concatenate([[0.0], np.cumsum(np.broadcast_to(step, y.size - 1))])
            np.subtract(y, shifted, out=shifted)
        shifted = shifted if way > 0 else -shifted
        x = pava.pool_positive(shifted, w, nearest_zero(shifted.min(), shifted.max()))
        if not step.any():
            return x if way > 0 else 0.0 - x
        return self._from_blocks(y, np.where(x[1:] == x[:-1], step, np.nan), np.zeros(1), x)

    def _band(self) -> bands.Band | None:
        if (coupling := self.reduction.coupling) is None:
            return None
        matrix = (
            coupling.matrix
            if self._points is None
            else coupling.matrix[self._points][:, self._points]
        )
        if (band := bands.band_of(matrix)) is None:
            raise NotNative(f"{brief(coupling.label)}, whose band is wider than {bands.WIDEST}")
        return bands.Band(band, self._take(coupling.center))

    def is_optimal(self, x: Floats, forces: Forces) -> bool:
        base, (force, play, fault) = self.reduction.base, smooth_force(x, forces)
        if fault.residual or not self.reduction.is_squares:
            return False
        x, force, play, lower, upper = map(self._take, (x, force, play, base.lower, base.upper))
        return steps.is_balanced(x, self._y, self._w, force, play, tuple(self.gaps), lower, upper)
