"""Values for the points that have no weight, for which any feasible value is optimal."""

from typing import Any

import numpy as np

from isocvx.problem.problem import Problem


def settled(problem: Problem, order: Any, x: Any, y: Any, lower: Any, upper: Any) -> Any:
    """A point with a ``y`` keeps it as far as it can. Then each missing value goes midway between
    the greatest value below it and the least above it. Where one of these does not exist, the
    extreme of its connected part stands in.

    The arrays may hold fractions; ``order`` gives their running extremes.
    """
    missing = np.zeros(x.size, bool) if problem.missing is None else problem.missing

    def slack(is_fixed: Any) -> tuple[Any, Any]:
        floor, ceiling = (np.where(is_fixed, x, end) for end in (lower, upper))
        return order.running_max(floor), order.running_min(ceiling)

    if (is_free := (problem.full_weights == 0) & ~missing).any():
        floor, ceiling = slack(problem.full_weights > 0)
        wished = np.minimum(np.maximum(np.where(missing, floor, y), floor), ceiling)
        x = np.where(is_free, order.running_max(wished), x)
    if not missing.any():
        return x
    network = problem.structure.network
    part = network.components(np.ones(network.tails.size, bool))[: x.size]
    known, ends = x[~missing], []
    for running, absent, extreme, other in (
        (order.running_max, -np.inf, np.minimum, np.maximum),
        (order.running_min, np.inf, np.maximum, np.minimum),
    ):
        of_part = np.full(part.max() + 1, -absent, dtype=x.dtype)
        extreme.at(of_part, part[~missing], known)
        of_part[of_part == -absent] = extreme.reduce(known)
        ends.append(other(running(np.where(missing, absent, x)), of_part[part]))
    floor, ceiling = slack(~missing)
    middle = np.where(ends[0] == ends[1], ends[0], ends[0] / 2 + ends[1] / 2)
    return np.where(missing, np.minimum(np.maximum(middle, floor), ceiling), x)
