"""A sequence of cuts, from which any fit on the path can be rebuilt."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isocvx.methods.partition import cut_tree
from isocvx.support.types import Floats, Ints


class Cuts(NamedTuple):
    """Cut ``k`` divides ``begin[k]:end[k]`` of a line-up at ``middle[k]``, and gives the two
    sides the values ``low[k]`` and ``high[k]``. Along the line-up, no fit ever falls."""

    begin: Ints
    middle: Ints
    end: Ints
    low: Floats
    high: Floats
    mean: float
    size: int

    @classmethod
    def of(cls, tree: cut_tree.CutTree) -> "Cuts":
        rows = _best_first(tree)
        places = tree.begin[rows], tree.middle[rows], tree.end[rows]
        return cls(*places, tree.low[rows], tree.high[rows], tree.mean, tree.fit.size)

    def first(self, k: int) -> "Cuts":
        begin, middle, end, low, high = (column[:k] for column in self[:5])
        return Cuts(begin, middle, end, low, high, self.mean, self.size)

    def group_of(self, position: Ints) -> Ints:
        """The group that holds each position after all cuts, numbered along the line-up."""
        return np.searchsorted(np.sort(self.middle), position, side="right")

    def on_groups(self) -> "Cuts":
        """The same cuts on a line-up with one place for each final group."""
        ends = self.group_of(self.end - 1) + 1
        begins, middles = self.group_of(self.begin), self.group_of(self.middle)
        return self._replace(begin=begins, middle=middles, end=ends, size=self.middle.size + 1)

    def fit(self) -> Floats:
        """The fit along the line-up. A group's value was set by the last cut that began there."""
        starts = np.r_[0, np.column_stack([self.begin, self.middle]).ravel()]
        values = np.r_[self.mean, np.column_stack([self.low, self.high]).ravel()]
        starts, latest = np.unique(starts[::-1], return_index=True)
        return np.repeat(values[::-1][latest], np.diff(starts, append=self.size))

    def stages(self) -> Iterator[Floats]:
        """Every fit along the line-up, in one array that is updated in place."""
        fit = np.full(self.size, self.mean)
        yield fit
        for begin, middle, end, low, high in zip(*self[:5], strict=True):
            fit[begin:middle], fit[middle:end] = low, high
            yield fit


class PathRecord(NamedTuple):
    """What a path stores: the data, each point's place in the line-up, and the cuts."""

    y: Floats
    weights: Floats | None
    position: Ints
    cuts: Cuts

    def inner_products(self, values: Floats) -> Floats:
        """``sum(values * (path[k] - path[0]))`` for every ``k``, in linear time."""
        begin, middle, end, low, high, mean, size = self.cuts
        totals = np.r_[0.0, np.cumsum(np.bincount(self.position.ravel(), values.ravel(), size))]
        level, changes = {0: mean}, [0.0]
        for a, b, c, below, above in zip(
            begin.tolist(), middle.tolist(), end, low, high, strict=True
        ):
            changes.append(
                (below - level[a]) * (totals[b] - totals[a])
                + (above - level[a]) * (totals[c] - totals[b])
            )
            level[a], level[b] = below, above
        return np.cumsum(changes)


def _best_first(tree: cut_tree.CutTree) -> Ints:
    """The cuts in the paper's sequence: of those whose group exists, the greatest gain first."""
    children: list[list[tuple[float, int]]] = [[] for _ in range(tree.gain.size + 1)]
    for cut, (parent, gain) in enumerate(
        zip(tree.parent.tolist(), tree.gain.tolist(), strict=True)
    ):
        children[parent].append((-gain, cut))
    ready, sequence = children[-1], []
    while ready:
        sequence.append(heapq.heappop(ready)[1])
        for child in children[sequence[-1]]:
            heapq.heappush(ready, child)
    return np.array(sequence, dtype=np.int64)
