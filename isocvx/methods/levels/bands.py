"""The global minimum over levels, and then over finer levels within bands of that fit.

A band is a run of nodes in the sequence of the fit. It keeps to the values between its neighbours,
so the bands are independent, and each can spend all its levels on its own data.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from isocvx.methods import pava
from isocvx.methods.levels.anchors import Levels, anchors
from isocvx.methods.levels.labelling import Labeller
from isocvx.order.structure import Structure
from isocvx.problem.problem import Problem
from isocvx.support.progress import Progress
from isocvx.support.types import ALL, Bools, Floats, Ints

FINE = 4  # levels for each gap between two anchors, beyond which none are added
WIDTH = 16  # a band spans about this many levels of the pass before it
LARGE = 50_000  # nodes, beyond which the ends are too small a share to be worth a pass
ENDS = 2, 6  # how many points count as near an end, for each level
GAIN = 2e-4  # of the objective above its floor; the passes end when they gain less
PASSES = 24
GOLDEN = 0.618  # its multiples put the ends of the bands in new places each time


class Bands(NamedTuple):
    of_node: Ints
    low: Floats
    high: Floats


def structure_of(problem: Problem) -> Structure:
    return pava.as_chain(problem) or problem.structure


class LevelSearch:
    """``x`` is the best fit so far. ``spacing`` is the distance from there to the next level."""

    x: Floats

    def __init__(self, problem: Problem, progress: Progress) -> None:
        self._problem, self._structure = problem, structure_of(problem)
        dag = self._structure.dag
        self._node, self._labeller = dag.node_of[: problem.n], Labeller.of(dag)
        self._part = dag.network.components(np.ones(dag.heads.size, bool))
        self._anchors, self._progress, self._tried = anchors(problem), progress, 0
        self._costs, self.spacing = problem.terms.costs, np.zeros(problem.n)

    def run(self) -> None:
        if (first := self._first_pass()).parts.min() >= FINE:
            return
        floor = np.min([self._costs(row) for row in self._anchors], axis=0)
        count, size = self._labeller.levels, int(np.bincount(self._part).max())
        values, is_thinned, is_small = self._costs(self.x), True, size <= LARGE
        patience = 1 + is_small  # one pass may gain little only for where its bands end
        for k in range(1, PASSES):
            size = max(size // max(count // WIDTH, 3), min(size, count)) if is_thinned else size
            is_thinned = self._later_pass(self._bands(size, int(k * GOLDEN % 1 * size))).is_thinned
            before, values = values, self._costs(self.x)
            patience -= not np.sum(before - values) > GAIN * np.sum(values - floor)
            if not patience:
                break
        if first.is_thinned and is_small:
            self._try_the_ends()

    def _try_the_ends(self) -> None:
        """Near an end of the order, a few heavy outliers can be worth all the points that must go
        with them. So the points there give all the levels of further passes on the whole."""
        ends = np.full(self._part.max() + 1, np.inf)
        for share, way in product(ENDS, (1, -1)):
            nodes, rank = self._ranked(-way)
            is_near = np.zeros(nodes.size, bool)
            is_near[nodes] = rank < share * self._labeller.levels
            is_outward = way * (self._anchors - self.x) > 0
            self._later_pass(Bands(self._part, -ends, ends), is_near[self._node] & is_outward)

    def _first_pass(self) -> Levels:
        """Each connected part of the order is one band, and each label stands for a level."""
        band, is_wanted = self._part[self._node], np.ones(self._anchors.shape, bool)
        levels = self._levels(self._anchors, is_wanted, self._part, self._labeller.levels)
        label = self._best(self._part, lambda k: levels.at(k)[band])
        self._take(levels.at(label, band), levels, label, band)
        return levels

    def _later_pass(self, bands: Bands, is_wanted: Any = True) -> Levels:
        """Each label stands for the gap between two levels, in which a point keeps as near to its
        present value as it can. So the fit so far is among those that are compared."""
        x, band, last = self.x, bands.of_node[self._node], self._labeller.levels - 1
        places = np.clip(self._anchors, bands.low[band], bands.high[band])
        levels = self._levels(places, is_wanted & (places != x), bands.of_node, last)

        def gap(k: Any, of: Any) -> tuple[Floats, Floats]:
            left, right = levels.at(np.maximum(k - 1, 0), of), levels.at(k, of)
            return np.where(k == 0, -np.inf, left), np.where(k == last, np.inf, right)

        def moved(k: int) -> Floats:
            left, right = gap(k, ALL)
            return np.minimum(np.maximum(x, left[band]), right[band])

        label = self._best(bands.of_node, moved)
        self._take(np.clip(x, *gap(label, band)), levels, label, band)
        return levels

    def _levels(self, places: Floats, is_wanted: Bools, of_node: Ints, count: int) -> Levels:
        band = of_node[self._node]
        # A band in which no place is wanted still needs some levels.
        is_wanted[0] |= np.bincount(band, is_wanted.any(axis=0))[band] == 0
        points = np.nonzero(is_wanted)[1]
        weights = self._problem.full_weights[points]
        return Levels.of(places[is_wanted], weights, band[points], of_node.max() + 1, count)

    def _best(self, of_node: Ints, fit: Callable[[int], Floats]) -> Ints:
        """Each point's label, where ``fit(k)`` has their values under the label ``k``."""

        def cost(label: int) -> Floats:
            self._tried += 1
            self._progress.show(self._tried)
            values = self._costs(self._within_limits(fit(label)))
            return np.bincount(self._node, values, of_node.size)

        return self._labeller.best(of_node, cost)[self._node]

    def _take(self, x: Floats, levels: Levels, label: Ints, band: Ints) -> None:
        span = levels.at(label + 1, band) - levels.at(np.maximum(label - 1, 0), band)
        self.x, self.spacing = self._within_limits(x), np.where(span > 0, span / 2, self.spacing)

    def _ranked(self, way: int) -> tuple[Ints, Ints]:
        """The nodes in the sequence of the fit or its reverse, part by part, and their ranks there.
        Equal values keep the sequence of their nodes, so no edge leads back."""
        nodes = np.lexsort((self._of_nodes(), way * self._part))[::way]
        part = self._part[nodes]
        return nodes, np.arange(nodes.size) - np.searchsorted(part, part)

    def _of_nodes(self) -> Floats:
        values = np.empty(self._part.size)
        values[self._structure.dag.node_of] = self._structure.with_auxiliaries(self.x)
        return values

    def _bands(self, size: int, shift: int) -> Bands:
        nodes, rank = self._ranked(1)
        begins = np.flatnonzero(is_new := (rank == 0) | ((rank + shift) % size == 0))
        of_node = np.empty(nodes.size, np.int64)
        of_node[nodes] = np.cumsum(is_new) - 1
        low = np.where(rank[begins] == 0, -np.inf, self._of_nodes()[nodes[begins]])
        return Bands(of_node, low, np.r_[np.where(low == -np.inf, np.inf, low)[1:], np.inf])

    def _within_limits(self, x: Floats) -> Floats:
        """The limits rise along the order. So clipping keeps it, and every level is allowed."""
        low, high = self._problem.limits
        return x if np.all(low == -np.inf) and np.all(high == np.inf) else np.clip(x, low, high)
