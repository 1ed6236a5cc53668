"""What the active set asks of a loss. A *face* is the set where the active rows are equalities."""

import sys
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isocvx.methods.active_set.constraints import Blocks, Constraints
from isocvx.support.errors import FARTHEST
from isocvx.support.floats import bisect
from isocvx.support.types import EPS, Floats, Ints


class Decision(NamedTuple):
    """Either multipliers that prove ``x`` optimal, or a feasible direction of descent."""

    multipliers: Floats | None = None
    direction: Floats | None = None


class FaceSolver(ABC):
    def __init__(self, constraints: Constraints) -> None:
        self.constraints, self.problem = constraints, constraints.problem
        center, spread = self.problem.units
        self.far = min(FARTHEST * (spread or abs(center) or 1.0) + abs(center), sys.float_info.max)
        self._targets: dict[tuple[bytes, int], float] = {}

    def block_minimum(
        self, rows: Ints, start: float, way: int, is_falling: Callable[[float], bool]
    ) -> float:
        """The nearest best value of a block. It is remembered, as a block may take many steps."""
        if (key := (rows.tobytes(), way)) not in self._targets:
            self._targets[key] = first_rise(is_falling, start, way * self.far)
        return self._targets[key]

    def rounding(self, x: Floats) -> Floats:
        """How far rounding may have left ``x`` from the true minimizer of its face."""
        return 4 * EPS * np.abs(x) + 4 * EPS * np.abs(self.problem.y)

    @abstractmethod
    def minimize(self, x: Floats, blocks: Blocks) -> Floats:
        """The best point with one value for each free block; ``x`` itself if it is one."""

    @abstractmethod
    def slope(self, x: Floats, direction: Floats) -> float:
        """The directional derivative."""

    @abstractmethod
    def multipliers(self, x: Floats, blocks: Blocks) -> Floats:
        """The greatest value that each active row's multiplier takes over all subgradients."""

    @abstractmethod
    def settle(self, x: Floats, blocks: Blocks) -> Decision:
        """Decide whether ``x`` is optimal, using all tight rows and all subgradients."""


def first_rise(is_falling: Callable[[float], bool], start: float, end: float) -> float:
    """The first float after ``start``, towards ``end``, where a convex function stops falling."""
    return float(
        bisect(lambda t: np.array([is_falling(t[0])]), np.array([start]), np.array([end]))[1][0]
    )
