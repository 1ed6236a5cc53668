"""A user's own elementwise loss."""

from collections.abc import Callable
from typing import Any

from isocvx.losses.base import SeparableLoss, weighted_sum
from isocvx.losses.expression_terms import ExpressionTerms, elementwise_expression
from isocvx.losses.terms import Terms
from isocvx.losses.traits import Traits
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

    traits = Traits(separable=True, is_per_point=True, calls_user_code=True)

    def __init__(
        self, function: Callable[..., Any], derivative: Callable[..., Any] | None = None
    ) -> None:
        self._function = as_callable(function, "function")
        self._derivative = None if derivative is None else as_callable(derivative, "derivative")

    def __repr__(self) -> str:
        return f"Separable({getattr(self._function, '__name__', 'function')})"

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        return ExpressionTerms(self._function, self._derivative, y, weights)

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return weighted_sum(elementwise_expression(self._function, x, y), weights)
