"""The edges and the differences that can carry a flow at ``x``, as one network.

A difference has a range of multipliers. It always carries the least, and an arc carries the rest.
If that rest is limited, the arc becomes a node that takes as much as the limit: from the tail what
the difference carries, and the remainder from the head, which gets as much to give.
"""

from functools import cached_property
from typing import Any

import numpy as np

from isocvx.expressions.parts import Differences
from isocvx.kkt.search.flows import route
from isocvx.order.edge_list import EdgeList
from isocvx.order.structure import Structure
from isocvx.support.types import Floats


class Circuit:
    """The nodes are the order's, auxiliaries included, and then one for each limited arc."""

    def __init__(self, order: Structure, x: Floats, table: Differences, room: Floats) -> None:
        """``room`` is the length of each difference's range of multipliers."""
        self.order, self.x, self.table, self.room = order, x, table, room
        self.structure, self.usable = order, order.tight(x)
        self.free = np.flatnonzero(room == np.inf)
        self.limited = np.flatnonzero((room > 0) & (room < np.inf))
        self._edges: Any = slice(None)
        if order.network.size > order.n or room.any():
            self._edges, nodes = np.flatnonzero(self.usable), order.network.size + self._places
            tails, heads, size = order.network.only(self._edges)
            tails = np.r_[tails, table.tails[self.free], self._ends]
            heads = np.r_[heads, table.heads[self.free], nodes, nodes]
            self.structure = EdgeList(size + nodes.size, np.column_stack([tails, heads]))
            self.usable = np.ones(tails.size, bool)

    @property
    def _places(self) -> Any:
        return np.arange(self.limited.size)

    @property
    def _ends(self) -> Any:
        return np.r_[self.table.tails[self.limited], self.table.heads[self.limited]]

    @cached_property
    def pieces(self) -> Any:
        """A label for each node, shared by those that usable arcs connect."""
        return self.structure.network.components(self.usable)

    def capacities(self, sizes: Floats) -> Floats:
        """Of the limited arcs. None needs more than the sizes of the slopes in its piece."""
        piece = self.pieces
        totals = np.bincount(piece[: sizes.size], sizes, piece.size)
        return np.minimum(
            self.room[self.limited], 2 * totals[piece[piece.size - self.limited.size :]]
        )

    def at_nodes(self, intakes: Any, capacities: Any) -> Any:
        """From what the points are to take in, to what the nodes are. They may be exact numbers."""
        blank = np.zeros(self.order.network.size - intakes.size, intakes.dtype)
        values = np.concatenate([intakes, blank, capacities])
        np.subtract.at(values, self.table.heads[self.limited], capacities)
        return values

    def split(self, flow: Any) -> tuple[Any, Any]:
        """The flow on the order's edges, and what each difference carries beyond its least."""
        on_edges = np.zeros(self.order.network.tails.size, flow.dtype)
        extra, count = np.zeros(self.room.size, flow.dtype), on_edges[self._edges].size
        on_edges[self._edges], extra[self.free], extra[self.limited], _ = np.split(
            flow, np.cumsum([count, self.free.size, self.limited.size])
        )
        return on_edges, extra

    def carry(self, low: Floats, aim: Floats, high: Floats) -> tuple[Floats, Floats]:
        """The same, of a flow whose intakes lie in ``[low, high]`` if there is one."""
        sizes = np.abs(np.nan_to_num([low, aim, high], posinf=0.0, neginf=0.0)).max(axis=0)
        capacities = self.capacities(sizes)
        limits = (self.at_nodes(values, capacities) for values in (low, aim, high))
        return self.split(route(self.structure, self.usable, *limits)[1])
