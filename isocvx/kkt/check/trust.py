"""Where convexity and derivatives are only the user's word: the tests that can refute it."""

from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np

from isocvx.kkt.check.constants import AROUND, OVERFLOW, ROUNDING, SHARE
from isocvx.kkt.check.findings import Finding, found
from isocvx.problem.problem import Problem
from isocvx.support.display import preview
from isocvx.support.errors import InputError
from isocvx.support.types import Bools, Floats

STOPS = np.r_[0.0, 2.0 ** np.arange(-9, -3), np.arange(1, 9) / 8]  # shares of a segment
FAR = 1e30  # times the size of x and y; a convex function that ever rises shows it here
SCANNED = 4_000_000  # slopes that the scan of a plateau may take
MOST_STEPS = 900  # of that scan, over six decades: each is 1.5% further out


class Stop(NamedTuple):
    """On a segment. The slope is per whole segment."""

    share: float
    place: Floats
    value: float
    slope: float
    size: float  # of the greatest terms of a slope so far


def doubt(problem: Problem, x: Floats) -> Finding:
    """A stationary point of a function that is not convex need not be its minimum."""
    reason, traits = None, problem.loss.traits
    if traits.black_box and not (problem.is_usable(x) and np.abs(x).max() < OVERFLOW):
        return found(np.inf, "bound", f"{problem.loss} has no value or no gradient at x.")
    if traits.black_box:
        reason = next(filter(None, (_fall(problem, x, end) for end in _ends(problem, x))), None)
    elif traits.on_trust:
        reason = problem.terms.doubt(x, problem.lower, problem.upper)
    if reason is None and traits.on_trust and traits.convex:
        reason = _plateau(problem, x)
    if reason is None and problem.coupling and (mapped := problem.coupling.mapped):
        reason = mapped.problem.terms.doubt(mapped.matrix @ x, -np.inf, np.inf)
    if reason is None:
        return Finding()
    return found(np.inf, "multipliers", reason + way_out(problem) * ("not convex" in reason))


def way_out(problem: Problem) -> str:
    """For a loss whose convexity has been refuted."""
    if not (problem.is_plain and problem.loss.traits.on_trust):
        return ""
    if problem.is_separable:
        return " For a global search, give iso.Elementwise the argument convex=False."
    return (
        " If it is a sum with one term for each point, iso.Elementwise(f, derivative, "
        "convex=False) searches for its global minimum."
    )


def _ends(problem: Problem, x: Floats) -> Iterator[Floats]:
    """Feasible points that span the data and the fit. Without data, they lie far around the fit."""
    if problem.has_y:
        first, last = min(x.min(), problem.y_range[0]), max(x.max(), problem.y_range[1])
    else:
        reach = AROUND * (np.abs(x).max() or 1.0)
        first, last = x.min() - reach, x.max() + reach
    ranks = np.argsort(problem.structure.dag.node_of[: x.size], kind="stable").argsort()
    drawn = np.sort(np.random.default_rng(0).uniform(first, last, (3, x.size)))[:, ranks]
    for end in (np.full(x.size, first), np.full(x.size, last), problem.y, *drawn):
        yield problem.made_feasible(end)


def _fall(problem: Problem, x: Floats, end: Floats) -> str | None:
    """The slope along the segment from ``x`` to ``end`` must not fall, by more than the rounding
    of the greatest gradient so far. Nor may the values between two stops show that it does."""
    step, steepest, size, where, stops = end - x, -np.inf, 0.0, x, []
    for share in STOPS:
        if not np.isfinite(value := _value(problem, place := x + share * step)):
            break  # the segment has left the domain
        gradient = problem.gradient(place)
        slope, size = float(gradient @ step), max(size, float(np.abs(gradient) @ np.abs(step)))
        if steepest - slope > SHARE * size and share > STOPS[2]:
            return _falls(problem, where, place)
        if slope > steepest:
            steepest, where = slope, place
        stops.append(Stop(share, place, value, slope, size))
    return next(filter(None, (_wrong_chord(problem, *pair) for pair in pairwise(stops))), None)


def _wrong_chord(problem: Problem, start: Stop, end: Stop) -> str | None:
    """The change in the value must lie between what the slopes at the two ends give."""
    length, change = end.share - start.share, end.value - start.value
    least, most = start.slope * length, end.slope * length
    excess = max(least - change, change - most)
    if not SHARE * (end.size + abs(start.value) + abs(end.value)) < excess < np.inf:
        return None
    # Near its minimum, a value may be a difference of numbers as large as those far from it.
    x = start.place
    beyond = np.abs([_value(problem, _moved(problem, x, way * (np.abs(x) + 1))) for way in (-1, 1)])
    if excess <= ROUNDING * beyond.max(where=beyond < np.inf, initial=0.0):
        return None
    return (
        f"{problem.loss} is not convex, or its gradient is wrong: from x = {preview(x)} to "
        f"x = {preview(end.place)} it changes by {change:.6g}, but the gradients at these two give "
        f"{least:.6g} and {most:.6g}. See iso.check_loss."
    )


def _value(problem: Problem, x: Floats) -> float:
    """A function of ``math`` raises an error where one of NumPy would overflow."""
    try:
        return problem.loss_at(x)
    except (ArithmeticError, InputError):
        return np.inf


def _falls(problem: Problem, start: Floats, end: Floats) -> str:
    return (
        f"{problem.loss} is not convex: along the segment from x = {preview(start)} to "
        f"x = {preview(end)}, its slope falls."
    )


def _plateau(problem: Problem, x: Floats) -> str | None:
    """Where the slope is zero, the other tests may have seen nothing. A convex function that is
    still flat far out is flat in between, so a scan for any slope there can refute it. If the whole
    loss is flat, there is no sign of convexity at all."""
    gradient = problem.terms.slopes if problem.is_separable else problem.gradient
    counts, reach = problem.full_weights > 0, max(np.abs(x).max(), *map(abs, problem.y_range), 1.0)
    is_flat = _stays_flat(problem, gradient, x, counts & (gradient(x) == 0), FAR * reach)
    if not is_flat.any():
        return None
    lengths = reach * np.logspace(-2, 4, int(np.clip(SCANNED // x.size, 16, MOST_STEPS)))
    for length in np.outer(lengths, (1, -1)).ravel():
        step = _moved(problem, x, length * is_flat) - x
        if (slope := gradient(x + step) @ step) < 0:
            return _falls(problem, x, x + step)
        if slope > 0 and gradient(x + FAR * step) @ step == 0:
            return _falls(problem, x + step, x + FAR * step)
    if not np.array_equal(is_flat, counts):
        return None
    return (
        f"{problem.loss} is flat wherever it was sampled, so it is constant or not convex. The fit "
        "may lie on a plateau, above a minimum that was not found."
    )


def _stays_flat(
    problem: Problem, gradient: Callable[[Floats], Floats], x: Floats, is_flat: Bools, far: float
) -> Bools:
    """Which of these points have no slope far out either, within the bounds and beyond them."""
    values = problem.terms.values if problem.is_separable else problem.loss_at
    mixed = np.random.default_rng(0).normal(size=x.size) if is_flat.any() else 0.0

    def has_no_slope(step: Floats) -> Bools:
        return (gradient(x + step) == 0) & (gradient(_moved(problem, x, step)) == 0)

    def keeps_its_value(step: Floats) -> Any:  # out there, a derivative can cancel to zero
        return values(x + 2 * step) - values(x + step) == 0

    try:
        for test, direction in product((has_no_slope, keeps_its_value), (1, -1, mixed, -mixed)):
            if is_flat.any():
                is_flat = is_flat & test(far * direction * is_flat)
    except (ArithmeticError, InputError):  # the function has no value there, so it is not flat
        return np.zeros(x.size, bool)
    return is_flat


def _moved(problem: Problem, x: Floats, step: Floats) -> Floats:
    return np.clip(x + step, problem.lower, problem.upper)
