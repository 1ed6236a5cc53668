"""Pointwise confidence intervals for a monotone mean (Deng, Han and Zhang, 2021).

The error of the fit, over the standard error of its block's mean, has a limit distribution that
does not depend on the true curve.
"""

from statistics import NormalDist
from typing import Any

import numpy as np

from isocvx.losses import Loss
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_fraction
from isocvx.support.types import Floats

# That distribution's quantiles over the normal's, from 480,000 simulated errors of fits to a line
# with 20,000 points. At 95%, this gives the paper's 2.11.
LEVELS = (0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.975, 0.99, 0.995, 0.999)
RATIOS = (0.83, 0.843, 0.874, 0.896, 0.924, 0.961, 1.023, 1.077, 1.123, 1.18, 1.213, 1.286)


def critical_value(level: Any) -> float:
    if as_fraction(level, "level") > LEVELS[-1]:
        raise InputError(f"level is {level}; the method is calibrated up to {LEVELS[-1]}.")
    normal = [NormalDist().inv_cdf(0.5 + share / 2) for share in (level, *LEVELS)]
    return normal[0] * float(np.interp(normal[0], normal[1:], RATIOS))


def summary(X: Floats, y: Floats, w: Floats | None, fit: Floats, loss: Loss) -> dict[str, Any]:
    """All that intervals need, from data that is sorted by ``X``: each block's two ends, its mean
    and its precision; and how the variance depends on the mean."""
    starts = np.flatnonzero(np.r_[True, fit[1:] != fit[:-1]])
    stops, mean = np.r_[starts[1:], y.size], fit[starts]
    size = 1.0 * (stops - starts) if w is None else np.add.reduceat(w, starts)
    family = loss.traits.family
    is_binary = y[0] in (0, 1) and bool(np.all((y == 0) | (y == 1)))
    if is_binary and family in ("normal", "binomial"):
        family = "binomial"
        if w is not None and np.any(w % 1):  # then they are no counts of equal outcomes
            size = size**2 / np.add.reduceat(w * w, starts)
    elif family in ("normal", "gamma", "tweedie"):
        power = {"normal": 0, "gamma": 2}.get(family, loss.parameters().get("power"))
        residuals = (y - fit) / np.where(fit > 0, fit, 1.0) ** (power / 2) if power else y - fit
        # A block uses up to one and a half degrees of freedom (Meyer and Woodroofe, 2000).
        surplus = y.size - starts.size
        if family == "tweedie":  # a block of zeros says nothing about the noise
            surplus = int(np.sum((stops - starts - 1)[mean > 0]))
        freedom = max(surplus - starts.size / 2, surplus / 2)
        with np.errstate(all="ignore"):
            squares = residuals @ (residuals if w is None else w * residuals)
            size = size * freedom / squares if surplus else np.full(size.size, np.nan)
    ends = np.column_stack([X[starts], X[stops - 1]]).astype(float)
    return {"ends": ends, "mean": mean, "precision": size, "family": family, **loss.parameters()}


def block_intervals(blocks: dict[str, Any], c: float) -> tuple[Floats, Floats]:
    """For counts, the means whose own standard error is large enough, as in Wilson's interval."""
    mean, family = blocks["mean"], blocks["family"]
    if np.isnan(blocks["precision"]).any():
        raise InputError("The fit goes through every sample, so the noise cannot be estimated.")
    k = c * c / blocks["precision"]
    if family == "normal":
        return mean - np.sqrt(k), mean + np.sqrt(k)
    if family == "gamma":
        return mean * np.exp(-np.sqrt(k)), mean * np.exp(np.sqrt(k))
    if family == "tweedie":  # this power of the mean has a constant variance
        root = 1 - blocks["power"] / 2
        low, high = (np.maximum(mean**root + way * root * np.sqrt(k), 0) for way in (-1, 1))
        return low ** (1 / root), high ** (1 / root)
    is_share = family == "binomial"
    half = np.sqrt(k * mean * (1 - is_share * mean) + k * k / 4)
    low, high = ((mean + k / 2 + way * half) / (1 + is_share * k) for way in (-1, 1))
    return np.clip(low, 0, mean), np.clip(high, mean, 1 if is_share else np.inf)
