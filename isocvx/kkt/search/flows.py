"""Find Lagrange multipliers for a given ``x``, as a flow along its tight edges."""

from typing import Any

import numpy as np

from isocvx.kernels import graph, pseudoflow, routing, trees
from isocvx.kkt.certificate import Multipliers, flow_rounding
from isocvx.kkt.check.slopes import Slopes
from isocvx.order.graphs import Network
from isocvx.order.grid import Grid
from isocvx.order.structure import Structure
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools, Floats, Ints


def balancing(
    problem: Problem, x: Floats, slopes: Slopes, margin: Floats | float = 0.0
) -> Multipliers:
    """Multipliers that add up to a subgradient, if any do. An active bound takes up any excess."""
    structure, at_lower, at_upper = problem.structure, x == problem.lower, x == problem.upper
    low, high = slopes.low - margin, slopes.high + margin
    low[at_lower], high[at_upper] = -np.inf, np.inf
    edges, flow = route(structure, structure.tight(x), low, slopes.aim, high)
    return with_bounds(edges, flow, slopes, at_lower, at_upper)


def along_a_forest(
    problem: Problem, x: Floats, slopes: Slopes, parent: Ints | None
) -> Multipliers | None:
    """A first try in linear time: a flow on the forest that a method has handed over, or that the
    sweep of a table finds. It is None if there is no such forest."""
    structure, nowhere = problem.structure, np.zeros(1, bool)
    is_table = isinstance(structure, Grid) and structure.is_table
    if (parent is None and not is_table) or problem.has_bounds:
        return None
    tight = structure.tight(x)
    flow = _on_forest(structure, tight, slopes[:3], parent)
    return with_bounds(structure.network, flow, slopes, nowhere, nowhere)


def _on_forest(structure: Any, tight: Bools, limits: Any, parent: Ints | None = None) -> Floats:
    if parent is None:
        (rows, columns), upright = structure.long_axes, structure.upright
        down, right = np.split(tight, [(rows - 1) * columns])
        ways = upright(right, (rows, columns - 1)), upright(down, (rows - 1, columns))
        points = upright(np.arange(structure.n))
        parent, sequence = (
            routing.sweep_grid(upright(limits[1]), *ways, points),
            points[::-1].ravel(),
        )
    else:
        sequence = trees.parents_first(parent)
    (tails, heads, _), edges = structure.network, np.full((2, parent.size + 1), -1)
    routing.mark_forest(tails, heads, parent, edges)
    return routing.route_forest((sequence, parent, edges[0], edges[1]), tight, *limits)


def with_bounds(
    edges: Network, flow: Floats, slopes: Slopes, at_lower: Bools, at_upper: Bools
) -> Multipliers:
    """Add what the active bounds must, to make the edges' intake a subgradient."""
    lower, upper = np.zeros(edges.size), np.zeros(edges.size)
    if at_lower.any() or at_upper.any():
        intake = edges.intake(flow)
        lower = np.where(at_lower & (intake < slopes.low), slopes.aim - intake, 0.0)
        upper = np.where(at_upper & (intake > slopes.high), intake - slopes.aim, 0.0)
    return Multipliers(edges, flow, lower, upper)


def between_points(structure: Structure, flow: Floats) -> tuple[Network, Floats]:
    """The flow with the auxiliaries taken out. If there are any, only loaded pairs are listed."""
    network, n = structure.network, structure.n
    if network.size == n:
        return network, flow
    loaded = np.flatnonzero(flow > 0)
    first, rows = graph.bucket(network.tails[loaded], network.size)
    rows = loaded[rows]
    tails, heads, amounts = graph.bypass_auxiliaries(first, network.heads[rows], flow[rows], n)
    return Network(tails, heads, n), amounts


def route(
    structure: Structure, tight: Bools, low: Floats, aim: Floats, high: Floats
) -> tuple[Network, Floats]:
    """A flow between points, on tight edges, with intakes in ``[low, high]`` if there is one."""
    if not tight.size:
        return structure.network, np.zeros(0)
    limits, auxiliaries = (low, aim, high), structure.network.size - structure.n
    if auxiliaries:
        low, aim, high = (np.pad(values, (0, auxiliaries)) for values in limits)
    if structure.forest is not None:
        flow = routing.route_forest(tuple(structure.forest), tight, low, aim, high)  # type: ignore[arg-type]
    else:
        flow, first = np.zeros(tight.size), _first_flow(structure, tight, aim)
        is_best = isinstance(structure, Grid) and structure.is_table  # for the aim
        flow[tight] = _mended(
            structure.network.only(tight), first, low, None if is_best else aim, high
        )
    edges, flow = between_points(structure, flow)
    return edges, _mended(
        edges, flow, *limits
    ) if auxiliaries else flow  # for an auxiliary's rounding


def _mended(
    network: Network, flow: Floats, low: Floats, aim: Floats | None, high: Floats
) -> Floats:
    """The derivative comes first, so that the limits serve for kinks and rounding only. They come
    again, since a small flow can be lost beside a huge one."""
    arcs = pieces = None
    for target, flip in ([] if aim is None else [(aim, 0)]) + [(high, 0), (low, 1)] * 4:
        intake, rounding = network.intake(flow), flow_rounding(network, flow) / 2
        if np.all((low - rounding <= intake) & (intake <= high + rounding)):
            break
        excess = (intake - target) * (1 - 2 * flip)
        excess = np.where(excess > rounding, excess, np.minimum(excess, 0.0))
        if np.any(excess > 0):
            first, heads, ids = arcs = arcs or network.arcs()
            starts, members = pieces = pieces or _pieces(network)
            directed = first[:-1], first[1:], heads, ids ^ 1 if flip else ids
            pseudoflow.move_excess(members, starts, directed, excess, flow)
    return flow


def _pieces(network: Network) -> tuple[Ints, Ints]:
    piece = network.components(np.ones(network.tails.size, bool))
    return graph.bucket(piece, int(piece.max()) + 1)


def _first_flow(structure: Structure, tight: Bools, aim: Floats) -> Floats:
    """A greedy flow on the tight edges, in linear time."""
    if isinstance(structure, Grid) and structure.is_table:
        return _on_forest(structure, tight, (aim, aim, aim))[tight]
    network = structure.network.only(tight)
    first, by_tail = graph.bucket(network.tails, network.size)
    sequence = graph.bucket(structure.dag.node_of, structure.dag.size)[1]
    flow = np.empty(by_tail.size)
    flow[by_tail] = routing.sweep_upward(sequence, first, network.heads[by_tail], aim)
    return flow
