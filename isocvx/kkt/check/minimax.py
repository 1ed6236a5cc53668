"""The subgradients of the Chebyshev loss."""

import numpy as np

from isocvx.kkt.certificate import Multipliers, total_of, total_rounding
from isocvx.kkt.check.constants import PLACE, ROUNDING
from isocvx.kkt.check.findings import found
from isocvx.kkt.check.slopes import Slopes
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools, Floats


def worst_points(
    problem: Problem, x: Floats, reach: Floats | float = 0.0
) -> tuple[Bools, Bools, bool]:
    """Those that have the greatest error and are too low; too high; and whether it is zero."""
    w, r = problem.full_weights, problem.y - x
    reach = reach + PLACE * np.abs(x) + PLACE * np.abs(problem.y)
    surely = np.max(w * (np.abs(r) - reach))
    too_low, too_high = ((w * (way * r + reach) >= surely) & (w > 0) for way in (1, -1))
    return too_low, too_high, bool(surely <= 0)


def slopes(problem: Problem, x: Floats, multipliers: Multipliers) -> Slopes:
    """A mixture of ``w * sign(x - y)`` over the worst points: the one nearest to what the
    multipliers add up to."""
    total, rounding = total_of(multipliers), total_rounding(multipliers)
    too_low, too_high, is_perfect = worst_points(problem, x)
    aim = np.where(np.where(total < 0, too_low, too_high) & (np.abs(total) > rounding), total, 0.0)
    mass = np.sum(np.abs(aim) / np.where(aim != 0, problem.full_weights, 1.0))
    if mass == 0 and not is_perfect:
        message = "The multipliers do not give a subgradient: they load none of the worst points."
        return Slopes(aim, aim, aim, found(1.0, "multipliers", message))
    aim = aim / (max(mass, 1.0) if is_perfect else mass)
    return Slopes(aim - ROUNDING * np.abs(aim), aim, aim + ROUNDING * np.abs(aim))
