"""One linear row: search for the multiplier at which the fit without the row meets it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from isocvx.expressions.parts import NotNative
from isocvx.methods.structured.fit import Fit
from isocvx.problem.reduction import Reduction
from isocvx.support.floats import ordinal_middle
from isocvx.support.types import EPS, Floats

TRIALS = 200
LEAST = 1e-280  # a dual this small moves only points that cost nothing to move


class _Trial(NamedTuple):
    dual: float
    excess: float  # of the row; it falls as the dual rises. Zero if it is met.
    fit: Fit


def search(reduction: Reduction, solver: Callable[[Floats | None], Fit]) -> tuple[Fit, float]:
    """The fit and the row's dual. ``solver(linear)`` fits with that linear term and no row."""
    if (row := reduction.row) is None:
        return solver(reduction.linear), 0.0

    def trial(dual: float) -> _Trial:
        linear = reduction.linear
        if dual:
            linear = dual * row.coefficients if linear is None else linear + dual * row.coefficients
        fit = solver(linear)
        parts = row.coefficients * fit.x
        excess, room = float(parts.sum() - row.value), 16 * EPS * np.abs(parts).sum()
        return _Trial(dual, excess if abs(excess) > room else 0.0, fit)

    near = far = trial(0.0)
    side, base = float(np.sign(near.excess)), reduction.base
    if near.excess == 0 or (side < 0 and not row.is_equality):
        return near.fit, 0.0
    weights = base.full_weights if base.weight_range[0] > 0 else 1.0
    dual = 2 * near.excess / np.sum(row.coefficients**2 / weights)  # right for squares and a sum
    stride, last = 2.0, near
    for count in range(TRIALS):
        new = trial(dual)
        if new.excess == 0:
            return new.fit, dual
        is_repeat = new.excess in (near.excess, far.excess)
        near, far = (new, far) if side * new.excess > 0 else (near, new)
        dual, last = _secant(last, new), new
        if side * far.excess > 0:  # no bracket yet
            dual = dual if side * dual > side * new.dual else stride * new.dual
            stride = min(2 * stride, 1e6)
        else:
            middle = float(ordinal_middle(np.array([near.dual]), np.array([far.dual]))[0])
            if middle in (near.dual, far.dual) or abs(far.dual) <= LEAST:
                return _between(near, far), near.dual
            if is_repeat or count % 3 == 2 or not side * near.dual < side * dual < side * far.dual:
                dual = _tie(reduction, near, far)
                margin = max(1e-13 * abs(dual), LEAST)  # a tie on an end is tested from inside
                low, high = sorted((near.dual, far.dual))
                dual = min(max(dual, low + margin), high - margin)
                dual = dual if low < dual < high and count % 6 != 5 else middle
        if not abs(dual) < 1e250:
            break
    raise NotNative(f"constraints[{row.source.name!r}], which no multiplier was found to meet")


def _secant(one: _Trial, other: _Trial) -> float:
    run = other.excess - one.excess
    return other.dual - other.excess * (other.dual - one.dual) / run if run else np.nan


def _tie(reduction: Reduction, near: _Trial, far: _Trial) -> float:
    """The dual at which both fits are equally good. For a piecewise linear loss, the row's excess
    jumps at such a dual."""
    costs = [reduction.objective(trial.fit.x) for trial in (near, far)]
    return (costs[1] - costs[0]) / (near.excess - far.excess)


def _between(near: _Trial, far: _Trial) -> Fit:
    """Two fits for the same dual, on either side of the row. All between them are as good."""
    share = near.excess / (near.excess - far.excess)
    x, touch = (
        a if a is None or b is None else a + share * (b - a)
        for a, b in zip(near.fit, far.fit, strict=True)
    )
    return Fit(x, touch)  # type: ignore[arg-type]
