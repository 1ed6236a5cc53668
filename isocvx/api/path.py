"""The path of isotonic recursive partitioning, and its degrees of freedom (Luss, Rosset and Shahar,
2012, Algorithm 1 and section 4)."""

import operator
from collections.abc import Iterator, Sequence
from typing import Any, overload

import numpy as np

from isocvx.losses import Loss
from isocvx.methods import partition
from isocvx.methods.partition import cut_tree
from isocvx.methods.partition.cut_tree import Cuts, PathRecord
from isocvx.methods.shared.cutters import cutter_for
from isocvx.methods.shared.means import MeanData, has_mean_fit
from isocvx.order import Order
from isocvx.problem.describe import describe, read
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_count, as_floats, as_positive, read_only
from isocvx.support.progress import Progress
from isocvx.support.types import Floats, Ints


class PartitionPath(Sequence[Floats]):
    """``path[k]`` is the fit after ``k`` cuts: a constant first, and the optimum last.

    Every fit is isotonic. Only the cuts are stored, and a fit is rebuilt when it is asked for.
    """

    def __init__(
        self, y: Floats, weights: Floats | None, order: Order, position: Ints, cuts: Cuts
    ) -> None:
        self._y, self._weights, self._order, self._position = y, weights, order, position
        self._columns = cuts._asdict()  # so that a pickle holds plain arrays

    @property
    def record(self) -> PathRecord:
        return PathRecord(self._y, self._weights, self._position, Cuts(**self._columns))

    @property
    def y(self) -> Floats:
        """A copy of the data."""
        return read_only(self._y)

    @property
    def order(self) -> Order:
        """The order."""
        return self._order

    def __len__(self) -> int:
        return self._columns["middle"].size + 1

    @overload
    def __getitem__(self, k: int) -> Floats: ...

    @overload
    def __getitem__(self, k: slice) -> list[Floats]: ...

    def __getitem__(self, k: int | slice) -> Floats | list[Floats]:
        if isinstance(k, slice):
            return [self[step] for step in range(len(self))[k]]
        return self._until(k).fit()[self._position]

    def __iter__(self) -> Iterator[Floats]:
        return (fit[self._position] for fit in self.record.cuts.stages())

    def blocks(self, k: int) -> Ints:
        """Each point's group after ``k`` cuts, numbered from the lowest fit up."""
        return self._until(k).group_of(self._position)

    def plot(self, ax: Any = None) -> Any:
        """Draw the training error along the path, and return the axes."""
        from isocvx import plot

        return plot.path_error(self, ax=ax)

    def __repr__(self) -> str:
        return f"<PartitionPath: {len(self) - 1:,} cuts of {self._y.size:,} points>"

    def _until(self, k: int) -> Cuts:
        if not -len(self) <= operator.index(k) < len(self):
            raise IndexError(f"k is {k}, but the path has fits 0 to {len(self) - 1}.")
        return self.record.cuts.first(k % len(self))


def partition_path(
    y: Any,
    order: Order | None = None,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    increasing: bool | None = None,
) -> PartitionPath:
    """Isotonic models of growing complexity, each one cut finer than the last.

    Each step splits a group into the upper set that gains most from rising above the group's
    mean, and the rest. The group with the greatest such gain is split first.

    Parameters
    ----------
    y, order, weights, increasing
        As in :func:`solve`.
    loss : Loss, optional
        ``Squared()``, ``Poisson()``, ``Bernoulli()``, ``Gamma()`` or :class:`Tweedie`, which all
        fit means and so share one path.

    Examples
    --------
    >>> [fit.tolist() for fit in iso.partition_path([1, 3, 2, 10])]
    [[4.0, 4.0, 4.0, 4.0], [2.0, 2.0, 2.0, 10.0], [1.0, 2.5, 2.5, 10.0]]
    """
    problem = describe(y, order, loss, weights, increasing=increasing).detached()
    problem.loss.require_convex("partition_path()")
    if not problem.loss.traits.fits_mean:
        raise InputError(
            f"loss is {problem.loss}, but partition_path needs Squared(), Poisson(), Bernoulli(), "
            "Gamma() or Tweedie(): with other losses a model on the path may not be isotonic. "
            "iso.solve gives the optimum."
        )
    if problem.n == 0:
        none, shaped = np.zeros(0, np.int64), np.zeros(problem.shape, np.int64)
        cuts = Cuts(none, none, none, problem.y, problem.y, 0.0, 0)
        return PartitionPath(shaped * 0.0, None, problem.order, shaped, cuts)
    if not has_mean_fit(problem, partition.WEIGHT_RATIO * 1e4):
        raise InputError(
            f"weights run up to {problem.weight_range[1]:g}, over 1e12 times the least positive "
            "one, so rounding could end the path early. Set negligible weights to zero, or use "
            "iso.solve."
        )
    tree = cut_tree.grow(MeanData.of(problem), cutter_for(problem.structure))
    y, position = (
        values[: problem.n].reshape(problem.shape) for values in (problem.given_y, tree.position)
    )
    return PartitionPath(y, problem.weights, problem.order, position, Cuts.of(tree))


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
            path = partition_path(standardized + draw, order)
            products = path.record.inner_products(draw - average)
            length = max(totals.size, products.size)
            totals = sum(np.pad(v, (0, length - v.size), "edge") for v in (totals, products))  # type: ignore[assignment]
            progress.show(done)
    return 1 + totals / (simulations - 1)  # the constant fit has exactly one
