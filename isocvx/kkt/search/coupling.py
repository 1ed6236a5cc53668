"""Multipliers under a coupling: one flow on the tight edges and the differences together."""

from dataclasses import replace

import numpy as np

from isocvx.kernels.balance import exact_totals
from isocvx.kkt.certificate import Certificate, CouplingDuals, flow_rounding
from isocvx.kkt.check import Checked, chain, check, least_slopes
from isocvx.kkt.check.coupling import multiplier_ranges, whole_gradient
from isocvx.kkt.check.slopes import of_terms
from isocvx.kkt.check.subgradients import slopes_at
from isocvx.kkt.search import flows
from isocvx.order.edge_list import EdgeList
from isocvx.order.graphs import Network
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats


def certify(problem: Problem, x: Floats, duals: CouplingDuals, tol: float) -> Checked:
    """``duals`` has all but the multipliers of the differences."""
    assert problem.coupling is not None
    with np.errstate(all="ignore"):
        if quick := chain.check(problem, x, tol, duals):
            return quick
        table, at_bounds = problem.coupling.table, (x == problem.lower, x == problem.upper)
        least, most = multiplier_ranges(table, x)
        least = np.where(np.isfinite(least), least, 0.0)
        rest, rounding, _, _, reach = whole_gradient(problem.coupling, duals, x)
        own = of_terms(problem, x, reach)
        rest = rest + exact_totals(np.r_[table.tails, table.heads], np.r_[least, -least], x.size)
        low = np.where(at_bounds[0], -np.inf, own.low + rest - rounding)
        high = np.where(at_bounds[1], np.inf, own.high + rest + rounding)
        margin = np.zeros(x.size)
        for _ in range(2):
            limits = low - margin, own.aim + rest, high + margin
            edges, flow, extra = _route(problem, x, most - least, *limits)
            duals = replace(duals, flow=(carried := np.clip(least + extra, least, most)))
            slopes = slopes_at(problem, x, duals)
            found = flows.with_bounds(edges, flow, slopes, *at_bounds)
            checked = check(problem, Certificate(x, found, duals), tol)
            if checked.ok or checked.verdict.worst == np.inf:
                break
            margin = found.rounding + flow_rounding(Network(*table[:2], x.size), carried)
            margin = (margin + tol * least_slopes(problem, x, slopes)) / 2
    return checked


def _route(
    problem: Problem, x: Floats, capacity: Floats, *limits: Floats
) -> tuple[Network, Floats, Floats]:
    """The order's edges with their flow, and how much of its capacity each difference uses.

    A difference with finite capacity becomes a node that takes exactly that much: from the tail
    what the difference carries, and the rest from the head, which gets as much to give.
    """
    assert problem.coupling is not None
    structure, (tails, heads, *_) = problem.structure, problem.coupling.table
    network, tight = structure.network, np.flatnonzero(structure.tight(x))
    free, capped = (
        np.flatnonzero(capacity == np.inf),
        np.flatnonzero((capacity > 0) & (capacity < np.inf)),
    )
    nodes = network.size + np.arange(capped.size)
    pairs = np.column_stack(
        [
            np.r_[network.tails[tight], tails[free], tails[capped], heads[capped]],
            np.r_[network.heads[tight], heads[free], nodes, nodes],
        ]
    )
    if tails.size == 0:
        return *flows.route(structure, structure.tight(x), *limits), capacity
    joint = EdgeList(network.size + capped.size, pairs)
    piece = joint.network.components(np.ones(len(pairs), bool))
    sizes = np.abs(np.nan_to_num(limits, posinf=0.0, neginf=0.0)).max(axis=0)
    caps = np.minimum(
        capacity[capped], 2 * np.bincount(piece[: x.size], sizes, piece.size)[piece[nodes]]
    )
    given = np.bincount(heads[capped], caps, x.size)
    auxiliaries = np.zeros(network.size - x.size)
    low, aim, high = (np.r_[values - given, auxiliaries, caps] for values in limits)
    carried = flows.route(joint, np.ones(len(pairs), bool), low, aim, high)[1]
    flow, extra = np.zeros(network.tails.size), np.zeros(capacity.size)
    flow[tight], extra[free], extra[capped], _ = np.split(
        carried, np.cumsum([tight.size, free.size, capped.size])
    )
    return *flows.between_points(structure, flow), extra
