"""Independent copies of one order, along one axis of an array."""

from dataclasses import dataclass, replace

import numpy as np

from isocvx.order.graphs import Network
from isocvx.order.structure import MAX_EDGES, Structure, refuse_to_list
from isocvx.support.types import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Batch(Structure):
    """Points are the cells in row-major order. Edges come copy by copy."""

    single: Structure
    lengths: tuple[int, ...]
    axis: int

    @property
    def name(self) -> str:
        return f"{self.count:,} x {self.single.name}"

    @property
    def shape(self) -> tuple[int, ...]:
        return self.lengths

    @property
    def count(self) -> int:
        return self.n // max(self.single.n, 1)

    def take(self, values: Floats) -> Floats:
        """Per-point values with one row for each copy."""
        moved = np.moveaxis(values.reshape(self.lengths), self.axis, -1)
        return np.ascontiguousarray(moved).reshape(self.count, self.single.n)

    def put(self, rows: Floats) -> Floats:
        """The inverse of :meth:`take`."""
        others = self.lengths[: self.axis] + self.lengths[self.axis + 1 :]
        return np.moveaxis(rows.reshape(*others, self.single.n), -1, self.axis).ravel()

    def in_slices(self, values: Floats) -> Floats:
        """For copies of a chain: flat values, copy by copy, from the lowest point up."""
        assert self.single.chain is not None
        return np.ascontiguousarray(self.take(values)[:, self.single.chain.ascending]).ravel()

    @property
    def has_cycles(self) -> bool:
        return self.single.has_cycles

    def _network(self) -> Network:
        tails, heads, size = self.single.network
        extra = size - self.single.n
        auxiliaries = self.n + np.arange(self.count * extra).reshape(self.count, extra)
        nodes = np.hstack([self.take(np.arange(self.n)), auxiliaries])
        return Network(nodes[:, tails].ravel(), nodes[:, heads].ravel(), self.n + auxiliaries.size)

    def pairs(self) -> Ints:
        if self.count * len(pairs := self.single.pairs()) > MAX_EDGES:
            refuse_to_list(self.n)
        return self.take(np.arange(self.n))[:, pairs].reshape(-1, 2)

    def has_edges(self, tails: Ints, heads: Ints) -> Bools:
        copy, place = map(self.put, np.indices((self.count, self.single.n)))
        return (copy[tails] == copy[heads]) & self.single.has_edges(place[tails], place[heads])

    def reversed(self) -> "Batch":
        return replace(self, single=self.single.reversed())
