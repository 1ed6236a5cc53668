"""Multipliers for a reduction: one flow on the order's tight edges and the links together."""

import numpy as np

from isocvx.kkt.certificate import Certificate, Forces, Multipliers
from isocvx.kkt.check import check, least_slopes, links
from isocvx.kkt.check.slopes import of_terms, slopes_at
from isocvx.kkt.search import Checked, flows
from isocvx.order.edge_list import EdgeList
from isocvx.order.graphs import Network
from isocvx.support.types import Floats


def certify(x: Floats, forces: Forces, tol: float) -> Checked:
    """``forces`` has the row's dual and the coupling's residual, but no flows yet."""
    problem, table = forces.reduction.base, forces.reduction.table
    with np.errstate(all="ignore"):
        least, most = links.flow_ranges(forces.reduction, x)
        least = np.where(np.isfinite(least), least, 0.0)
        own, (force, play, _) = of_terms(problem, x), links.smooth_force(x, forces)
        force = force - Network(table.tails, table.heads, x.size).intake(least)
        low = np.where(x == problem.lower, -np.inf, own.low + force - play)
        high = np.where(x == problem.upper, np.inf, own.high + force + play)
        margin = np.zeros(x.size)
        for _ in range(2):
            edges, flow, extra = _route(
                forces, x, most - least, low - margin, own.aim + force, high + margin
            )
            forces = forces._replace(flow=np.clip(least + extra, least, most))
            found = Multipliers(edges, flow, 0 * x, 0 * x)
            slopes = slopes_at(problem, Certificate(x, found, forces))
            found = flows.with_bounds(edges, flow, slopes, x == problem.lower, x == problem.upper)
            certificate = Certificate(x, found, forces)
            verdict = check(problem, certificate, tol)
            if verdict.ok or verdict.worst == np.inf:
                break
            margin = (
                found.rounding
                + links.link_force(x, forces)[1]
                + tol * least_slopes(problem, x, slopes)
            ) / 2
    return Checked(certificate, verdict)


def _route(
    forces: Forces, x: Floats, room: Floats, *limits: Floats
) -> tuple[Network, Floats, Floats]:
    """The order's edges with their flow, and how much of its room each link uses.

    A link with finite room becomes a node that takes exactly that much: from the tail what the
    link carries, and the rest from the head, which gets as much to give.
    """
    structure, (tails, heads, *_) = forces.reduction.base.structure, forces.reduction.table
    network, tight = structure.network, np.flatnonzero(structure.tight(x))
    free, capped = np.flatnonzero(room == np.inf), np.flatnonzero((room > 0) & (room < np.inf))
    nodes = network.size + np.arange(capped.size)
    pairs = np.column_stack(
        [
            np.r_[network.tails[tight], tails[free], tails[capped], heads[capped]],
            np.r_[network.heads[tight], heads[free], nodes, nodes],
        ]
    )
    joint = EdgeList(network.size + capped.size, pairs)
    piece = joint.network.components(np.ones(len(pairs), bool))
    sizes = np.abs(np.nan_to_num(limits, posinf=0.0, neginf=0.0)).max(axis=0)
    caps = np.minimum(
        room[capped], 2 * np.bincount(piece[: x.size], sizes, piece.size)[piece[nodes]]
    )
    given = np.bincount(heads[capped], caps, x.size)
    helpers = np.zeros(network.size - x.size)
    low, aim, high = (np.r_[values - given, helpers, caps] for values in limits)
    carried = flows.route(joint, np.ones(len(pairs), bool), low, aim, high)[1]
    flow, extra = np.zeros(network.tails.size), np.zeros(room.size)
    flow[tight], extra[free], extra[capped], _ = np.split(
        carried, np.cumsum([tight.size, free.size, capped.size])
    )
    return *flows.between_points(structure, flow), extra
