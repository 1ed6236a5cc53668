"""A user's own elementwise loss."""

from collections.abc import Callable
from typing import Any

import numpy as np

from isocvx.losses.base import Scaled, SeparableLoss, Units, weighted_sum
from isocvx.losses.expression_terms import ExpressionTerms, elementwise_expression
from isocvx.losses.terms import Terms
from isocvx.losses.traits import Traits
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_callable
from isocvx.support.types import Expression, Floats


class Separable(SeparableLoss):
    """A weighted sum of your own convex terms. Every method can solve it.

    Parameters
    ----------
    function : callable
        ``function(x, y)`` gives the terms as an elementwise CVXPY expression. ``x`` is a CVXPY
        vector and ``y`` the data, as a flat array.
    derivative : callable, optional
        ``derivative(x, y)`` gives their derivatives in ``x`` with NumPy; at a kink, any
        subgradient. It only saves time: certificates always come from ``function``.

    Examples
    --------
    >>> import cvxpy as cp
    >>> linex = iso.Separable(lambda x, y: cp.exp(x - y) - (x - y))
    >>> iso.solve([1, 3, 2], loss=linex).x.round(4).tolist()
    [1.0, 2.3799, 2.3799]
    """

    traits = Traits(calls_user_code=True)

    def __init__(
        self, function: Callable[..., Any], derivative: Callable[..., Any] | None = None
    ) -> None:
        self._function = as_callable(function, "function")
        self._derivative = None if derivative is None else as_callable(derivative, "derivative")

    def __repr__(self) -> str:
        return f"Separable({getattr(self._function, '__name__', 'function')})"

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        return ExpressionTerms(self._function, self._derivative, y, weights)

    def preferred_units(self, y: Floats, units: Units) -> Units:
        candidates = (units, Units(0.0, abs(units.center) + units.scale))
        return next((c for c in candidates if self._factor(y, c) is not None), units)

    def _factor(self, y: Floats, units: Units) -> float | None:
        """The factor by which the loss changes if ``x`` and ``y`` both change units, if any.

        Such a loss can be shown to a solver on well-scaled data, which substitution cannot do.
        """
        target = (y - units.center) / units.scale
        try:
            original, scaled = self.terms(y, None), self.terms(target, None)
        except InputError:
            return None
        steps = np.array([-31, -3.1, -0.3, -0.013, 0.017, 0.4, 2.3, 29])[:, None]
        points = units.center + units.scale * (target + steps)
        with np.errstate(all="ignore"):
            before = _profile(original, points, units.scale)
            after = _profile(scaled, (points - units.center) / units.scale, 1.0)
            inside = np.isfinite(before)
            factor = np.abs(before[inside]).sum() / np.abs(after[inside]).sum()
            noise = 1e-12 * np.abs(before).max(axis=0, where=inside, initial=0.0)
            alike = np.abs(before - factor * after) <= 1e-9 * np.abs(before) + noise
        same_domain = np.array_equal(inside, np.isfinite(after))
        return (
            float(factor) if same_domain and alike[inside].all() and 0 < factor < np.inf else None
        )

    def in_units(self, y: Floats, units: Units, shape: tuple[int, ...]) -> Scaled:
        factor = 1.0 if units == Units() else self._factor(y, units)

        def build(z: Expression, weights: Floats | None, data: Any) -> Expression:
            x = z if factor else units.center + units.scale * z
            return weighted_sum(elementwise_expression(self._function, x, data), weights)

        data = (y - units.center) / units.scale if factor else y
        return Scaled(build, (data,), factor or 1.0, (self, factor is None))


def _profile(terms: Terms, points: Floats, scale: float) -> Floats:
    """The slopes at each row of points, and the rises between them, which also locate kinks."""
    values = np.array([terms.values(x) for x in points])
    slopes = np.where(np.isfinite(values), [terms.slopes(x) for x in points], np.nan)
    return np.vstack([scale * slopes, np.diff(values, axis=0)])
