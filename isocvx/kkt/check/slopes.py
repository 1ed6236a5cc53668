"""The subgradients at ``x`` of a loss by itself: a sum of terms, Chebyshev or Smooth."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from isocvx.kkt.certificate import Multipliers, Probes
from isocvx.kkt.check.constants import NEARBY, PLACE, ROUNDING, STEEPEST, STEP, UNDERFLOW
from isocvx.kkt.check.findings import Finding, found, unless
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Bools, Floats

if TYPE_CHECKING:
    from isocvx.kkt.check.cancellation import Sums


class Slopes(NamedTuple):
    """Any vector from ``low`` to ``high`` is a subgradient, up to rounding."""

    low: Floats
    aim: Floats  # the derivative; at a kink, zero if that is allowed
    high: Floats
    fault: Finding = Finding()  # in the certificate, so that these are no subgradients after all
    breach: Finding = Finding()  # of the domain, or of a constraint
    sums: "Callable[[], Sums] | None" = None  # the terms one by one, if some can cancel each other


def of_terms(problem: Problem, x: Floats, reach: Floats | float = 0.0) -> Slopes:
    """From the left slope just below ``x`` to the right slope just above it."""
    terms, reach = problem.terms, reach + PLACE * np.abs(x) + np.spacing(0.0)
    left, right = x - reach, x + reach
    low = terms.slope_bounds(left, -1, -1)
    aim = terms.slopes(x)
    high = terms.slope_bounds(right, 1, 1)
    if not problem.loss.traits.convex:  # the slope may fall
        low = np.minimum(low, terms.slope_bounds(right, 1, -1))
        high = np.maximum(high, terms.slope_bounds(left, -1, 1))
    low, high = np.minimum(low, aim), np.maximum(high, aim)
    low, high = low - ROUNDING * np.abs(low) - UNDERFLOW, high + ROUNDING * np.abs(high) + UNDERFLOW
    undefined = ~np.isfinite(terms.values(x) if problem.loss.traits.calls_user_code else x)
    if np.isfinite(terms.domain[0]).any() or np.isfinite(terms.domain[1]).any():
        low[left <= terms.domain[0]], high[right >= terms.domain[1]] = -np.inf, np.inf
        undefined |= ((x <= terms.domain[0]) | (x >= terms.domain[1])) & np.isinf(terms.values(x))
    aim = np.where((low <= 0) & (high >= 0), 0.0, np.clip(aim, -STEEPEST, STEEPEST))
    return Slopes(low, aim, high, breach=outside_domain(problem, x, undefined))


def outside_domain(problem: Problem, x: Floats, undefined: Bools) -> Finding:
    if not undefined.any():
        return Finding()
    k = int(np.argmax(undefined))
    return found(np.inf, "bound", f"x[{k}] = {x[k]:.12g}, where {problem.loss} is infinite.", k)


def worst_points(
    problem: Problem, x: Floats, reach: Floats | float = 0.0
) -> tuple[Bools, Bools, bool]:
    """Those that have the greatest error and are too low; too high; and whether it is zero."""
    w, r = problem.full_weights, problem.y - x
    reach = reach + PLACE * np.abs(x) + PLACE * np.abs(problem.y)
    surely = np.max(w * (np.abs(r) - reach))
    too_low, too_high = ((w * (way * r + reach) >= surely) & (w > 0) for way in (1, -1))
    return too_low, too_high, bool(surely <= 0)


def of_minimax(problem: Problem, x: Floats, multipliers: Multipliers) -> Slopes:
    """Of the Chebyshev loss, a mixture of ``w * sign(x - y)`` over the worst points: the one
    nearest to what the multipliers add up to."""
    total, rounding = multipliers.subgradient, multipliers.rounding
    too_low, too_high, is_perfect = worst_points(problem, x)
    aim = np.where(np.where(total < 0, too_low, too_high) & (np.abs(total) > rounding), total, 0.0)
    mass = np.sum(np.abs(aim) / np.where(aim != 0, problem.full_weights, 1.0))
    if mass == 0 and not is_perfect:
        message = "The multipliers do not give a subgradient: they load none of the worst points."
        return Slopes(aim, aim, aim, found(1.0, "multipliers", message))
    aim = aim / (max(mass, 1.0) if is_perfect else mass)
    return Slopes(aim - ROUNDING * np.abs(aim), aim, aim + ROUNDING * np.abs(aim))


def of_smooth(problem: Problem, x: Floats, probes: Probes) -> Slopes:
    """Of a loss that is known only by its value and its gradient: the gradient at one point, within
    rounding of ``x``, by interpolation between floats."""
    block, steps, shares, gradient = probes.block, probes.steps, probes.shares, problem.gradient(x)
    aim, size = gradient.copy(), np.abs(gradient)
    for b in np.flatnonzero(shares):
        change = shares[b] * (problem.gradient(x + steps * (block == b)) - gradient)
        aim, size = aim + change, size + np.abs(change)
    below, above = (ROUNDING * size + noise for noise in _noise(problem, x, gradient))
    is_short = np.abs(steps) <= STEP * np.abs(x)
    is_near = is_short & (np.abs(shares[block] * steps) <= NEARBY * np.abs(x))
    fault = unless(is_near, "multipliers", "The gradient is taken too far from x.")
    breach = outside_domain(problem, x, np.full(x.size, not np.isfinite(problem.objective(x))))
    return Slopes(aim - below, aim, aim + above, fault, breach)


def _noise(problem: Problem, x: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The rounding inside a user's gradient, below and above. Second differences show it, and no
    stiffness. They also show a sharp bend, so only values that the gradient does take count."""
    most = round(NEARBY / EPS / 2)
    pairs = np.random.default_rng(0).integers(-most, most, (8, x.size))
    steps = 2 * np.spacing(x) * pairs * (x != 0)
    changes = np.array(
        [[problem.gradient(x + way * p) - gradient for p in steps] for way in (1, -1)]
    )
    changes = np.where(np.isfinite(changes).all(axis=0), changes, 0.0)
    noise = 2 * np.abs(changes.sum(axis=0)).max(axis=0)
    return np.clip(-changes.min(axis=(0, 1)), 0, noise), np.clip(changes.max(axis=(0, 1)), 0, noise)
