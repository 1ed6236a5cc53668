"""Losses that are not convex, from their formulas; and searches that share no code with isocvx."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, maximum_flow

import isocvx as iso


def tukey(c):
    def value(x, y):
        return c**2 / 6 * (1 - (1 - np.minimum(((x - y) / c) ** 2, 1)) ** 3)

    return iso.Tukey(c), value, lambda x, y: (x - y) * (1 - np.minimum(((x - y) / c) ** 2, 1)) ** 2


def cauchy(c):
    def value(x, y):
        return c**2 / 2 * np.log1p(((x - y) / c) ** 2)

    return iso.Cauchy(c), value, lambda x, y: c**2 * (x - y) / (c**2 + (x - y) ** 2)


def welsch(c):
    def value(x, y):
        return -(c**2) / 2 * np.expm1(-(((x - y) / c) ** 2))

    def slope(x, y):
        return (x - y) * np.exp(-(((x - y) / c) ** 2))

    return iso.Elementwise(value, slope, convex=False), value, slope


ROBUST = {"tukey": tukey, "cauchy": cauchy, "welsch": welsch}


def spoilt(random, trend, kind):
    """Noise of 0.5, and a third of the data wild."""
    y = trend + 0.5 * random.normal(size=trend.shape)
    wild = {
        "huge": 1e6 * y,
        "near": random.uniform(y.min() - 5, y.max() + 5, y.shape),
        "shifted": y + 3,
    }[kind]
    return np.where(random.random(y.shape) < 1 / 3, wild, y)


def fine_levels(places, parts):
    """All these places, and this many steps in each gap between them."""
    places = np.unique(places[np.isfinite(places)])
    steps = np.arange((places.size - 1) * parts + 1) / parts
    return np.interp(steps, np.arange(places.size), places)


def least_on_a_tree(costs, parent):
    """``costs[v, k]`` is that of level ``k``. No point is below its parent, which comes first."""
    costs, total = costs.copy(), 0.0
    for v in range(len(costs) - 1, -1, -1):
        from_here = np.minimum.accumulate(costs[v, ::-1])[::-1]
        if parent[v] < 0:
            total += from_here[0]
        else:
            costs[parent[v]] += from_here
    return total


def least_by_a_flow(costs, edges):
    """The cost of a feasible labelling, which is the least but for rounding to whole capacities.
    An infinite cost forbids a label."""
    (n, count), is_allowed = costs.shape, np.isfinite(costs)
    excess = costs - costs.min(axis=1, keepdims=True)
    scale = 1e9 / (n + 1) / (excess.max(axis=1, where=is_allowed, initial=0.0).sum() or 1.0)
    whole = np.where(is_allowed, np.rint(scale * np.where(is_allowed, excess, 0)), 1e9 / n)
    # Each point is a path from the source to the sink. Its label is the arc that is cut.
    node = np.arange(n * (count + 1)).reshape(n, -1) + 2
    node[:, 0], node[:, -1] = 0, 1
    tails = np.r_[node[:, :-1].ravel(), node[:, 2:-1].ravel(), node[edges[:, 0], 1:-1].ravel()]
    heads = np.r_[node[:, 1:].ravel(), node[:, 1:-2].ravel(), node[edges[:, 1], 1:-1].ravel()]
    capacities = np.r_[whole.ravel(), np.full(tails.size - whole.size, 1e9)]
    graph = sparse.csr_matrix((capacities, (tails, heads)), (node.size + 2,) * 2)
    graph = graph.minimum(1e9).astype(np.int32)
    room = (graph - maximum_flow(graph, 0, 1).flow) > 0
    label = np.isin(node[:, 1:-1], breadth_first_order(room, 0)[0]).sum(axis=1)
    assert np.all(label[edges[:, 0]] <= label[edges[:, 1]])
    return costs[np.arange(n), label].sum()


def kkt_faults(fit, slopes, nearby, lower=-np.inf, upper=np.inf):
    """``slopes(x)`` are the weighted ones. They may be taken within ``nearby`` of the fit."""
    x, (tails, heads), flow = fit.x.ravel(), fit.edges.T, fit.multipliers
    low, high = fit.lower_multipliers.ravel(), fit.upper_multipliers.ravel()
    total = np.bincount(heads, flow, x.size) - np.bincount(tails, flow, x.size) + low - high
    found = np.array([slopes(x + way * nearby) for way in (-1, 0, 1)])
    rounding = 1e-9 * np.abs(found).max()
    i, j = fit.order.edges.T
    holds = {
        "feasibility": np.all(x[i] <= x[j]) and np.all((lower <= x) & (x <= upper)),
        "signs": np.r_[flow, low, high].min() >= 0,
        "slackness": not (
            flow[x[tails] < x[heads]].any() or low[x > lower].any() or high[x < upper].any()
        ),
        "balance": np.all(found.min(axis=0) - rounding <= total)
        and np.all(total <= found.max(axis=0) + rounding),
    }
    return [name for name, is_true in holds.items() if not is_true]
