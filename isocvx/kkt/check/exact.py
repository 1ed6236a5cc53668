"""The check in exact fractions: the textbook conditions, and the dual function."""

from fractions import Fraction
from typing import Any

import numpy as np

from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check.findings import Finding, Verdict, found, worst
from isocvx.problem.rational import RationalProblem
from isocvx.support.display import fraction, preview
from isocvx.support.rationals import Rationals, float_above


def _greatest(excess: Rationals, kind: str, explain: Any) -> Finding:
    """``explain(k)`` gives a message, and the points that it concerns."""
    if not (excess > 0).any():
        return Finding()
    k = int(np.argmax(excess))
    return found(float_above(excess[k]), kind, *explain(k))


def subgradient(problem: RationalProblem, given: Multipliers) -> Rationals:
    """What the multipliers add up to at each point, as ``Multipliers.subgradient`` in floats."""
    return problem.transpose_times(given.flow, given.edges) + given.lower - given.upper


def check(problem: RationalProblem, x: Rationals, given: Multipliers) -> Verdict:
    order, slacks = problem.edges, given.slacks(x, problem.lower, problem.upper)

    def out_of_order(e: int) -> tuple[Any, ...]:
        i, j = int(order.tails[e]), int(order.heads[e])
        both = f"{fraction(x[i])} and {fraction(x[j])}"
        return f"The order asks for x[{i}] <= x[{j}], but they are {both}.", i, j

    def out_of_bounds(k: int) -> tuple[Any, ...]:
        return (
            f"x[{k}] = {fraction(x[k])}, outside {preview([problem.lower[k], problem.upper[k]])}.",
            k,
        )

    def unbalanced(k: int) -> tuple[Any, ...]:
        return f"The multipliers add up to {fraction(total[k])} at point {k}: no subgradient.", k

    values = np.concatenate([given.flow, given.lower, given.upper])
    slack = np.concatenate(list(slacks.values()))
    names = [
        f"{name}multipliers[{k}]"
        for name, size in (("", given.flow.size), ("lower_", x.size), ("upper_", x.size))
        for k in range(size)
    ]
    products = np.abs(values * np.where(values != 0, slack, 0))
    total = subgradient(problem, given)
    return Verdict(
        _greatest(
            _misfit(problem, x, total),
            "multipliers",
            unbalanced,
        ),
        worst(
            _greatest(x[order.tails] - x[order.heads], "order", out_of_order),
            _greatest(np.maximum(problem.lower - x, x - problem.upper), "bound", out_of_bounds),
        ),
        _greatest(
            -values, "multipliers", lambda k: (f"{names[k]} is negative: {fraction(values[k])}.",)
        ),
        _greatest(
            products, "multipliers", lambda k: (f"{names[k]} is {fraction(values[k])}, but slack.",)
        ),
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


def dual_function(problem: RationalProblem, given: Multipliers) -> Any:
    """The least of the Lagrangian over all ``x``, which may be ``-inf``. None for GLS, and where a
    multiplier is negative, since the least is then no bound on the optimum."""
    parts = given.flow, given.lower, given.upper
    if problem.rough.loss.traits.quadratic_form or any(np.any(part < 0) for part in parts):
        return None
    total, w = subgradient(problem, given), problem.w
    value = -sum(total * problem.y, Fraction(0))
    for way, multipliers, bound in (
        (1, given.lower, problem.lower),
        (-1, given.upper, problem.upper),
    ):
        value += way * sum(multipliers[multipliers != 0] * bound[multipliers != 0])
    if np.any((w == 0) & (total != 0)):
        return -np.inf
    rows = np.flatnonzero(w)
    if problem.pieces is None:  # Chebyshev
        return value if sum(np.abs(total[rows]) / w[rows]) <= 1 else -np.inf
    return value - sum(w[k] * problem.pieces[k].conjugate(total[k] / w[k]) for k in rows)
