"""The global minimum of a separable loss over a finite set of levels (Bach, 2018).

Each node of the order takes a label from 0 to ``count - 1``, and no edge may lead to a lower label.
``cost(k)`` gives each node's cost under the label ``k``, which may be anything. The nodes come in
bands, and the edges between two bands are left out.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from isocvx.kernels import levels as kernels
from isocvx.kernels.graph import bucket
from isocvx.kernels.jit import expect_general_order
from isocvx.methods.shared.cutters import flow_cutter
from isocvx.order.graphs import Dag, Network
from isocvx.support.types import Floats, Ints

Cost = Callable[[int], Floats]

FOREST_LEVELS, CUT_LEVELS = (256, 1024), (32, 512)  # the fewest and the most
WORK = 4_000_000  # nodes and edges, times the levels; a cut of this size takes under a second
PER_NODE = 16  # more levels than this add nothing to a small order


class Labeller(NamedTuple):
    """``best(band, cost)`` gives each node's label."""

    levels: int
    best: Callable[[Ints, Cost], Ints]
    is_cut: bool = False

    @classmethod
    def of(cls, dag: Dag) -> "Labeller":
        """A dynamic program for rooted trees, and else a minimum cut."""
        tails, heads, size = network = dag.network
        wanted = min(WORK // (size + tails.size), max(PER_NODE * size, FOREST_LEVELS[0]))
        count = int(np.clip(wanted - wanted % kernels.BYTE, *FOREST_LEVELS))
        if (parent := _parents(network)) is not None:
            return cls(count, partial(_on_a_forest, parent, count))
        if (parent := _parents(Network(size - 1 - heads, size - 1 - tails, size))) is not None:
            return cls(count, partial(_upside_down, parent, count))
        count = int(np.clip(wanted, *CUT_LEVELS))
        return cls(count, partial(_by_a_cut, network, count), True)


def _parents(network: Network) -> Ints | None:
    """The head of each node's edges, if they all have the same."""
    parent = np.full(network.size, -1)
    parent[network.tails] = network.heads
    return parent if np.array_equal(parent[network.tails], network.heads) else None


def _on_a_forest(parent: Ints, count: int, band: Ints, cost: Cost) -> Ints:
    parent = np.where(band[parent] == band, parent, -1)
    least, costs = np.full(parent.size, np.inf), np.empty((kernels.BYTE, parent.size))
    falls = np.empty((count // kernels.BYTE, parent.size), np.uint8)
    for row, bits in enumerate(falls):
        for k in range(kernels.BYTE):
            costs[k] = cost(kernels.BYTE * row + k)
        kernels.sweep(parent, costs, least, bits)
    return kernels.trace_back(parent, falls)


def _upside_down(parent: Ints, count: int, band: Ints, cost: Cost) -> Ints:
    """For trees that rise from their roots. ``parent`` counts the nodes from the last."""
    top = count - 1
    return top - _on_a_forest(parent, count, band[::-1], lambda k: cost(top - k)[::-1])[::-1]


def _by_a_cut(network: Network, count: int, band: Ints, cost: Cost) -> Ints:
    """The statements "node v has at least the label k" are ordered by implication, and a labelling
    is an upper set of them. Each one gains what its node saves by that last step."""
    costs = _capped(np.column_stack([cost(k) for k in range(count)]), band)
    tails, heads, size = network.only(band[network.tails] == band[network.heads])
    statement = np.arange(size * (count - 1)).reshape(size, -1)  # from the highest label down
    implied = Network(
        np.r_[statement[tails].ravel(), statement[:, :-1].ravel()],
        np.r_[statement[heads].ravel(), statement[:, 1:].ravel()],
        statement.size,
    )
    expect_general_order(statement.size)
    cutter = flow_cutter(Dag.of(implied, statement.ravel()))
    starts, nodes = bucket(band, int(band.max()) + 1)
    gain = np.diff(costs[nodes, ::-1]).ravel()
    holds = cutter.cut(statement[nodes].ravel(), (count - 1) * starts, gain)
    labels = np.empty(size, np.int64)
    labels[nodes] = holds.reshape(size, -1).sum(axis=1)
    return labels


def _capped(costs: Floats, band: Ints) -> Floats:
    """No node of a best labelling costs more, beyond its least, than its whole band does under one
    common label. So greater costs can be cut down, and then no pole drowns the other gains."""
    costs = np.nan_to_num(costs - costs.min(axis=1, keepdims=True), nan=0.0, posinf=np.inf)
    common = np.min([np.bincount(band, column) for column in costs.T], axis=0)
    finite = np.bincount(band, costs.max(axis=1, where=costs < np.inf, initial=0.0))
    cap = 2 * np.minimum(common, finite)
    return np.minimum(costs, np.where(cap > 0, cap, 1.0)[band, None])
