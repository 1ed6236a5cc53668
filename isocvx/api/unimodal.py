"""Fits that rise and then fall, or the reverse."""

from typing import Any

from isocvx.losses import Loss
from isocvx.order.batch import Batch
from isocvx.problem.describe import as_loss, describe, read, with_bounds
from isocvx.procedures import peaks
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_flag, as_unchecked_floats, is_vector, listed
from isocvx.support.labels import naming


def unimodal(
    y: Any,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    valley: bool = False,
    lower: Any = None,
    upper: Any = None,
    axis: int | None = None,
) -> Solution:
    """The best fit that rises to one peak and then falls, with the peak found exactly.

    The time is O(n) for least squares and the likelihoods, and O(n log n) for quantiles. Other
    separable losses take a search whose length grows with the number of plausible peaks.

    With ``valley=True`` it falls and then rises, and ``peak`` is the lowest point. ``lower``,
    ``upper`` and ``axis`` are as in :func:`solve`. With ``axis``, each slice has its own peak, and
    ``peak`` is an array.

    Returns
    -------
    Solution
        On ``Order.umbrella(n, peak)``, with ``peak`` set. The certificate is for that order.

    Examples
    --------
    >>> sol = iso.unimodal([1, 3, 2, 5, 0, 1])
    >>> sol.peak, sol.x.tolist()
    (3, [1.0, 2.5, 2.5, 5.0, 0.5, 0.5])
    """
    y, rises, loss = listed(y), not as_flag(valley, "valley"), as_loss(loss)
    loss.require_convex("unimodal()")
    data = as_unchecked_floats(read(y, "y", None), "y", None)
    if axis is None and not is_vector(data):
        raise InputError(f"y has shape {data.shape}; unimodal needs a vector, or axis=.")
    is_split = data.ndim > 1 and axis is not None and not loss.traits.separable
    whole = describe(y, None, None if is_split else loss, weights, axis=axis)
    whole = with_bounds(whole, read(lower, "lower", None), read(upper, "upper", None))
    with naming(whole.labels, whole.shape):
        if not isinstance(whole.structure, Batch):
            return peaks.best_fit(whole, rises)
        return peaks.best_fits(whole, loss, rises)
