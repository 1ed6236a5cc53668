"""A user's own elementwise loss."""

from collections.abc import Callable, Mapping
from typing import Any

from isocvx.losses.base import weighted_sum
from isocvx.losses.expression_terms import ExpressionTerms, elementwise_expression
from isocvx.losses.terms import Terms
from isocvx.losses.traits import Traits
from isocvx.losses.user import Function, UserLoss
from isocvx.support.inputs import as_callable
from isocvx.support.types import Expression, Floats


class Separable(UserLoss):
    """A weighted sum of your own convex terms. Every method can solve it.

    Parameters
    ----------
    function : callable
        ``function(x, y)`` gives the terms as an elementwise CVXPY expression. ``x`` is a CVXPY
        vector and ``y`` the data, as a flat array.
    derivative : callable, optional
        ``derivative(x, y)`` gives their derivatives in ``x`` with NumPy; at a kink, any
        subgradient. It only saves time: certificates always come from ``function``.
    data : dict, optional
        Further per-point arrays, by name. They are read as ``weights`` is, and reach the functions
        as keyword arguments, flat and in step with ``y``.
    params : dict, optional
        Constants, by name, which reach the functions in the same way. In an estimator, ``scale``
        is the parameter ``loss__scale``.
    name : str, optional
        For reports and plots.

    Examples
    --------
    >>> import cvxpy as cp
    >>> linex = iso.Separable(lambda x, y: cp.exp(x - y) - (x - y))
    >>> iso.solve([1, 3, 2], loss=linex).x.round(4).tolist()
    [1.0, 2.3799, 2.3799]
    """

    traits = Traits(separable=True, is_per_point=True, calls_user_code=True)

    def __init__(
        self,
        function: Callable[..., Any],
        derivative: Callable[..., Any] | None = None,
        *,
        data: Mapping[str, Any] | None = None,
        params: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        self._function = as_callable(function, "function")
        self._derivative = None if derivative is None else as_callable(derivative, "derivative")
        self._keep(data, params, name)

    @property
    def _function_of_terms(self) -> Function:
        return self._function

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        derivative = None if self._derivative is None else self._bound(self._derivative, y)
        return ExpressionTerms(self._bound(self._function, y), derivative, y, weights)

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return weighted_sum(elementwise_expression(self._bound(self._function, y), x, y), weights)
