"""What every kind of order can tell a method or the checker."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from isocvx.kernels import graph
from isocvx.order.graphs import Dag, Forest, Network, Plane
from isocvx.support.errors import TooLargeError
from isocvx.support.types import Bools, Floats, Ints

if TYPE_CHECKING:
    from isocvx.order.chain import Chain

MAX_EDGES = 50_000_000


def edge_budget(n: int) -> int:
    """The most cover pairs worth listing where auxiliary nodes could do with fewer."""
    return 20 * n + 20_000


def refuse_to_list(n: int) -> NoReturn:
    raise TooLargeError(
        f"This order on {n:,} points has more than {MAX_EDGES:,} cover pairs, too many to list. "
        "solve, verify and order.constrain work without the list."
    )


@dataclass(frozen=True, eq=False)
class Structure(ABC):
    """An order on ``n`` points. Subclasses hold plain arrays and derive graphs on first use."""

    n: int

    @property
    @abstractmethod
    def name(self) -> str:
        """A few words for a summary."""

    @abstractmethod
    def _network(self) -> Network: ...

    @abstractmethod
    def reversed(self) -> "Structure": ...

    @cached_property
    def network(self) -> Network:
        return self._network()

    @cached_property
    def dag(self) -> Dag:
        return Dag.of(self.network)

    @cached_property
    def forest(self) -> Forest | None:
        """The edges that multipliers need, if they form a forest."""
        return Forest.of(self.network)

    @property
    def has_cycles(self) -> bool:
        return self.dag.size < self.network.size

    @property
    def chain(self) -> "Chain | None":
        """This order as a chain, if it is one."""
        return None

    @property
    def plane(self) -> Plane | None:
        """This order as a two-dimensional one, if it is known to be."""
        return None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.n,)

    @property
    def positions(self) -> Any:
        """The predictor values or coordinates that the order came from, for plots."""
        return None

    @property
    def least_edges(self) -> int:
        """How many edges it has at least, as far as that is known without listing them."""
        return 0

    def pairs(self) -> Ints:
        """Edges between points alone."""
        if self.least_edges > MAX_EDGES:
            refuse_to_list(self.n)
        return np.column_stack(self.network[:2])

    def has_edges(self, tails: Ints, heads: Ints) -> Bools:
        """Which of these pairs of points may stand as edges. In a plane, all ordered ones may."""
        if (plane := self.plane) is None:
            return np.isin(tails * self.n + heads, self.pairs() @ [self.n, 1])
        below, above = plane.node_of[tails], plane.node_of[heads]
        return (below <= above) & (plane.height[below] <= plane.height[above])

    def incomparable_pair(self) -> tuple[int, int]:
        """Two points that show this is not a chain."""
        node_of, node = self.dag.node_of, self.dag.gaps()[0]
        i, j = sorted(int(np.argmax(node_of == v)) for v in (node, node + 1))
        return i, j

    def argmax_below(self, values: Floats) -> Ints:
        """For each point, the point at or below it that has the greatest value."""
        return self._best_reaching(values, upward=True)

    def argmin_above(self, values: Floats) -> Ints:
        """For each point, the point at or above it that has the least value."""
        return self._best_reaching(-values, upward=False)

    def running_max(self, values: Floats) -> Floats:
        """The least isotonic vector that is nowhere below ``values``."""
        return values[self.argmax_below(values)]

    def running_min(self, values: Floats) -> Floats:
        """The greatest isotonic vector that is nowhere above ``values``."""
        return values[self.argmin_above(values)]

    def with_auxiliaries(self, x: Floats, from_below: bool = True) -> Floats:
        """Extend ``x`` to the auxiliaries: each takes the greatest value below, or the least
        above."""
        if self.network.size == self.n:
            return x
        blanks = np.full(self.network.size - self.n, -np.inf if from_below else np.inf)
        spread = self.running_max if from_below else self.running_min
        return np.concatenate([x, spread(np.concatenate([x, blanks]))[self.n :]])

    def holds(self, x: Floats) -> bool:
        """Whether ``x`` keeps the order."""
        whole, (tails, heads, _) = self.with_auxiliaries(x), self.network
        return bool(np.all(whole[tails] <= whole[heads]))

    def tight(self, x: Floats, slack: Any = 0.0) -> Bools:
        """The edges of the network whose ends are equal, if each may move by its ``slack``."""
        highest = self.with_auxiliaries(x + slack if np.any(slack) else x)
        lowest = self.with_auxiliaries(x - slack if np.any(slack) else x, from_below=False)
        return lowest[self.network.heads] <= highest[self.network.tails]

    def blocks(self, x: Floats, slack: Any = 0.0) -> Ints:
        """A label for each point, shared by points that a path of tight edges connects."""
        return self.network.components(self.tight(x, slack))[: self.n]

    def _best_reaching(self, values: Floats, upward: bool) -> Ints:
        node_of, first, heads = self.dag
        return graph.best_reaching(first, heads, node_of[: values.size], values, upward)
