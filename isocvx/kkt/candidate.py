"""A candidate ``x``, with the ruler that it is measured by."""

from functools import cached_property

import numpy as np

from isocvx.losses.terms import TINY
from isocvx.order.batch import Batch
from isocvx.problem.problem import Problem
from isocvx.support.floats import typical
from isocvx.support.types import EPS, Bools, Floats

POLE_REACH = 1e3  # the greatest scale, in multiples of the distance to a pole of the loss


class Candidate:
    """Each ``x[i]`` may be off by ``slack[i]``: ``tol`` times its ``scale``, plus rounding.

    The scale follows the spread of the data, so neither a change of units nor a shift changes
    a verdict. An outlier widens its own scale and no other point's.

    Where the loss is smooth, an error of ``leeway`` costs only ``leeway**2``, and is allowed too.
    """

    def __init__(
        self,
        problem: Problem,
        x: Floats,
        tol: float,
        leeway: float = 0.0,
        precision: float = 4 * EPS,
    ) -> None:
        self.problem, self.x, self.tol, self.leeway = problem, x, tol, leeway
        self.center, self.spread = _frame(problem, x)
        self.clearance = _clearance(problem, x)
        self.scale = _scales(problem, x, self.center, self.spread)
        if self.clearance is not None:
            self.scale = np.minimum(self.scale, POLE_REACH * np.maximum(self.clearance, TINY))
        self.rounding = precision * np.abs(x)
        self.slack = tol * self.scale + self.rounding

    @cached_property
    def at_lower(self) -> Bools:
        return self.x - self.problem.lower <= self.slack

    @cached_property
    def at_upper(self) -> Bools:
        return self.problem.upper - self.x <= self.slack

    def tight(self, exactly: bool = False) -> Bools:
        """The edges of the order's network whose ends are equal, up to the slack or to rounding."""
        structure, slack = self.problem.structure, self.rounding if exactly else self.slack
        highest = structure.with_helpers(self.x + slack)
        lowest = structure.with_helpers(self.x - slack, from_below=False)
        return lowest[structure.network.heads] <= highest[structure.network.tails]


def _frame(problem: Problem, x: Floats) -> tuple[float, float]:
    center, spread = problem.units
    size = (
        float(np.abs(x).max(initial=0.0))
        if spread == 0 or not problem.loss.traits.least_at_y
        else 0.0
    )
    if problem.has_y and problem.loss.traits.least_at_y:
        return center, spread or max(abs(center), size) or 1.0
    # A user's loss may put x on another scale than y, as a log link does.
    middle = float(np.median(x)) if x.size else 0.0
    own = typical(np.abs(x - middle))
    if spread > 0:
        return middle, max(own, min(max(size, 1e-3 * spread), spread))
    return middle, max(own, min(size, 1.0)) or min(problem.reach, 1.0)


def _scales(problem: Problem, x: Floats, center: float, spread: float) -> Floats:
    """The spread, or a point's distance from the nearest feasible center if that is greater."""
    batch = problem.structure
    if not (isinstance(batch, Batch) and problem.loss.traits.least_at_y and x.size):
        return np.maximum(np.abs(x - np.clip(center, *problem.limits)), spread)
    rows = np.sort(batch.take(problem.y), axis=1)  # each copy is a problem of its own
    centers, ranges = rows[:, rows.shape[1] // 2], rows[:, -1] - rows[:, 0]
    spreads = np.where(ranges > 0, np.minimum(ranges, spread), spread)
    centers, spreads = (batch.put(np.repeat(v, rows.shape[1])) for v in (centers, spreads))
    return np.maximum(np.abs(x - np.clip(centers, *problem.limits)), spreads)


def _clearance(problem: Problem, x: Floats) -> Floats | None:
    """Each point's distance from an end of its domain at which its term is infinite."""
    clearance = None
    for sign, end in (
        zip((1, -1), problem.terms.domain, strict=True) if problem.is_separable and x.size else ()
    ):
        if np.isfinite(end).any():
            is_pole = np.isinf(problem.terms.values(np.where(np.isfinite(end), end, x)))
            distance = np.where(is_pole, sign * (x - end), np.inf)
            clearance = distance if clearance is None else np.minimum(clearance, distance)
    return clearance
