"""The losses as scalar CVXPY expressions, for use in any model.

Examples
--------
>>> import cvxpy as cp
>>> x = cp.Variable(3)
>>> objective = iso.atoms.huber(x, [1, 3, 2], delta=1.0) + 0.1 * cp.norm1(x)
>>> cp.Problem(cp.Minimize(objective), iso.Order.chain(3).constrain(x)).is_dcp()
True
"""

from typing import Any

from isocvx import losses
from isocvx.losses.base import weighted_sum
from isocvx.support.types import Expression

__all__ = [
    "absolute",
    "bernoulli",
    "chebyshev",
    "expectile",
    "gamma",
    "gls",
    "huber",
    "lp",
    "poisson",
    "quantile",
    "silf",
    "smooth_absolute",
    "squared",
    "tweedie",
]


def squared(x: Expression, y: Any, weights: Any = None) -> Expression:
    """``sum(w * (y - x)**2)``."""
    return losses.Squared().expression(x, y, weights)


def absolute(x: Expression, y: Any, weights: Any = None) -> Expression:
    """``sum(w * abs(y - x))``."""
    return losses.Absolute().expression(x, y, weights)


def lp(x: Expression, y: Any, p: float, weights: Any = None) -> Expression:
    """``sum(w * abs(y - x)**p)``."""
    return losses.Lp(p).expression(x, y, weights)


def quantile(x: Expression, y: Any, level: float, weights: Any = None) -> Expression:
    """The pinball loss of :class:`isocvx.Quantile`."""
    return losses.Quantile(level).expression(x, y, weights)


def expectile(x: Expression, y: Any, level: float, weights: Any = None) -> Expression:
    """The asymmetric squares of :class:`isocvx.Expectile`."""
    return losses.Expectile(level).expression(x, y, weights)


def huber(x: Expression, y: Any, delta: float, weights: Any = None) -> Expression:
    """The loss of :class:`isocvx.Huber`, which is half of ``cvxpy.huber``."""
    return losses.Huber(delta).expression(x, y, weights)


def silf(x: Expression, y: Any, eps: float, beta: float, weights: Any = None) -> Expression:
    """The soft insensitive loss of :class:`isocvx.SILF`."""
    return losses.SILF(eps, beta).expression(x, y, weights)


def smooth_absolute(x: Expression, y: Any, eps: float, weights: Any = None) -> Expression:
    """``sum(w * sqrt((y - x)**2 + eps))``."""
    return losses.SmoothAbsolute(eps).expression(x, y, weights)


def poisson(x: Expression, y: Any, weights: Any = None) -> Expression:
    """``sum(w * (x - y * log(x)))``."""
    return losses.Poisson().expression(x, y, weights)


def bernoulli(x: Expression, y: Any, weights: Any = None) -> Expression:
    """``-sum(w * (y * log(x) + (1 - y) * log(1 - x)))``."""
    return losses.Bernoulli().expression(x, y, weights)


def chebyshev(x: Expression, y: Any, weights: Any = None) -> Expression:
    """``max(w * abs(y - x))``."""
    return losses.Chebyshev().expression(x, y, weights)


def gamma(log_mean: Expression, y: Any, weights: Any = None) -> Expression:
    """``sum(w * (y / x + log(x)))`` in terms of ``log_mean = log(x)``, in which it is convex."""
    return losses.Gamma().conic_form(log_mean, y, weights)


def tweedie(log_mean: Expression, y: Any, power: float, weights: Any = None) -> Expression:
    """The loss of :class:`isocvx.Tweedie` in terms of ``log_mean = log(x)``, at every power."""
    import cvxpy as cp

    if (loss := losses.Tweedie(power)).traits.logarithmic:
        return loss.conic_form(log_mean, y, weights)
    y, weights = loss.flat_data(log_mean.shape, y, weights)
    flat = log_mean.flatten(order="C")
    return weighted_sum(cp.exp(flat) - cp.multiply(y, flat), weights)


def gls(x: Expression, y: Any, W: Any) -> Expression:
    """``(y - x) @ W @ (y - x)``, for a positive semidefinite ``W``."""
    return losses.GLS(W).expression(x, y)
