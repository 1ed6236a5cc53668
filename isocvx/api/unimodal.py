"""Fits that rise and then fall, or the reverse."""

from typing import Any

from isocvx.losses import Loss
from isocvx.problem.describe import describe, read
from isocvx.procedures import peaks
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_flag, as_unchecked_floats, is_vector


def unimodal(
    y: Any, loss: Loss | None = None, *, weights: Any = None, valley: bool = False
) -> Solution:
    """The best fit that rises to one peak and then falls, with the peak found exactly.

    The time is O(n) for least squares and the likelihoods, and O(n log n) for quantiles. Other
    separable losses take a search whose length grows with the number of plausible peaks.

    With ``valley=True`` it falls and then rises, and ``peak`` is the lowest point.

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
    y, rises = read(y, "y", None), not as_flag(valley, "valley")
    if not is_vector(data := as_unchecked_floats(y, "y", None)):
        raise InputError(f"y has shape {data.shape}; unimodal needs a vector.")
    problem = describe(y, None, loss, weights)
    return peaks.best_fit(problem, rises)
