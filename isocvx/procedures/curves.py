"""Fits on one predictor that have a shape, or limits on their slope."""

import numpy as np
from scipy import sparse

from isocvx.losses import Loss
from isocvx.order import Order
from isocvx.pipeline.assembly import solved
from isocvx.problem.describe import describe
from isocvx.procedures.sequences import Sequence, image_of
from isocvx.support.errors import InfeasibleError, InputError
from isocvx.support.types import Floats, Ints


def fit(
    curve: Sequence, place: Ints, y: Floats, weights: Floats | None, loss: Loss
) -> tuple[Floats, Ints]:
    """The value at each of the curve's places, and those at which it may bend. ``place`` has that
    of each sample."""
    if (line := _only_curve(curve, loss)) is not None:
        loss.check_data(y)
        return line, np.unique([0, line.size - 1])
    size, found = curve.places.size, None
    if loss.traits.fits_mean:  # tied samples act as their mean, which leaves a plain chain
        loss.check_data(y)
        w = np.ones(y.size) if weights is None else weights
        weights = np.bincount(place, w)
        y, place = np.clip(np.bincount(place, w * y) / weights, y.min(), y.max()), np.arange(size)
        found = curve.natively(curve.problem(y, loss, weights))
    elif curve.shape and loss.traits.separable:
        picks = sparse.csr_array((np.ones(y.size), place, np.arange(y.size + 1)), (y.size, size))
        found = curve.natively(curve.problem(), image_of(picks, describe(y, None, loss, weights)))
    if found is not None:
        return found
    firsts = np.unique(place, return_index=True)[1]
    order = Order.from_predictor(place, increasing=curve.increasing)
    x = solved(curve.imposed_on(describe(y, order, loss, weights, *curve.bounds), firsts)).x
    return x[firsts], np.arange(size)


def _only_curve(curve: Sequence, loss: Loss) -> Floats | None:
    """The line from bound to bound, if the least slope leaves no other curve but for rounding.
    Raise an error if it leaves none."""
    if loss.traits.logarithmic:
        raise InputError(
            f"loss is {loss}, which is not convex under shape, min_slope or max_slope."
        )
    least, (low, high) = curve.slopes[0], np.clip(loss.traits.domain, *curve.bounds).tolist()
    if least * (span := curve.places[-1] - curve.places[0]) > (high - low) * (1 + 1e-15):
        raise InfeasibleError(
            f"A slope of at least {least} over the range of X moves by {least * span:g}, but the "
            f"loss, y_min and y_max allow only {low} to {high}."
        )
    if not (least and least * span >= (high - low) * (1 - 1e-15)):
        return None
    return np.interp(
        curve.places, curve.places[[0, -1]], (low, high)[:: 1 if curve.increasing else -1]
    )
