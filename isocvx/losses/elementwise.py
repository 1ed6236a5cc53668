"""A user's own separable loss in plain NumPy."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.losses.base import Traits
from isocvx.losses.terms import Terms
from isocvx.losses.user import Function, UserLoss
from isocvx.support.errors import InputError
from isocvx.support.floats import bisect
from isocvx.support.inputs import as_callable, as_flag, call_for_numbers, read_only
from isocvx.support.types import ALL, EPS, Floats, Rows

STEPS = (1e-3, -1e-6)  # at which the derivative is tested, as shares of a point's own length
# A falling slope is sought at even steps over a range, and at these decades below it around y.
SAMPLES, DECADES = 24, np.array([0, 0.4, 0.8, 1.2, 1.7, 2.3, 3, 4, 5.5, 7.5, 10, 13])
CONVEX = Traits(
    on_trust=True, separable=True, is_per_point=True, has_atoms=False, calls_user_code=True
)
NOT_CONVEX = replace(CONVEX, convex=False)


class Elementwise(UserLoss):
    """A weighted sum of terms written in NumPy, solved natively.

    Convexity cannot be proved from samples, but it can be refuted. A fit is not called optimal if a
    term's slope falls between the data and the fit, or if the derivative disagrees with ``f``.

    Parameters
    ----------
    f : callable
        ``f(x, y)`` gives the terms, for flat arrays of all points. Outside its domain, NaN.
    derivative : callable
        ``derivative(x, y)`` gives their derivatives in ``x``; at a kink, any subgradient.
    data : dict, optional
        Further per-point arrays, by name. They are read as ``weights`` is, and reach the functions
        as keyword arguments, flat and in step with ``y``.
    params : dict, optional
        Constants, by name, which reach the functions in the same way. In an estimator, ``scale``
        is the parameter ``loss__scale``.
    name : str, optional
        For reports and plots.
    convex : bool
        With False, the terms may have any continuous shape. The fit is then the global minimum over
        a set of levels, refined to a stationary point, and its status is ``"stationary"``.

    Examples
    --------
    >>> log_cosh = iso.Elementwise(lambda x, y: np.log(np.cosh(x - y)), lambda x, y: np.tanh(x - y))
    >>> iso.solve([1, 3, 2], loss=log_cosh).x.round(9).tolist()
    [1.0, 2.5, 2.5]
    """

    _convex = True  # for one that was stored without it

    def __init__(
        self,
        f: Callable[..., Any],
        derivative: Callable[..., Any],
        *,
        data: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        name: str | None = None,
        convex: bool = True,
    ) -> None:
        self._f, self._derivative = as_callable(f, "f"), as_callable(derivative, "derivative")
        self._keep(data, params, name)
        self._convex = as_flag(convex, "convex")

    @property
    def traits(self) -> Traits:
        return CONVEX if self._convex else NOT_CONVEX

    @property
    def _function(self) -> Function:  # pickles know it as _f
        return self._f

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        functions = self._bound(self._f, y), self._bound(self._derivative, y)
        return _NumpyTerms(*functions, y, weights, self._convex)


class _NumpyTerms(Terms):
    has_true_flats, is_on_trust = False, True

    def __init__(
        self, f: Function, derivative: Function, y: Floats, weights: Floats | None, convex: bool
    ) -> None:
        super().__init__(read_only(y), weights)
        self._convex = convex
        self._functions = {"f": f, "derivative": derivative}
        self._spread = float(np.ptp(y) or np.abs(y).max() or 1.0) if y.size else 1.0
        with np.errstate(all="ignore"):
            self.domain = self._find_domain()

    def _call(self, name: str, x: Floats) -> Floats:
        result = call_for_numbers(self._functions[name], f"{name}(x, y)", x.copy(), self.y)
        if result.shape != x.shape:
            raise InputError(
                f"{name}(x, y) returned shape {result.shape}; it must have x's shape {x.shape}, "
                "one term per point. Leave out any sum."
            )
        return result

    def _find_domain(self) -> tuple[Any, Any]:
        """Where ``f`` turns to NaN, on either side of a point at which it is a number."""
        inside = np.full(self.y.size, np.nan)
        for trial in self._trials():
            inside = np.where(np.isnan(inside) & np.isfinite(self._call("f", trial)), trial, inside)
            if not np.isnan(inside).any():
                break
        inside, ends = np.where(np.isnan(inside), self.y, inside), []
        for way in (-1, 1):
            near, far = inside, inside + way * 1e3 * (self._spread + np.abs(inside) + 1)
            has_end = np.isnan(self._call("f", far))
            if has_end.any():
                near = bisect(lambda x: ~np.isnan(self._call("f", x)), near, far)[0]
            ends.append(np.where(has_end, near, way * np.inf) if has_end.any() else way * np.inf)
        return ends[0], ends[1]

    def _trials(self) -> Iterator[Floats]:
        """Places where a domain is likely to be: near the data, and then near zero."""
        y, spread = self.y, self._spread
        yield from (y, y + spread, y / 2 + 0.25, y - spread, -y)
        for power in sorted(range(-12, 13), key=abs):
            for step in (10.0**power, -(10.0**power)):
                yield from (np.full(y.size, step / 2), y + step * spread)

    def _values(self, x: Floats, rows: Rows) -> Floats:
        return self._call("f", self._with_the_rest(x, rows))[rows]

    def _slopes(self, x: Floats, rows: Rows, side: int) -> Floats:
        x = np.nextafter(x, -np.inf) if side < 0 else x
        return self._derivative(self._with_the_rest(x, rows), side)[rows]

    def _derivative(self, x: Floats, side: int) -> Floats:
        """At a cusp it is no number, so there it is taken a little to this side."""
        slopes = self._call("derivative", x)
        if self._convex or (is_number := np.isfinite(slopes)).all():
            return slopes
        beside = np.nextafter(x + side * 1e-150, side * np.inf)
        return np.where(is_number, slopes, self._call("derivative", beside))

    def _slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        """The function most likely rounds ``x - y``, or a number as large as ``x``."""
        near_edge = np.minimum(x - self.domain[0], self.domain[1] - x) / 2
        rounding = np.minimum(
            2 * EPS * (np.abs(x) + np.minimum(np.abs(self.y), 1e3 * np.abs(x).max())), near_edge
        )
        slopes = self._derivative(x + way * rounding, way)
        return slopes + way * 4 * EPS * np.abs(slopes)

    def doubt(self, x: Floats, low: Any, high: Any) -> str | None:
        return (self._convex and self._falling_slope(x, low, high)) or self._wrong_slope(x)

    def _falling_slope(self, x: Floats, low: Any, high: Any) -> str | None:
        """Over the range of the data and the fit, as far as the bounds reach. It is sampled evenly,
        and then more finely around each point's own datum."""
        first, last = min(x.min(), self.y.min()), max(x.max(), self.y.max())
        offsets = (last - first) * 0.1**DECADES
        even = (np.full(x.size, place) for place in np.linspace(first, last, SAMPLES))
        around = (np.clip(self.y + step, first, last) for step in np.r_[-offsets, offsets[::-1]])
        counts = True if self.weights is None else self.weights > 0
        for places in (even, around):
            steepest, where, floor = np.full(x.size, -np.inf), np.zeros(x.size), None
            for place in places:
                place = self._inside(np.clip(place, low, high), ALL)
                slope = self._call("derivative", place)
                # The first slope may be at a pole, and a cancelling sum has an absolute rounding.
                floor = 1e-13 * np.fmin(np.abs(slope), 1.0) if floor is None else floor
                falls = (steepest - slope > 1e-7 * np.abs(steepest) + floor) & counts
                if falls.any():
                    k = int(np.argmax(falls))
                    return (
                        f"The term of point {k} is not convex: its slope falls from "
                        f"{steepest[k]:.6g} at x = {where[k]:.6g} to {slope[k]:.6g} at "
                        f"x = {place[k]:.6g}."
                    )
                np.copyto(where, place, where=slope > steepest)
                np.fmax(steepest, slope, out=steepest)
        return None

    def _wrong_slope(self, x: Floats) -> str | None:
        """A chord's slope must lie between the derivatives at its ends. Rounding in ``f`` can
        break that too, but not by the same amount for chords of several lengths."""
        x = self._inside(x, ALL)
        value, slope = self._call("f", x), self._call("derivative", x)
        length = self._own_length(x)
        for share in STEPS:
            for count in (3, 16):  # many chords only to confirm what a few have found
                steps = [(x + share * 0.87**k * length) - x for k in range(count)]
                chords = np.array([(self._call("f", x + step) - value) / step for step in steps])
                ends = np.array([self._call("derivative", x + step) for step in steps])
                errors = chords - (slope + ends) / 2
                size = np.abs(errors).min(axis=0)
                is_wrong = size > np.abs(ends - slope).max(axis=0) + 1e-9 * np.abs(slope)
                is_wrong &= np.ptp(errors, axis=0) < size / 100
                if not is_wrong.any():
                    break
            if (is_flat := is_wrong & ~chords.all(axis=0)).any():
                is_wrong &= ~is_flat | (size * np.abs(steps[0]) > 100 * self._grain(x, value))
            if is_wrong.any():
                k = int(np.argmax(is_wrong))
                return (
                    f"At x = {x[k]:.6g} and y = {self.y[k]:.6g}, the derivative is {slope[k]:.6g}, "
                    f"but f changes at the rate {chords[0, k]:.6g}. See iso.check_loss."
                )
        return None

    def _own_length(self, x: Floats) -> Floats:
        """Over which each term is likely to change, and well within its domain."""
        length = np.minimum(np.abs(x - self.y), np.abs(x) + 1e-3 * self._spread)
        length = np.where(length > 1e-6 * np.abs(x), length, np.minimum(np.abs(x), self._spread))
        length = np.where(length > 0, length, self._spread)
        return np.minimum(length, 100 * np.minimum(x - self.domain[0], self.domain[1] - x))

    def _grain(self, x: Floats, value: Floats) -> Floats:
        """The first change in ``f`` beside ``x``. If it only looks flat, that is its rounding."""
        grain = np.spacing(np.abs(value))  # the search may step over a well
        for way in (1, -1):
            far = self._inside(x + way * 1e9 * (self._spread + np.abs(x) + 1), ALL)
            far = bisect(lambda at: self._call("f", at) == value, x, far)[1]
            grain = np.fmax(grain, np.abs(self._call("f", far) - value))
        return grain
