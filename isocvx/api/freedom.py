"""Degrees of freedom along the path (Luss, Rosset and Shahar, 2012, section 4)."""

from typing import Any

import numpy as np

from isocvx.api.path import partition_path
from isocvx.order import Order
from isocvx.problem.describe import read
from isocvx.support.inputs import as_count, as_floats, as_positive
from isocvx.support.progress import Progress
from isocvx.support.types import Floats


def degrees_of_freedom(
    mean: Any, order: Order | None = None, *, sigma: float, simulations: int = 200, seed: int = 0
) -> Floats:
    """The degrees of freedom of each least-squares model on the path, by simulation.

    They are ``sum(cov(y[i], fit[i])) / sigma**2``, for ``y = mean + sigma * noise`` with standard
    normal noise. A path that has ended keeps its last fit.

    Parameters
    ----------
    mean : array_like
        The true means, or a fit that stands in for them.
    order : Order, optional
    sigma : float
        The standard deviation of the noise.
    simulations, seed : int

    Returns
    -------
    ndarray
        Entry ``k`` is for the model after ``k`` cuts.

    Examples
    --------
    >>> freedom = iso.degrees_of_freedom(np.arange(20.0), sigma=3.0)
    >>> round(freedom[0]), round(freedom[-1])
    (1, 10)
    """
    mean, sigma = as_floats(read(mean, "mean", order), "mean"), as_positive(sigma, "sigma")
    random = np.random.default_rng(as_count(seed, "seed"))
    noise = random.normal(size=(as_count(simulations, "simulations", 2), *mean.shape))
    average, totals = noise.mean(axis=0), np.zeros(1)
    standardized = (mean - mean.mean()) / sigma if mean.size else mean
    with Progress("simulating", simulations, "paths") as progress:
        for done, draw in enumerate(noise):
            products = partition_path(standardized + draw, order).record.inner_products(
                draw - average
            )
            length = max(totals.size, products.size)
            totals = sum(np.pad(v, (0, length - v.size), "edge") for v in (totals, products))  # type: ignore[assignment]
            progress.show(done)
    return 1 + totals / (simulations - 1)  # the constant fit has exactly one
