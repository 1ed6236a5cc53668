"""A point beside a fit that meets its constraints on differences exactly."""

from collections import defaultdict
from typing import Any

import numpy as np

from isocvx.expressions.parts import Differences
from isocvx.kkt.proof.supersolutions import MISS
from isocvx.problem.problem import Problem
from isocvx.support.rationals import Rationals, as_rationals
from isocvx.support.types import Floats, Ints

LAPS = 50  # changes for each constraint, after which a cycle of them is taken to have no solution


def is_plainly_feasible(problem: Problem, table: Differences) -> bool:
    """Given a fit that keeps the order and the bounds. Each gap of a chain can be set by itself,
    and a common shift then meets the bounds of one side."""
    if not np.any(table.weight == np.inf):
        return True
    gaps, sides = problem.gaps, sum(bool(np.isfinite(bound).any()) for bound in problem.box)
    return gaps is not None and bool(np.all(gaps.least <= gaps.most)) and sides < 2


def feasible_point(problem: Problem, table: Differences, x: Floats) -> Rationals | None:
    """With the order's auxiliaries. None if there is none, or none was found.

    ``x`` keeps the order and the bounds. Points are raised until each constraint holds. Then those
    above their upper bounds are lowered, with all that they hold down. A feasible point is never
    passed on the way down, so the lower bounds hold if there is one.
    """
    network, whole = problem.structure.network, problem.structure.with_auxiliaries(x)
    point, is_hard = as_rationals(whole), table.weight == np.inf
    if not is_hard.any():
        return point
    tails, heads = (
        np.r_[network.tails, table.tails[is_hard]],
        np.r_[network.heads, table.heads[is_hard]],
    )
    steps = np.r_[np.zeros(network.tails.size), table.step[is_hard]]
    lower, upper = (as_rationals(np.broadcast_to(bound, x.size)) for bound in problem.box)
    if not _raise(point, whole, tails, heads, steps):
        return None
    if np.any(point[: x.size] > upper):
        point[: x.size] = np.minimum(point[: x.size], upper)
        if not _raise(point := -point, -whole, heads, tails, steps):
            return None
        point = -point
    return point if np.all(point[: x.size] >= lower) else None


def point_on_the_face(problem: Problem, table: Differences, x: Floats) -> Rationals | None:
    """One at which all that is tight to rounding is tight exactly."""
    tails, heads, size = problem.structure.network
    if size > x.size:
        return None
    short, is_tight = np.abs(table.shortfall(x)), problem.structure.tight(x)
    at = (short <= MISS * np.abs(x).max()) & ~table.is_quadratic
    parts = [
        table,
        Differences(table.tails[at], table.heads[at], table.step[at], np.inf),
        Differences(table.heads[at], table.tails[at], -table.step[at], np.inf),
        Differences(heads[is_tight], tails[is_tight], 0.0, np.inf),
    ]
    lower, upper = (
        np.where(x == problem.upper, x, problem.lower),
        np.where(x == problem.lower, x, problem.upper),
    )
    return feasible_point(problem.changed(lower=lower, upper=upper), Differences.joined(parts), x)


def _raise(point: Rationals, rough: Floats, tails: Ints, heads: Ints, steps: Floats) -> bool:
    """Bellman and Ford's method. It takes the constraints in the sequence in which a change
    travels: upwards along the positive steps, and downwards along the negative ones."""
    ranked = np.lexsort((np.where(steps >= 0, rough[tails], -rough[tails]), steps < 0))
    rows: list[Any] = list(
        zip(
            tails[ranked].tolist(), heads[ranked].tolist(), as_rationals(steps[ranked]), strict=True
        )
    )
    leaving, budget = defaultdict(list), LAPS * len(rows)
    for row in rows:
        pending = [row]
        leaving[row[0]].append(row)
        while pending:
            i, j, step = pending.pop()
            if (least := point[i] + step) > point[j]:
                point[j], budget = least, budget - 1
                pending += leaving[j]
            if budget < 0:
                return False
    return True
