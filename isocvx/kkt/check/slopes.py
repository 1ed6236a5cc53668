"""The subgradients at ``x`` of all but the order and the bounds, for each kind of loss."""

from typing import NamedTuple

import numpy as np

from isocvx.kkt.certificate import Certificate, Forces, Probes, Touching
from isocvx.kkt.check import links
from isocvx.kkt.check.findings import Finding, found, peak, worst
from isocvx.losses import Chebyshev
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Bools, Floats

PLACE = 16 * EPS  # the share of x that may be rounding
SLOPE = 64 * EPS  # the same for a slope
UNDERFLOW = 1e-285  # a slope this small has lost its digits
STEP = 2.0**-30  # the longest probe of a Smooth loss, as a share of x
CANCELLATION = 1e6  # how far constraints' forces may exceed the objective's and still be rounded


class Slopes(NamedTuple):
    """Any vector from ``low`` to ``high`` is a subgradient, up to rounding."""

    low: Floats
    aim: Floats  # the derivative; at a kink, zero if that is allowed
    high: Floats
    fault: Finding = Finding()  # in the support, so that these are no subgradients after all
    breach: Finding = Finding()  # of the domain, or of a constraint


def slopes_at(problem: Problem, certificate: Certificate) -> Slopes:
    x, multipliers, support = certificate
    if isinstance(support, Touching):
        return of_program(x, support)
    if isinstance(support, Forces):
        return of_reduction(problem, x, support)
    if isinstance(support, Probes):
        return of_gradient(problem, x, support)
    if isinstance(problem.loss, Chebyshev):
        return _of_minimax(problem, x, multipliers.subgradient, multipliers.rounding)
    return of_terms(problem, x)


def of_terms(problem: Problem, x: Floats, reach: Floats | float = 0.0) -> Slopes:
    """From the left slope just below ``x`` to the right slope just above it."""
    terms, reach = problem.terms, reach + PLACE * np.abs(x) + np.spacing(0.0)
    left, right = x - reach, x + reach
    low, aim, high = (
        terms.slope_bounds(left, -1, -1),
        terms.slopes(x),
        terms.slope_bounds(right, 1, 1),
    )
    low, high = np.minimum(low, aim), np.maximum(high, aim)
    low, high = low - SLOPE * np.abs(low) - UNDERFLOW, high + SLOPE * np.abs(high) + UNDERFLOW
    undefined = np.isnan(terms.values(x)) if problem.loss.traits.calls_user_code else np.isnan(x)
    if np.isfinite(terms.domain[0]).any() or np.isfinite(terms.domain[1]).any():
        low[left <= terms.domain[0]], high[right >= terms.domain[1]] = -np.inf, np.inf
        undefined |= ((x <= terms.domain[0]) | (x >= terms.domain[1])) & np.isinf(terms.values(x))
    aim = np.where((low <= 0) & (high >= 0), 0.0, np.clip(aim, -1e307, 1e307))
    doubt = terms.doubt(x)
    fault = found(np.inf, "multipliers", doubt) if doubt else Finding()
    return Slopes(low, aim, high, fault, _outside_domain(problem, x, undefined))


def of_reduction(problem: Problem, x: Floats, forces: Forces) -> Slopes:
    own = of_terms(problem, x)
    (smooth, smooth_play, fault), (pull, rounding, breach) = (
        links.smooth_force(x, forces),
        links.link_force(x, forces),
    )
    # Links in a ring can cancel each other at any size, so only so much rounding is believed.
    most = CANCELLATION * EPS * np.sum(np.abs(own.aim) + np.abs(smooth))
    force, play = smooth + pull, smooth_play + np.minimum(rounding, most)
    low, high = own.low + force - play, own.high + force + play
    return Slopes(low, own.aim + force, high, worst(own.fault, fault), worst(own.breach, breach))


def _outside_domain(problem: Problem, x: Floats, undefined: Bools) -> Finding:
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


def _of_minimax(problem: Problem, x: Floats, total: Floats, rounding: Floats) -> Slopes:
    """A mixture of ``w * sign(x - y)`` over the worst points: the one nearest to ``total``."""
    too_low, too_high, is_perfect = worst_points(problem, x)
    aim = np.where(np.where(total < 0, too_low, too_high) & (np.abs(total) > rounding), total, 0.0)
    mass = np.sum(np.abs(aim) / np.where(aim != 0, problem.full_weights, 1.0))
    if mass == 0 and not is_perfect:
        message = "The multipliers do not give a subgradient: they load none of the worst points."
        return Slopes(aim, aim, aim, found(1.0, "multipliers", message))
    aim = aim / (max(mass, 1.0) if is_perfect else mass)
    return Slopes(aim - SLOPE * np.abs(aim), aim, aim + SLOPE * np.abs(aim))


def of_gradient(problem: Problem, x: Floats, probes: Probes) -> Slopes:
    """The gradient at one point, within rounding of ``x``, by interpolation between floats."""
    (block, steps, shares), gradient = probes, problem.gradient(x)
    aim, size = gradient.copy(), np.abs(gradient)
    for b in np.flatnonzero(shares):
        change = shares[b] * (problem.gradient(x + steps * (block == b)) - gradient)
        aim, size = aim + change, size + np.abs(change)
    below, above = (SLOPE * size + noise for noise in _noise(problem, x, gradient))
    too_far = np.maximum(
        np.abs(steps) - STEP * np.abs(x), np.abs(shares[block] * steps) - 16 * PLACE * np.abs(x)
    )
    fault = found(np.inf, "multipliers", "The gradient is taken too far from x.")
    undefined = np.full(x.size, not np.isfinite(problem.objective(x)))
    breach = _outside_domain(problem, x, undefined)
    return Slopes(aim - below, aim, aim + above, fault if peak(too_far)[1] else Finding(), breach)


def _noise(problem: Problem, x: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """The rounding inside a user's gradient, below and above. Second differences show it, and no
    stiffness. They also show a sharp bend, so only values that the gradient does take count."""
    steps = 2 * np.spacing(x) * np.random.default_rng(0).integers(-128, 128, (8, x.size)) * (x != 0)
    changes = np.array(
        [[problem.gradient(x + way * p) - gradient for p in steps] for way in (1, -1)]
    )
    changes = np.where(np.isfinite(changes).all(axis=0), changes, 0.0)
    noise = 2 * np.abs(changes.sum(axis=0)).max(axis=0)
    return np.clip(-changes.min(axis=(0, 1)), 0, noise), np.clip(changes.max(axis=(0, 1)), 0, noise)


def of_program(x: Floats, support: Touching) -> Slopes:
    """The gradient of a Lagrangian of tangents. It is the subgradient at ``x`` if each tangent
    touches there, only tight rows have duals, and the helpers are in balance."""
    from isocvx.expressions.program import Tangents

    program, (z, _, duals) = support
    at, (of_rows, of_terms, of_unknowns) = Tangents(*support), program.roundings
    # Duals can cancel each other at any size, so only so much of their rounding is believed.
    most = CANCELLATION * at.size_under(np.eye(1, duals.size)[0])[1:].max()
    play = of_unknowns * np.minimum(at.force_size, most)
    rows, room = at.rows[1:], (of_rows * at.row_size)[1:]
    is_equality, duals = program.is_equality[1:], duals[1:]
    points, helpers = slice(1, x.size + 1), slice(x.size + 1, None)
    faults = {
        "x is not where the tangents are taken": np.abs(z[: x.size + 1] - np.r_[1, x]),
        "the objective's dual is not 1": np.abs(support.point.duals[:1] - 1),
        "a dual is negative": np.where(is_equality, 0.0, -duals),
        "a slack row has a dual": np.where(duals != 0, -rows - room, 0.0),
        "a tangent does not touch at x": np.abs(at.miss) - of_terms * at.miss_size,
        "an atom's kink is not in balance": (np.abs(at.force) - play)[helpers],
        "a term overflows": 1.0 * ~np.isfinite(np.r_[at.force_size, at.row_size[1:]]),
    }
    messages = [f"No subgradient was found: {name}." for name, v in faults.items() if peak(v)[1]]
    fault = worst(*(found(np.inf, "multipliers", message) for message in messages))
    is_broken = peak(np.where(is_equality, np.abs(rows), rows) - room)[1]
    breach = found(np.inf, "constraint", "x breaks a constraint, or leaves a domain.")
    aim, play = at.force[points], play[points]
    return Slopes(aim - play, aim, aim + play, fault, breach if is_broken else Finding())
