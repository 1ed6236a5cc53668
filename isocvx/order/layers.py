"""Chains of layers: every point is below all points of later layers, and no others."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.kernels.graph import bucket
from isocvx.order.graphs import Network, Plane
from isocvx.order.structure import MAX_EDGES, Structure, edge_budget, refuse_to_list
from isocvx.support.types import Bools, Ints


@dataclass(frozen=True, eq=False)
class Layers(Structure):
    """``layer`` numbers each point's layer from 0 up, without gaps."""

    layer: Ints
    predictor: Any = None

    @property
    def name(self) -> str:
        return f"{self.count:,} layers"

    @property
    def count(self) -> int:
        return int(self.layer.max()) + 1

    @property
    def positions(self) -> Any:
        return self.predictor

    @cached_property
    def _members(self) -> tuple[Ints, Ints]:
        return bucket(self.layer, self.count)

    def _pair_counts(self) -> Ints:
        sizes = np.diff(self._members[0])
        return sizes[:-1] * sizes[1:]

    def _all_pairs(self, wanted: Bools) -> Ints:
        """Every pair from each wanted layer to the next."""
        first, points = self._members
        counts = self._pair_counts() * wanted
        layer = np.repeat(np.arange(counts.size), counts)
        within = np.arange(layer.size) - (np.cumsum(counts) - counts)[layer]
        below, above = np.divmod(within, np.diff(first)[layer + 1])
        return np.column_stack([points[first[layer] + below], points[first[layer + 1] + above]])

    def _network(self) -> Network:
        counts, sizes = self._pair_counts(), np.diff(self._members[0])
        crowded = (counts > 2 * (sizes[:-1] + sizes[1:])) & (counts.sum() > edge_budget(self.n))
        auxiliary = self.n + np.cumsum(crowded) - 1  # the one above each crowded layer
        feeding = np.flatnonzero(np.r_[crowded, False][self.layer])
        fed = np.flatnonzero(np.r_[False, crowded][self.layer])
        pairs = [
            self._all_pairs(~crowded),
            np.column_stack([feeding, auxiliary[self.layer[feeding]]]),
            np.column_stack([auxiliary[self.layer[fed] - 1], fed]),
        ]
        return Network.of(np.concatenate(pairs), self.n + int(crowded.sum()))

    def pairs(self) -> Ints:
        if self._pair_counts().sum() > MAX_EDGES:
            refuse_to_list(self.n)
        return self._all_pairs(np.ones(self.count - 1, bool))

    @cached_property
    def plane(self) -> Plane:
        """Heights fall within a layer, which leaves its points unordered."""
        first, points = self._members
        node_of, layer = np.empty(self.n, np.int64), self.layer[points]
        node_of[points] = np.arange(self.n)
        return Plane(node_of, first[layer] + first[layer + 1] - 1 - np.arange(self.n))

    def reversed(self) -> "Layers":
        return replace(self, layer=self.count - 1 - self.layer)
