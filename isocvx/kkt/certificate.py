"""The numbers that a search hands to the check. None of them is trusted."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isocvx.kernels.routing import traffic
from isocvx.order.graphs import Network
from isocvx.support.types import EPS, Floats

if TYPE_CHECKING:
    from isocvx.kkt.check.slopes import Support


@dataclass(frozen=True, eq=False)
class Multipliers:
    """One multiplier for each edge between points, and for each point's two bounds."""

    edges: Network
    flow: Floats
    lower: Floats
    upper: Floats

    @cached_property
    def subgradient(self) -> Floats:
        return self.edges.intake(self.flow) + self.lower - self.upper

    @cached_property
    def rounding(self) -> Floats:
        """How far each entry of the subgradient may be off, as a sum of floats that cancel."""
        return flow_rounding(self.edges, self.flow) + 4 * EPS * np.abs(self.lower + self.upper)


def flow_rounding(edges: Network, flow: Floats) -> Floats:
    """``4 + degree`` roundings of all that enters or leaves each node."""
    if not flow.size:
        return np.zeros(edges.size)
    rounding, degree = traffic(edges.tails, edges.heads, flow, edges.size)
    return (4 + degree) * rounding


class Certificate(NamedTuple):
    """``support`` says how the subgradient is made up, where the loss's formula does not."""

    x: Floats
    multipliers: Multipliers
    support: "Support | None" = None
