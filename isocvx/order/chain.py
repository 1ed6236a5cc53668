"""Total orders, with or without ties."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.kernels import balance
from isocvx.order.graphs import Dag, Forest, Network
from isocvx.order.structure import Structure
from isocvx.support.types import ALL, Bools, Floats, Ints, Rows


@dataclass(frozen=True, eq=False)
class Chain(Structure):
    """Points in a sequence. ``tied[k]`` makes the k-th point of the sequence equal to the next."""

    increasing: bool = True
    sequence: Ints | None = None  # the points along the sequence; None for 0, 1, 2, ...
    tied: Bools | None = None
    predictor: Any = None

    @classmethod
    def by_key(cls, key: Any, increasing: bool = True, predictor: Any = None) -> "Chain":
        """Sort the points by ``key``, tying equal keys."""
        sequence = None if np.all(key[:-1] <= key[1:]) else np.argsort(key)
        in_sequence = key if sequence is None else key[sequence]
        tied = in_sequence[:-1] == in_sequence[1:]
        if not tied.any():
            return cls(key.size, increasing, sequence, None, predictor)
        if sequence is not None:  # a stable sort is slower, so only ties are put back in order
            group = np.concatenate([[0], np.cumsum(~tied)])
            sequence = np.sort(group * key.size + sequence) % key.size
        return cls(key.size, increasing, sequence, tied, predictor)

    @property
    def name(self) -> str:
        return "chain" if self.tied is None else "chain with ties"

    @property
    def chain(self) -> "Chain":
        return self

    @property
    def has_cycles(self) -> bool:
        return self.tied is not None

    @property
    def least_edges(self) -> int:
        return self.n - 1

    @property
    def positions(self) -> Any:
        return self.predictor

    @property
    def ascending(self) -> Rows:
        """The points from the lowest to the highest."""
        way = ALL if self.increasing else slice(None, None, -1)
        return way if self.sequence is None else self.sequence[way]

    @cached_property
    def starts(self) -> Ints:
        """Where each tie group begins among the ascending points, and then ``n``."""
        if self.tied is None:
            return np.arange(self.n + 1)
        breaks = ~self.tied if self.increasing else ~self.tied[::-1]
        return np.flatnonzero(np.concatenate([[True], breaks, [True]]))

    def take(self, values: Floats) -> Floats:
        """Per-point values, from the lowest point to the highest."""
        return np.ascontiguousarray(values[self.ascending])

    def put(self, values: Floats) -> Floats:
        """The inverse of :meth:`take`. With ties, one value per group will do."""
        if values.size != self.n:
            values = np.repeat(values, np.diff(self.starts))
        if self.sequence is None:
            return self.take(values)
        result = np.empty_like(values)
        result[self.ascending] = values
        return result

    @cached_property
    def node_of(self) -> Ints:
        return self.put(np.arange(self.starts.size - 1))

    def _points(self) -> Ints:
        return np.arange(self.n) if self.sequence is None else self.sequence

    def _network(self) -> Network:
        """Edge ``k`` joins neighbours in the sequence; each tie adds the opposite edge at the
        end."""
        places = self._points()
        tails, heads = (places[:-1], places[1:]) if self.increasing else (places[1:], places[:-1])
        if self.tied is not None:
            tails, heads = np.r_[tails, heads[self.tied]], np.r_[heads, tails[self.tied]]
        return Network(tails, heads, self.n)

    @cached_property
    def dag(self) -> Dag:
        size = self.starts.size - 1
        return Dag(
            self.node_of, np.minimum(np.arange(size + 1), max(size - 1, 0)), np.arange(1, size)
        )

    @cached_property
    def forest(self) -> Forest:
        places = self._points()
        parent, along, against = np.full((3, self.n), -1)
        later = slice(1, None) if self.sequence is None else places[1:]
        parent[later], along[later] = places[:-1], np.arange(self.n - 1)
        if self.tied is not None:
            against[places[1:][self.tied]] = self.n - 1 + np.arange(np.count_nonzero(self.tied))
        return Forest(places, parent, *((against, along) if self.increasing else (along, against)))

    def running_max(self, values: Floats) -> Floats:
        peaks = self.take(values)
        is_plain = peaks.dtype == float and self.n > 10**5  # there, a kernel is worth its while
        peaks = balance.running_max(peaks) if is_plain else np.maximum.accumulate(peaks)
        return self.put(peaks if self.tied is None else peaks[self.starts[1:] - 1])

    def running_min(self, values: Floats) -> Floats:
        return -self.reversed().running_max(-values)

    def blocks(self, x: Floats, slack: Any = 0.0) -> Ints:
        if self.sequence is not None or self.tied is not None:
            return super().blocks(x, slack)
        low, high = (x - slack, x + slack) if np.any(slack) else (x, x)
        is_step = low[1:] > high[:-1] if self.increasing else low[:-1] > high[1:]
        starts = np.flatnonzero(is_step) + 1
        return np.repeat(np.arange(starts.size + 1), np.diff(starts, prepend=0, append=self.n))

    def reversed(self) -> "Chain":
        return replace(self, increasing=not self.increasing)
