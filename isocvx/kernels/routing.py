"""Flows that carry a subgradient along tight edges: the Lagrange multipliers.

A node's *intake* is its inflow less its outflow, which is its entry of ``A.T @ multipliers``.
"""

import numpy as np

from isocvx.kernels.jit import Array, kernel, vectorized


@kernel
def route_forest(
    forest: tuple[Array, Array, Array, Array], tight: Array, low: Array, aim: Array, high: Array
) -> Array:
    """Edge flows that put each intake in ``[low, high]``, and at ``aim`` where that works out.

    ``forest`` is the nodes with parents first, each one's parent, its edge to the parent and
    its edge from the parent (-1 for none). Going up, find the range of what each subtree can
    send to its parent; going down, settle on an amount.
    """
    sequence, parent, edge_out, edge_in = forest
    n = sequence.size
    least, sent, most, supplied = np.zeros(n), np.zeros(n), np.zeros(n), np.zeros(n)
    from_later = np.zeros(n)  # what a node's later siblings send
    for k in range(n - 1, -1, -1):
        v = sequence[k]
        floor = -np.inf if edge_in[v] >= 0 and tight[edge_in[v]] else 0.0
        ceiling = np.inf if edge_out[v] >= 0 and tight[edge_out[v]] else 0.0
        least[v] = min(max(least[v] - high[v], floor), ceiling)
        most[v] = min(max(most[v] - low[v], floor), ceiling)
        is_at_bound = low[v] == -np.inf or high[v] == np.inf  # a bound takes up what it can, here
        sent[v] = min(max(0.0 if is_at_bound else supplied[v] - aim[v], least[v]), most[v])
        if parent[v] >= 0:
            least[parent[v]] += least[v]
            most[parent[v]] += most[v]
            from_later[v] = supplied[parent[v]]
            supplied[parent[v]] += sent[v]
    flow = np.zeros(tight.size)
    needed = supplied  # once a node is settled: what its children must still send
    for v in sequence:
        if parent[v] >= 0:
            settled = min(max(needed[parent[v]] - from_later[v], least[v]), most[v])
            needed[parent[v]] -= settled
            sent[v] = settled
            if settled != 0:
                flow[edge_out[v] if settled > 0 else edge_in[v]] = abs(settled)
        needed[v] = min(max(supplied[v], sent[v] + low[v]), sent[v] + high[v])
    return flow


@kernel
def sweep_grid(aim: Array, tight_right: Array, tight_down: Array) -> tuple[Array, Array]:
    """The rightward and downward flows on a grid, by the greedy sweep of ``cuts.cut_grid``."""
    rows, columns = aim.shape
    right, down = np.zeros((rows, columns - 1)), np.zeros((rows - 1, columns))
    for i in range(rows):
        owed = 0.0
        for j in range(columns - 1, -1, -1):
            net = (down[i - 1, j] if i else 0.0) - aim[i, j] - owed
            owed = 0.0
            if net > 0 and i < rows - 1 and tight_down[i, j]:
                down[i, j] = net
            elif net < 0 and j > 0 and tight_right[i, j - 1]:
                right[i, j - 1] = owed = -net
    return right, down


@kernel
def sweep_upward(sequence: Array, first: Array, heads: Array, aim: Array) -> Array:
    """A first flow, arc by arc: each node fills its successors' needs and passes on the rest.

    This is already a best flow on chains of layers, where a general method would be slowest.
    """
    flow, surplus, done = np.zeros(heads.size), -aim, np.zeros(aim.size, np.bool_)
    for v in sequence:
        done[v], onward = True, -1
        for arc in range(first[v], first[v + 1]):
            u = heads[arc]
            if surplus[v] > 0 and surplus[u] < 0:
                flow[arc] = min(surplus[v], -surplus[u])
                surplus[v] -= flow[arc]
                surplus[u] += flow[arc]
            if not done[u] and first[u + 1] > first[u]:
                onward = arc
        if surplus[v] > 0 and onward >= 0:
            flow[onward] += surplus[v]
            surplus[heads[onward]] += surplus[v]
            surplus[v] = 0.0
    return flow


@kernel
def traffic(tails: Array, heads: Array, flow: Array, size: int) -> tuple[Array, Array]:
    """At each node: one rounding of all the flows that touch it, and their count."""
    total, count = np.zeros(size), np.zeros(size, np.int32)
    for e in range(flow.size):
        for v in (np.uint64(tails[e]), np.uint64(heads[e])):
            total[v] += abs(flow[e]) * 2.0**-52
            count[v] += flow[e] != 0
    return total, count


def _intake_in_numpy(tails: Array, heads: Array, flow: Array, size: int) -> Array:
    inflow, outflow = np.bincount(heads, flow, size), np.bincount(tails, flow, size)
    return (inflow - outflow).astype(float, copy=False)


@vectorized(_intake_in_numpy)
def intake(tails: Array, heads: Array, flow: Array, size: int) -> Array:
    inflow, outflow = np.zeros(size), np.zeros(size)
    for e in range(flow.size):
        inflow[np.uint64(heads[e])] += flow[e]
        outflow[np.uint64(tails[e])] += flow[e]
    for v in range(size):
        inflow[v] -= outflow[v]
    return inflow
