"""How a fit moves with its data, and how far its multipliers are free. Text is a refusal."""

from functools import partial
from typing import Any

import numpy as np

from isocvx.kkt.check import slopes_of
from isocvx.kkt.check.slopes import of_terms
from isocvx.losses.terms import Terms
from isocvx.methods.result import Result
from isocvx.problem.problem import Problem
from isocvx.results.sensitivity import BlockJacobian
from isocvx.support.errors import InputError
from isocvx.support.floats import bisect, safe_unit
from isocvx.support.types import EPS, Bools, Floats, Ints

STEP = 1e-5  # of a difference quotient, as a share of the point's own length
NOT_PLAIN = "a fit with a design, a penalty or constraints, or that of a cvxpy.Problem"


def jacobian(result: Result) -> BlockJacobian | str:
    """A block's value ``v`` solves ``sum(slope(v, y[j])) == 0``. So ``dv/dy[j]`` is how fast that
    slope falls with ``y[j]``, over how fast the sum rises with ``v``."""
    problem, x, traits = result.problem, result.x, result.problem.loss.traits
    if not (problem.is_plain and problem.is_separable):
        return f"a fit with {problem.loss}" if problem.is_plain else NOT_PLAIN
    if traits.calls_user_code and not result.checked().ok:
        return "a fit that is not optimal"
    if traits.calls_user_code and problem.objective(x) != result.objective():
        return "a loss whose function has changed since the fit; give its arrays as data="
    block = problem.structure.blocks(x) if problem.n else np.zeros(0, int)
    count = int(block.max(initial=-1)) + 1
    if problem.weights is not None and (unit := safe_unit(problem.weight_range[1])) != 1:
        problem = problem.with_data(problem.y, problem.weights / unit)
    pull: Any = problem.weights
    if traits.fits_mean or not problem.n:
        stiffness = np.bincount(block, pull, count) if pull is not None else _sizes(block, count)
    else:
        try:
            with np.errstate(all="ignore"):
                pull, stiffness = _rates(problem, x, block)
        except InputError:
            return f"{problem.loss} at this y, beside which it is not defined"
    if not stiffness.all():  # a block that is flat, or has no weight, sits on one of its own data
        is_idle = (stiffness == 0)[block]
        pull = np.where(is_idle, x == problem.given_y, pull)
        stiffness = stiffness + np.bincount(block, pull * is_idle, count)
    scale = np.divide(1.0, stiffness, out=np.zeros(count), where=stiffness > 1e-300)
    is_held = np.zeros(count, bool)
    if problem.has_bounds:
        is_held[block[(x == problem.lower) | (x == problem.upper)]] = True
    if problem.missing is not None and np.any(
        (np.bincount(block, ~problem.missing, count) == 0) & ~is_held
    ):
        return "a missing value that is filled in between two blocks"
    return BlockJacobian(block, block, pull, scale * ~is_held)


def _sizes(block: Ints, count: int) -> Any:
    if np.all(block[:-1] <= block[1:]):
        return np.diff(np.searchsorted(block, np.arange(count + 1)))
    return np.bincount(block, minlength=count)


def _rates(problem: Problem, x: Floats, block: Ints) -> tuple[Floats, Floats]:
    """By differences: each point's pull on its block, and each block's stiffness. If a block lies
    on kinks, they take the place of both, each with its jump and its speed."""
    terms, y, (least, greatest) = problem.terms, problem.y, problem.y_range
    spread = problem.units.scale or max(abs(least), abs(greatest)) or 1.0
    gap, inside = np.abs(x - y), np.minimum(x - terms.domain[0], terms.domain[1] - x)
    rounding = 64 * EPS * (np.abs(x) + np.abs(y)) + 1e-300
    length = np.minimum(np.where(gap > 1e3 * rounding, gap, np.inf), spread)
    step = STEP * np.where(inside > rounding, np.minimum(length, inside), length) + 1e3 * rounding
    (below, above), (low, high) = (
        (terms.slopes(x - reach, side=-1), terms.slopes(x + reach)) for reach in (rounding, step)
    )
    rise, jump = (high - low) / ((x + step) - (x - step)), above - below
    is_kink = (jump > 0.5 * (high - low)) & (jump > 1e-9 * np.abs(above))
    is_at_end = inside <= rounding
    jump = np.where(is_kink, jump, 0.0)
    if problem.loss.traits.of_residual:
        pull, speed = rise, np.ones(x.size)
    else:
        change = (y + np.where(y > least / 2 + greatest / 2, -step, step)) - y  # it stays in range
        near, far = (problem.loss.terms(y + k * change, problem.weights) for k in (1, 2))
        here, first, second = (own.slopes(x) for own in (terms, near, far))
        pull = (3 * here - 4 * first + second) / (2 * change)
        # Where the slope is not nearly linear, follow the place at which it keeps its value.
        is_bent = np.abs(here - 2 * first + second) > 1e-3 * np.abs(second - here)
        is_bent = (high > low) & (is_bent | (np.abs(high - 2 * here + low) > 1e-3 * (high - low)))
        # At a cusp the slopes have no limits, so those a step away stand in for them.
        left, right = (below, above) if problem.loss.traits.convex else (low, high)
        level = np.where(is_kink, (left + right) / 2, here)
        moved = _crossing(near, x, 1e3 * step, level, is_kink | is_bent)
        pull = np.where(np.isnan(moved), pull, rise * (moved - x) / change)
        if is_at_end.any():  # the end of a domain acts as a kink with an infinite jump
            ends = np.where(x - terms.domain[0] <= rounding, *near.domain)
            moved = np.where(is_at_end, ends, moved)
            jump = np.where(np.bincount(block, is_at_end)[block] > 0, is_at_end, jump)
        speed = np.nan_to_num((moved - x) / change)
    jumps = np.bincount(block, jump)
    pull = np.where(jumps[block] > 0, np.where(jump > 0, jump * speed, 0.0), pull)
    return pull, np.where(jumps > 0, jumps, np.bincount(block, rise))


def _crossing(terms: Terms, x: Floats, reach: Floats, level: Floats, is_asked: Bools) -> Floats:
    """Where near ``x`` these terms' slopes reach the level, or else leave it; NaN if nowhere."""
    found = np.full(x.size, np.nan)
    for is_before in (np.less, np.less_equal):
        if (rows := np.flatnonzero(is_asked & np.isnan(found))).size:
            low, high = (x - reach)[rows], (x + reach)[rows]
            before, after = bisect(partial(_compares, is_before, terms, rows, level), low, high)
            found[rows] = np.where((before > low) & (after < high), after, np.nan)
    return found


def _compares(compare: Any, terms: Terms, rows: Ints, level: Floats, x: Floats) -> Bools:
    return compare(terms.slopes(x, rows), level[rows])


def subgradient_room(result: Result) -> tuple[Any, Any] | str:
    """How far each entry of the subgradient may fall and rise, and still balance."""
    checked, x = result.checked(), result.x
    problem, coupling = checked.problem, checked.problem.coupling
    if not checked.ok:
        return "a fit that is not optimal"
    if problem.loss.traits.minimax:
        return f"a fit with {problem.loss}"
    has_duals = coupling and (
        coupling.rows or not (coupling.can_be_pooled and coupling.table.is_quadratic.all())
    )
    if has_duals or problem.model or problem.design or problem.n != x.size:
        return "a fit with a design, or with constraints or kinks that have duals of their own"
    found, fall, rise = checked.certificate.multipliers, np.zeros(x.size), np.zeros(x.size)
    if problem.is_separable and problem.n:
        with np.errstate(all="ignore"):
            slopes, width = slopes_of(problem, checked.certificate), of_terms(problem, x)
            is_kink = ~(width.high - width.low <= 1e-9 * np.abs(width.aim))
            is_kink &= not problem.loss.traits.squares
        fall = np.where(is_kink, np.maximum(found.subgradient - slopes.low, 0), 0.0)
        rise = np.where(is_kink, np.maximum(slopes.high - found.subgradient, 0), 0.0)
    fall = np.where(x == problem.lower, np.inf, fall + found.upper)
    rise = np.where(x == problem.upper, np.inf, rise + found.lower)
    return (fall if fall.any() else 0.0), (rise if rise.any() else 0.0)
