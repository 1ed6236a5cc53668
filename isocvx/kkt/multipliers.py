"""Find Lagrange multipliers for a given ``x``, as a flow along its tight edges."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.kernels import graph, pseudoflow, routing
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.intervals import Intervals
from isocvx.order.graphs import Network
from isocvx.order.grid import Grid
from isocvx.order.structure import Structure
from isocvx.support.types import EPS, Bools, Floats


@dataclass(frozen=True, eq=False)
class Multipliers:
    """One multiplier for each edge between points, each bound and each named constraint."""

    edges: Network
    flow: Floats
    lower: Floats
    upper: Floats
    duals: Mapping[Hashable, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, structure: Structure, flow: Floats, lower: Floats, upper: Floats, duals: Any = None
    ) -> "Multipliers":
        """From a flow on the order's network, which may pass through helpers."""
        return cls(*between_points(structure, flow), lower, upper, duals or {})

    @cached_property
    def intake(self) -> Floats:
        return self.edges.intake(self.flow)

    @cached_property
    def subgradient(self) -> Floats:
        return self.intake + self.lower - self.upper

    @property
    def traffic(self) -> Floats:
        """The size of the terms in each entry of the subgradient, which may cancel."""
        through = 2 * np.bincount(self.edges.tails, np.abs(self.flow), self.edges.size)
        return through + np.abs(self.lower) + np.abs(self.upper)


def between_points(structure: Structure, flow: Floats) -> tuple[Network, Floats]:
    """The flow with the helpers taken out. If there are any, only loaded pairs are listed."""
    network, n = structure.network, structure.n
    if network.size == n:
        return network, flow
    loaded = np.flatnonzero(flow > 0)
    first, rows = graph.bucket(network.tails[loaded], network.size)
    rows = loaded[rows]
    tails, heads, amounts = graph.bypass_helpers(first, network.heads[rows], flow[rows], n)
    return Network(tails, heads, n), amounts


def allowed_intakes(candidate: Candidate, intervals: Intervals) -> tuple[Floats, Floats]:
    """The range of ``A.T @ multipliers`` at each node. An active bound takes up any excess."""
    margin = candidate.tol / 2 * np.maximum(np.abs(intervals.aim), intervals.unit)
    low, high = intervals.low - margin, intervals.high + margin
    low[candidate.at_lower], high[candidate.at_upper] = -np.inf, np.inf
    structure = candidate.problem.structure
    return _with_helpers(structure, low), _with_helpers(structure, high)


def _with_helpers(structure: Structure, values: Floats) -> Floats:
    helpers = structure.network.size - structure.n
    return np.pad(values, (0, helpers)) if helpers else values


def bound_multipliers(
    candidate: Candidate, intervals: Intervals, intake: Floats
) -> tuple[Floats, Floats]:
    """What the active bounds must add to the edges' intake to make it a subgradient."""
    lower, upper = np.zeros((2, intake.size))
    held = np.flatnonzero(candidate.at_lower & (intake < intervals.low))
    lower[held] = intervals.aim[held] - intake[held]
    held = np.flatnonzero(candidate.at_upper & (intake > intervals.high))
    upper[held] = intake[held] - intervals.aim[held]
    return lower, upper


def route(structure: Structure, tight: Bools, low: Floats, aim: Floats, high: Floats) -> Floats:
    """A flow on the tight edges whose intakes lie in ``[low, high]``, if there is one.

    If there is none, the flow still does all it can, so what it cannot reach is a witness.
    """
    aim = _with_helpers(structure, aim)
    if structure.forest is not None:
        return routing.route_forest(tuple(structure.forest), tight, low, aim, high)  # type: ignore[arg-type]
    network, flow = structure.network.only(tight), np.zeros(tight.size)
    carried = _first_flow(structure, tight, aim)
    intake = network.intake(carried)
    if np.any(intake > high) or np.any(intake < low):
        first, heads, ids = network.arcs()
        # The natural subgradient comes first, so that the slack is used for rounding only. The
        # limits come twice, since a small flow can be lost beside a huge one.
        for target, flip in ((aim, 0), (high, 0), (low, 1), (high, 0), (low, 1)):
            excess = (network.intake(carried) - target) * (1 - 2 * flip)
            if not np.any(excess > 0):
                continue
            arcs = (first[:-1], first[1:], heads, ids ^ flip)
            pseudoflow.move_excess(arcs, excess, carried, pseudoflow.new_forest(network.size))
            rounding = 64 * EPS * carried.max(initial=0)
            if target is high and np.any(excess > 2 * (high - aim) + rounding):
                break
    flow[tight] = carried
    return flow


def _first_flow(structure: Structure, tight: Bools, aim: Floats) -> Floats:
    """A greedy flow on the tight edges, in linear time."""
    if isinstance(structure, Grid) and len(structure.long_axes) == 2:
        rows, columns = structure.long_axes
        way = slice(None, None, 1 if structure.increasing else -1)
        down, right = (part[way].copy() for part in np.split(tight, [(rows - 1) * columns]))
        right, down = routing.sweep_grid(
            aim[way].copy().reshape(rows, columns),
            right.reshape(rows, -1),
            down.reshape(-1, columns),
        )
        return np.concatenate([down.ravel()[way], right.ravel()[way]])[tight]
    network = structure.network.only(tight)
    first, by_tail = graph.bucket(network.tails, network.size)
    sequence = graph.bucket(structure.dag.node_of, structure.dag.size)[1]
    flow = np.empty(by_tail.size)
    flow[by_tail] = routing.sweep_upward(sequence, first, network.heads[by_tail], aim)
    return flow
