"""How a fit moves with its data, and how far its multipliers are free."""

from typing import Any, NamedTuple

import numpy as np

from isocvx.kernels import graph, rerouting
from isocvx.order import Order
from isocvx.order.graphs import Network
from isocvx.support.errors import TooLargeError
from isocvx.support.types import EPS, Floats, Ints

MAX_WORK = 10**8  # the sum of the squared numbers of edges, over the blocks that are not trees


class BlockJacobian(NamedTuple):
    """``dx[i]/dy[j]`` is ``scale[b] * pull[j]`` if both are in block ``b``, and else zero. So
    the derivative has one piece of rank one for each block."""

    block_of_x: Ints
    block_of_y: Ints
    pull: Floats | None  # None stands for ones
    scale: Floats

    def operator(self) -> Any:
        from isocvx.results.jacobian import Jacobian  # it loads SciPy

        return Jacobian(*self)


def multiplier_range(
    order: Order, x: Floats, edges: Ints, flow: Floats, subgradient_room: tuple[Any, Any]
) -> tuple[Floats, Floats]:
    """Valid multipliers differ from ``flow`` by a flow on tight edges, which keeps each entry of
    ``A.T @ flow`` in the subdifferential. ``subgradient_room`` says how far each may fall and rise.
    """
    n, listed = x.size, len(edges)
    if order.structure.network.size > n:  # only the edges with a multiplier are listed
        others = order.edges[x[order.edges[:, 0]] == x[order.edges[:, 1]]]
        edges = np.vstack([edges, others[~np.isin(others @ [n, 1], edges @ [n, 1])]])
        flow = np.pad(flow, (0, len(edges) - listed))
    low, high, rows = flow.copy(), flow.copy(), np.flatnonzero(x[edges[:, 0]] == x[edges[:, 1]])
    if rows.size == 0:
        return low[:listed], high[:listed]
    # The two edges of a tie act as one that may carry any amount either way.
    tails, heads = edges[rows].T
    pairs, pair = np.unique(
        np.minimum(tails, heads) * n + np.maximum(tails, heads), return_inverse=True
    )
    network, way = Network(*np.divmod(pairs, n), n), np.where(tails < heads, 1, -1)
    net = np.bincount(pair, way * flow[rows])
    up, down = (np.bincount(pair, way == sign) for sign in (1, -1))
    room = np.column_stack([np.where(up, np.inf, -net), np.where(down, np.inf, net)])
    fall, rise = (np.full(n, 0.0) + own for own in subgradient_room)
    extra = _extra_flows(network, np.maximum(room, 0), fall, rise)
    more, less = (extra[pair, (1 - sign * way) // 2] for sign in (1, -1))
    own, twins = way * net[pair], np.where(way > 0, up[pair], down[pair])
    is_tie = ((up > 0) & (down > 0))[pair] | (tails == heads)
    least = own - less
    low[rows] = np.where((twins > 1) | (tails == heads) | (least < 64 * EPS * own), 0.0, least)
    high[rows] = np.where(is_tie, np.inf, own + more)
    return np.minimum(low, flow)[:listed], np.maximum(high, flow)[:listed]


def _extra_flows(network: Network, room: Floats, fall: Floats, rise: Floats) -> Floats:
    """For each edge, the most that it can carry in addition: forward, and backward."""
    block = network.components(np.ones(network.tails.size, bool))
    starts, members = graph.bucket(block, int(block.max()) + 1)
    counts = np.bincount(block[network.tails], minlength=starts.size - 1)
    is_tree, extra = counts < np.diff(starts), np.zeros(room.size)
    if np.sum(counts[~is_tree] ** 2.0) > MAX_WORK:
        raise TooLargeError(
            f"The fit has a block of {counts[~is_tree].max():,} edges that is not a tree. Each of "
            f"them needs two maximum flows, so the squares of such counts may add up to "
            f"{MAX_WORK:,}."
        )
    first, heads, ids = network.arcs()
    arcs = first, heads, ids
    rerouting.in_trees(members[starts[:-1][is_tree]], arcs, room.ravel(), fall, rise, extra)
    if (edges := np.flatnonzero(~is_tree[block[network.tails]])).size:
        ends = np.column_stack([network.heads, network.tails]).ravel()
        rerouting.by_paths(
            edges, ends, arcs, block, starts, members, room.ravel(), fall, rise, extra
        )
    return extra.reshape(-1, 2)
