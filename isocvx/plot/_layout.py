"""Where the points of a Hasse diagram go."""

import numpy as np

from isocvx.api.solve import solve
from isocvx.kernels import graph
from isocvx.order import Order
from isocvx.support.types import Floats, Ints

SWEEPS = 8


def layered(order: Order) -> tuple[Floats, list[tuple[int, int]]]:
    """Coordinates with every edge going up, and the cover pairs. Tied points lie side by side.

    Sweeps that move each point to the mean place of its neighbours remove most crossings.
    """
    covers = Order.from_edges(order.edges, order.n).reduced()
    dag = covers.structure.dag
    depth = graph.depths(dag.first, dag.heads)[dag.node_of]
    tails, heads = covers.edges.T
    levels = [np.flatnonzero(depth == level) for level in range(depth.max(initial=-1) + 1)]
    across = np.zeros(order.n)
    for points in levels:
        across[points] = np.arange(points.size) - (points.size - 1) / 2
    for sweep in range(SWEEPS + 1):
        own, other = (heads, tails) if sweep % 2 == 0 else (tails, heads)
        for points in levels[:: -1 if sweep % 2 else 1]:
            counts = np.bincount(dag.node_of[own], minlength=dag.size)[dag.node_of[points]]
            sums = np.bincount(dag.node_of[own], across[other], dag.size)[dag.node_of[points]]
            wish = np.where(counts > 0, sums / np.maximum(counts, 1), across[points])
            across[points] = _spaced(wish, dag.node_of[points], across[points])
    return np.column_stack([across, depth]), [(i, j) for i, j in covers.edges.tolist()]


def _spaced(wish: Floats, node: Ints, present: Floats) -> Floats:
    """The places nearest to the wishes that are a unit apart: itself an isotonic regression."""
    node_place = np.bincount(node, present)[node] / np.bincount(node)[node]
    sequence, ranks = np.lexsort((node, node_place, wish.round(9))), np.arange(wish.size)
    places = np.empty(wish.size)
    places[sequence] = solve(wish[sequence] - ranks).x + ranks
    return places
