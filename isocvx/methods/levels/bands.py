"""The global minimum over levels, and then over finer levels within bands of that fit.

A band is a run of nodes in the sequence of the fit. It keeps to the values between its neighbours,
so the bands are independent, and each can spend all its levels on its own data.
"""

from typing import NamedTuple

import numpy as np

from isocvx.methods import pava
from isocvx.methods.levels.anchors import Levels, anchors
from isocvx.methods.levels.labelling import Labeller
from isocvx.order.structure import Structure
from isocvx.problem.problem import Problem
from isocvx.support.progress import Progress
from isocvx.support.types import Floats, Ints

FINE = 4  # levels for each gap between two anchors, beyond which none are added
WIDTH = 16  # a band spans about this many levels of the pass before it
GAIN = 2e-4  # of the objective above its floor; a pass that gains less is the last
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

    def __init__(self, problem: Problem) -> None:
        self._problem, self._structure = problem, structure_of(problem)
        dag = self._structure.dag
        self._node, self._labeller = dag.node_of[: problem.n], Labeller.of(dag)
        self._part = dag.network.components(np.ones(dag.heads.size, bool))
        self._anchors = anchors(problem)
        self.x, self.spacing = np.full(problem.n, np.nan), np.zeros(problem.n)
        self._values = np.full(problem.n, np.nan)

    def run(self) -> None:
        floor = np.min([self._costs(row) for row in self._anchors], axis=0)
        count, ends = self._labeller.levels, np.full(self._part.max() + 1, np.inf)
        bands, size = Bands(self._part, -ends, ends), int(np.bincount(self._part).max())
        with Progress("trying levels", None, "levels") as self._progress:
            self._done = 0
            if self._pass(bands).parts.min() >= FINE:
                return
            for k in range(1, PASSES):
                size = max(size // max(count // WIDTH, 3), min(size, count // 2))
                before = self._values
                self._pass(self._bands(size, int(k * GOLDEN % 1 * size)))
                if not np.sum(before - self._values) > GAIN * np.sum(self._values - floor):
                    return

    def _bands(self, size: int, shift: int) -> Bands:
        """Equal values keep the sequence of their nodes, so no edge leads to an earlier band."""
        values = np.empty(self._part.size)
        values[self._structure.dag.node_of] = self._structure.with_auxiliaries(self.x)
        nodes = np.lexsort((values, self._part))
        part, values = self._part[nodes], values[nodes]
        rank = np.arange(part.size) - np.searchsorted(part, part)
        begins = np.flatnonzero(is_new := (rank == 0) | ((rank + shift) % size == 0))
        of_node = np.empty(part.size, np.int64)
        of_node[nodes] = np.cumsum(is_new) - 1
        low = np.where(rank[begins] == 0, -np.inf, values[begins])
        return Bands(of_node, low, np.r_[np.where(low == -np.inf, np.inf, low)[1:], np.inf])

    def _pass(self, bands: Bands) -> Levels:
        """Each band takes its best levels, unless what it has is better."""
        problem, labeller, band = self._problem, self._labeller, bands.of_node[self._node]
        places, rows = np.clip(self._anchors, bands.low[band], bands.high[band]), len(self._anchors)
        weights, owners = np.tile(problem.full_weights, rows), np.tile(band, rows)
        levels = Levels.of(places.ravel(), weights, owners, bands.low.size, labeller.levels)

        def cost(label: int) -> Floats:
            self._done += 1
            self._progress.show(self._done)
            values = self._costs(self._within_limits(levels.at(label)[band]))
            return np.bincount(self._node, values, bands.of_node.size)

        label = labeller.best(bands.of_node, cost)[self._node]
        level = levels.at(label, band)
        values = self._costs(x := self._within_limits(level))
        is_taken = ~(np.bincount(band, values) >= np.bincount(band, self._values))[band]
        below, above = levels.at(np.maximum(label - 1, 0), band), levels.at(label + 1, band)
        self.spacing = np.where(above > below, (above - below) / 2, self.spacing)
        self.x, self._values = np.where(is_taken, (x, values), (self.x, self._values))
        return levels

    def _within_limits(self, x: Floats) -> Floats:
        """The limits rise along the order. So clipping keeps it, and every level is allowed."""
        low, high = self._problem.limits
        return x if np.all(low == -np.inf) and np.all(high == np.inf) else np.clip(x, low, high)

    def _costs(self, x: Floats) -> Floats:
        return np.fmin(self._problem.terms.values(x), np.inf)  # NaN is outside the domain
