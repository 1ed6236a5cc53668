"""A user's own separable loss as a CVXPY expression, and the terms that are read from it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from isocvx.expressions import forward
from isocvx.expressions.admission import convex_expression
from isocvx.losses.base import Traits, weighted_sum
from isocvx.losses.terms import Terms
from isocvx.losses.user import Function, UserLoss
from isocvx.support.display import brief
from isocvx.support.errors import InputError
from isocvx.support.floats import bisect
from isocvx.support.inputs import as_callable, call_for_numbers, read_only
from isocvx.support.types import ALL, Expression, Floats, Rows

NAME = "The Separable loss"
WAY_OUT = (
    " If it is convex all the same, write it in NumPy with iso.Elementwise(f, derivative); if it "
    "is not, add convex=False to that."
)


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

    def terms(self, y: Floats, weights: Floats | None) -> Terms:
        derivative = None if self._derivative is None else self._bound(self._derivative, y)
        return _ExpressionTerms(self._bound(self._function, y), derivative, y, weights)

    def atoms(self, x: Expression, y: Floats, weights: Floats | None) -> Expression:
        return weighted_sum(_elementwise_expression(self._bound(self._function, y), x, y), weights)


def _elementwise_expression(function: Function, x: Expression, y: Floats) -> Expression:
    expression = convex_expression(function, NAME, x, read_only(y), way_out=WAY_OUT)
    if expression.shape != x.shape:
        raise InputError(
            f"{NAME} returned shape {expression.shape} for x of shape {x.shape}; it must give one "
            "term per point. Leave out any sum, and multiply vectors with cp.multiply, not *; or "
            "use iso.Objective."
        )
    return expression


class _ExpressionTerms(Terms):
    def __init__(
        self, function: Function, derivative: Function | None, y: Floats, weights: Floats | None
    ) -> None:
        import cvxpy as cp

        super().__init__(y, weights)
        expression = _elementwise_expression(function, cp.Variable(y.size, name="x"), y)
        self._evaluate, self._derivative = forward.evaluator(expression), derivative
        self._bounded = forward.bounded(expression)
        self.is_smooth = forward.is_smooth(expression)
        self.has_true_flats = forward.is_piecewise_quadratic(expression)
        with np.errstate(all="ignore"):
            self.domain = _domain(expression, y.size)
            self._takes_rows = forward.is_plainly_elementwise(expression)
            if not self._takes_rows:
                self._refuse_coupling(expression)

    def _jet(self, part: int, x: Floats, rows: Rows, direction: float) -> Floats:
        if self._takes_rows:
            return np.broadcast_to(self._evaluate(x, direction, rows)[part], x.shape)
        jet = self._evaluate(self._with_the_rest(x, rows), direction)
        return np.broadcast_to(jet[part], self.y.shape)[rows]

    def _values(self, x: Floats, rows: Rows) -> Floats:
        return self._jet(0, x, rows, 0.0).copy()

    def _slopes(self, x: Floats, rows: Rows, side: int) -> Floats:
        return side * self._jet(1, x, rows, float(side))

    def _slope_bounds(self, x: Floats, side: int, way: int) -> Floats:
        (_, rate), (_, error) = self._bounded(x, float(side))
        return np.broadcast_to(side * rate + way * error, x.shape).copy()

    def _quick_slopes(self, x: Floats, rows: Rows) -> Floats:
        if self._derivative is None:
            return self._slopes(x, rows, 1)
        x = self._with_the_rest(x, rows)
        slopes = call_for_numbers(self._derivative, "derivative(x, y)", x, read_only(self.y))
        if slopes.shape not in ((), x.shape):
            raise InputError(
                f"derivative returned shape {slopes.shape}; it must have x's shape {x.shape}."
            )
        return np.broadcast_to(slopes, x.shape)[rows]

    def _refuse_coupling(self, expression: Expression) -> None:
        """Moving some points must leave the terms of the others as they are."""
        random = np.random.default_rng(0)
        for size in (np.ptp(self.y) or 1.0) * np.array([1, 1, 1, 1, 100, 100, 100, 100]):
            x, other = self._inside(self.y + size * random.normal(size=(2, self.y.size)), ALL)
            kept = random.random(self.y.size) < 0.5
            before, after = self._values(x, ALL), self._values(np.where(kept, x, other), ALL)
            if not np.allclose(before[kept], after[kept], rtol=1e-9, atol=0, equal_nan=True):
                raise InputError(
                    f"{NAME} is not elementwise: the terms of {brief(expression)} depend on other "
                    "points. Multiply vectors with cp.multiply, not *; or use iso.Objective for a "
                    "loss that couples them."
                )


def _domain(expression: Expression, n: int) -> tuple[Any, Any]:
    """The interval of each point's ``x`` in which the arguments of all atoms are allowed."""
    low: Any = -np.inf
    high: Any = np.inf
    for constraint in expression.domain:
        excess = constraint.expr
        if excess.is_constant() or excess.is_nonpos() or not excess.is_convex():
            continue
        evaluate = forward.evaluator(excess)
        if excess.is_affine():
            ends = _affine_domain(evaluate, n)
        elif excess.shape == (n,):
            ends = _domain_end(evaluate, n, 1.0), -_domain_end(evaluate, n, -1.0)
        else:
            continue  # the certificate still refuses an x at which the loss is not finite
        low, high = np.maximum(low, ends[0]), np.minimum(high, ends[1])
    return low, high


def _affine_domain(evaluate: forward.Evaluator, n: int) -> tuple[Floats, Floats]:
    """Each entry involves one point, which a direction that grows with the index reveals."""
    at_zero, rate = evaluate(np.zeros(n), 1.0)
    at_zero, rate, marked = np.broadcast_arrays(
        at_zero, rate, evaluate(np.zeros(n), np.arange(n))[1]
    )
    ends = np.full(n, -np.inf), np.full(n, np.inf)
    for end, extreme, rows in zip(
        ends, (np.maximum, np.minimum), (rate < 0, rate > 0), strict=True
    ):
        points = np.rint(marked[rows] / rate[rows]).astype(int).clip(0, n - 1)
        extreme.at(end, points, 0.0 - at_zero[rows] / rate[rows])
    return ends


def _domain_end(evaluate: forward.Evaluator, n: int, sign: float) -> Floats:
    """The least ``t`` at which a convex function of ``sign * t`` is not positive and falling."""

    def is_too_low(t: Floats) -> Any:
        excess, rate = evaluate(sign * t, sign)
        return (excess > 0) & (rate < 0)

    outside, inside = bisect(is_too_low, np.full(n, -1e150), np.full(n, 1e150))
    return np.where(outside == -1e150, -np.inf, inside)
