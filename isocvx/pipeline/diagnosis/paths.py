"""A conflict between two bounds, along a path of the order. It needs only comparisons."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from isocvx.expressions import affine
from isocvx.losses.terms import pick
from isocvx.pipeline.diagnosis.entries import Selection, key_of
from isocvx.problem.problem import Problem
from isocvx.support.types import Ints


def conflict_between(problem: Problem, i: int, j: int) -> tuple[list[Selection], bool]:
    """Point ``i`` is held above what point ``j`` may be, but is at or below it in the order. The
    result is irreducible, and comes with whether the loss's domain takes part.

    The path is cut down until no other two of its points clash.
    """
    points, rows = _shortest_path(problem, i, j)
    floor, ceiling = (end[points] for end in problem.finite_domain)
    low = np.maximum(pick(problem.lower, points), floor)
    high = np.minimum(pick(problem.upper, points), ceiling)
    first, last = 0, points.size - 1
    if (clashes := np.maximum.accumulate(low) > high).any():  # else only fractions show the clash
        last = int(np.argmax(clashes))
        first = int(np.flatnonzero(low[: last + 1] > high[last])[-1])
    needs_lower = not floor[first] > high[last]
    needs_upper = not (low if needs_lower else floor)[first] > ceiling[last]
    found = [bounds(problem, "lower", points[[first]])] * needs_lower
    if first < last:
        rows = np.sort(rows[first:last])
        tails, heads = (affine.unknowns(ends + 1) for ends in problem.order.edges[rows].T)
        found.append(Selection(key_of("order", problem), rows, affine.minus(tails, heads)))
    found += [bounds(problem, "upper", points[[last]])] * needs_upper
    return found, not (needs_lower and needs_upper)


def bounds(problem: Problem, name: str, points: Ints) -> Selection:
    limits = np.broadcast_to(getattr(problem, name), problem.n)[points]
    excess = affine.minus(affine.unknowns(points + 1), affine.constant(limits))
    return Selection(key_of(name, problem), points, -excess if name == "lower" else excess)


def _shortest_path(problem: Problem, i: int, j: int) -> tuple[Ints, Ints]:
    """Its points, and the rows of ``order.edges`` between them."""
    n, edges = problem.n, problem.order.edges
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), (n, n))
    before, points = breadth_first_order(graph, i)[1].tolist(), [int(j)]
    while points[-1] != i:
        points.append(before[points[-1]])
    path, (keys, rows) = np.array(points[::-1]), np.unique(edges @ [n, 1], return_index=True)
    return path, rows[np.searchsorted(keys, path[:-1] * n + path[1:])]
