"""A differentiable convex function given as plain Python."""

from collections.abc import Callable
from typing import Any

import numpy as np

from isocvx.losses.base import Loss, Traits
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_callable, call_for_numbers
from isocvx.support.types import Floats


class Smooth(Loss):
    """A differentiable convex function and its gradient.

    By itself it is solved by the active set. Beside a penalty, constraints or a design, a conic
    solver minimizes a series of quadratic models of it, for up to 2,000 points.

    ``y`` may be None. Convexity is taken on trust, unless the slope is found to fall along a
    segment from the fit, or the function is flat wherever it is sampled.

    Parameters
    ----------
    f : callable
        ``f(x)`` gives a number: infinity or NaN outside the function's domain.
    gradient : callable
        ``gradient(x)`` gives an array like ``x``.

    Examples
    --------
    >>> y = np.array([1.0, 3.0, 2.0])
    >>> loss = iso.Smooth(lambda x: np.sum((x - y) ** 2), lambda x: 2 * (x - y))
    >>> iso.solve(None, iso.Order.chain(3), loss).x.round(9).tolist()
    [1.0, 2.5, 2.5]
    """

    traits = Traits(
        black_box=True, on_trust=True, takes_weights=False, has_atoms=False, calls_user_code=True
    )

    def __init__(self, f: Callable[..., Any], gradient: Callable[..., Any]) -> None:
        self._f, self._users_gradient = as_callable(f, "f"), as_callable(gradient, "gradient")

    def __repr__(self) -> str:
        return f"Smooth({getattr(self._f, '__name__', 'f')})"

    def total(self, x: Floats, y: Floats, weights: Floats | None) -> float:
        with np.errstate(all="ignore"):
            value = call_for_numbers(self._f, "f(x)", x.copy())
        if value.size != 1:
            raise InputError(f"f returned shape {value.shape}; it must return one number.")
        return np.inf if np.isnan(value) else value.item()

    def gradient_at(self, x: Floats, y: Floats) -> Floats:
        with np.errstate(all="ignore"):
            gradient = call_for_numbers(self._users_gradient, "gradient(x)", x.copy()).copy()
        if gradient.size != x.size:
            raise InputError(
                f"gradient returned shape {gradient.shape}; it must have x's shape {x.shape}."
            )
        return gradient.ravel()
