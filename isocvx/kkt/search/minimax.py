"""Multipliers for the Chebyshev loss.

``x`` is optimal when tight edges lead from a worst point that is too low, or a lower bound, to a
worst point that is too high, or an upper bound.
"""

import numpy as np

from isocvx.kernels import graph
from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check.minimax import worst_points
from isocvx.kkt.search.flows import between_points
from isocvx.order.graphs import Network
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats


def along_a_path(problem: Problem, x: Floats) -> Multipliers:
    structure, w = problem.structure, problem.full_weights
    network, tight = structure.network, np.flatnonzero(structure.tight(x))
    flow, (lower, upper) = np.zeros(network.tails.size), np.zeros((2, problem.n))
    too_low, too_high, is_perfect = worst_points(problem, x)
    first, arcs = graph.bucket(network.tails[tight], network.size)
    pairings = [(too_low, too_high), (too_low, x == problem.upper), (x == problem.lower, too_high)]
    for sources, sinks in [] if is_perfect else pairings:
        roots = np.flatnonzero(sources)
        reached, arrival = graph.breadth_first(first, network.heads[tight[arcs]], roots, False)
        ends = reached[reached < problem.n]
        if (ends := ends[sinks[ends]]).size == 0:
            continue
        start = end = ends[np.argmax((w * (x - problem.y))[ends])]
        while arrival[start] >= 0:
            edge = tight[arcs[arrival[start]]]
            flow[edge], start = 1.0, network.tails[edge]
        from_point, to_point = sources is too_low, sinks is too_high
        amount = 1 / ((1 / w[start] if from_point else 0) + (1 / w[end] if to_point else 0))
        flow *= amount
        lower[start], upper[end] = amount * (not from_point), amount * (not to_point)
        break
    return Multipliers(*between_points(structure, flow), lower, upper)


def with_bounds(problem: Problem, x: Floats, edges: Network, flow: Floats) -> Multipliers:
    """The bounds cancel all the intake that they can, and then supply any missing share."""
    intake, w = edges.intake(flow), problem.full_weights
    too_low, too_high, is_perfect = worst_points(problem, x)
    least = np.where(x == problem.upper, -np.inf, intake)
    most = np.where(x == problem.lower, np.inf, intake)
    total, per_weight = np.clip(0.0, least, most), 1 / np.where(w > 0, w, np.inf)
    for sign, wanted, limit in ((-1, too_low, least), (1, too_high, most)):
        missing = 0.0 if is_perfect else max(1 - np.abs(total) @ per_weight, 0.0)
        surplus = np.minimum(np.where(wanted, np.abs(limit - total) * per_weight, 0.0), missing)
        total += sign * w * np.diff(np.minimum(np.cumsum(surplus), missing), prepend=0.0)
    return Multipliers(edges, flow, np.maximum(total - intake, 0), np.maximum(intake - total, 0))
