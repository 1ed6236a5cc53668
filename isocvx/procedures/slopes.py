"""Fits on one predictor whose slope has limits."""

from typing import Any

import numpy as np

from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.pipeline.assembly import solved
from isocvx.problem.describe import describe
from isocvx.support.errors import InfeasibleError, InputError
from isocvx.support.types import Floats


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
    low, high = np.clip(loss.traits.domain, *bounds).tolist()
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

    stated = describe(
        y, order, loss, weights, *bounds, constraints=constraints if gaps.size else None
    )
    return solved(stated).x[firsts][place]
