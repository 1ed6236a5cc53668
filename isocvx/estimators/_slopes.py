"""Fits on one predictor whose slope has limits."""

from typing import Any

import numpy as np

from isocvx.api.solve import solve
from isocvx.estimators._curves import as_bounds
from isocvx.losses import Loss
from isocvx.losses.base import FormulaLoss
from isocvx.order import Order
from isocvx.support.errors import InfeasibleError, InputError
from isocvx.support.types import Floats


def steepness(min_slope: Any, max_slope: Any, increasing: bool) -> tuple[float, float]:
    """The least and the greatest magnitude of the slope."""
    least, most = as_bounds(min_slope, max_slope, ("min_slope", "max_slope"))
    if not increasing and ((min_slope is not None and least < 0) or most < 0):
        least, most = -most, -least
    if most < 0:
        raise InputError(f"max_slope is {most}, but the curve is increasing.")
    return max(least, 0.0), most


def fit_with_slopes(
    X: Floats,
    y: Floats,
    weights: Floats | None,
    loss: Loss,
    limits: tuple[float, float],
    increasing: bool,
    bounds: tuple[float, float],
) -> Floats:
    """The fit at each sample."""
    (least, most), way = limits, 1 if increasing else -1
    if loss.traits.logarithmic:
        raise InputError(f"loss is {loss}, which is not convex under min_slope or max_slope.")
    knots, firsts, place = np.unique(X, return_index=True, return_inverse=True)
    low, high = loss.domain if isinstance(loss, FormulaLoss) else bounds
    low, high = max(low, bounds[0]), min(high, bounds[1])
    if least * (span := knots[-1] - knots[0]) > (high - low) * (1 + 1e-15):
        raise InfeasibleError(
            f"A slope of at least {least} over the range of X moves by {least * span:g}, but the "
            f"loss, y_min and y_max allow only {low} to {high}."
        )
    order, gaps = Order.from_predictor(X, increasing=increasing), np.diff(knots)
    if loss.traits.fits_mean:  # tied samples act as their mean, which leaves a plain chain
        w = np.ones(y.size) if weights is None else weights
        weights = np.bincount(place, w)
        y = np.clip(np.bincount(place, w * y) / weights, y.min(), y.max())
        order, firsts = Order.chain(knots.size, increasing), np.arange(knots.size)

    def constraints(x: Any) -> list[Any]:
        steps = way * (x[firsts[1:]] - x[firsts[:-1]])
        lower = [steps >= least * gaps] if least else []
        return lower + ([steps <= most * gaps] if most < np.inf else [])

    options: dict[str, Any] = {"weights": weights, "lower": bounds[0], "upper": bounds[1]}
    return solve(y, order, loss, **options, constraints=constraints if gaps.size else None).x[
        firsts
    ][place]
