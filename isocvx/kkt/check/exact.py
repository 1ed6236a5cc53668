"""The check in exact fractions: the textbook conditions, with no tolerance."""

from fractions import Fraction
from typing import Any

import numpy as np

from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check.findings import Finding, Verdict, found, worst
from isocvx.problem.rational import RationalProblem
from isocvx.support.rationals import Rationals, float_above


def _greatest(excess: Rationals, kind: str, explain: Any) -> Finding:
    """``explain(k)`` gives a message, and the points that it concerns."""
    if not (excess > 0).any():
        return Finding()
    k = int(np.argmax(excess))
    return found(float_above(excess[k]), kind, *explain(k))


def check(problem: RationalProblem, x: Rationals, given: Multipliers) -> Verdict:
    (tails, heads, _), order = given.edges, problem.edges

    def out_of_order(e: int) -> tuple[Any, ...]:
        i, j = int(order.tails[e]), int(order.heads[e])
        return f"The order asks for x[{i}] <= x[{j}], but they are {x[i]} and {x[j]}.", i, j

    def out_of_bounds(k: int) -> tuple[Any, ...]:
        return f"x[{k}] = {x[k]}, outside [{problem.lower[k]}, {problem.upper[k]}].", k

    values = np.concatenate([given.flow, given.lower, given.upper])
    slack = np.concatenate([x[heads] - x[tails], x - problem.lower, problem.upper - x])
    names = [
        f"{name}multipliers[{k}]"
        for name, size in (("", tails.size), ("lower_", x.size), ("upper_", x.size))
        for k in range(size)
    ]
    products = np.abs(values * np.where(values != 0, slack, 0))
    total = problem.intake(given.flow, given.edges) + given.lower - given.upper
    return Verdict(
        _greatest(
            _misfit(problem, x, total),
            "multipliers",
            lambda k: (f"The multipliers add up to {total[k]} at point {k}: no subgradient.", k),
        ),
        worst(
            _greatest(x[order.tails] - x[order.heads], "order", out_of_order),
            _greatest(np.maximum(problem.lower - x, x - problem.upper), "bound", out_of_bounds),
        ),
        _greatest(-values, "multipliers", lambda k: (f"{names[k]} is negative: {values[k]}.",)),
        _greatest(products, "multipliers", lambda k: (f"{names[k]} is {values[k]}, but slack.",)),
        0.0,
    )


def _misfit(problem: RationalProblem, x: Rationals, total: Rationals) -> Rationals:
    if not problem.rough.loss.traits.minimax:
        return np.maximum(problem.slopes(x, -1) - total, total - problem.slopes(x, 1))
    errors, top = problem.w * (x - problem.y), problem.objective(x)
    loaded = (problem.w > 0) & (np.where(total < 0, -errors, errors) == top)
    mass: Any = sum(np.abs(total[loaded]) / problem.w[loaded], Fraction(0))
    return np.where(
        loaded, abs(mass - 1) if top else mass - 1, np.abs(total) + (top > 0 and not loaded.any())
    )
