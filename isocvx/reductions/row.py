"""Dualize the one linear row: find the multiplier at which the fit without the row meets it."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from isocvx.expressions.parts import NotNative
from isocvx.methods.method import Fit
from isocvx.problem.problem import Problem
from isocvx.problem.reduction import Reduction
from isocvx.support.floats import ordinal_middle
from isocvx.support.types import EPS, Floats

TRIALS = 200
LEAST = 1e-280  # a dual this small moves only points that cost nothing to move
STEEPEST = 1e9  # a dual this many times the loss's gradient shows that the row is out of reach


class _Trial(NamedTuple):
    dual: float
    excess: float  # of the row; it falls as the dual rises. Zero if it is met.
    fit: Fit


class DualizeRow(Reduction):
    """The row becomes a term of the objective, which depends on its multiplier."""

    def apply(self, problem: Problem) -> Callable[[float], Floats | None]:
        """The Lagrangian's linear term, for each multiplier."""
        assert problem.coupling is not None
        self._problem, self._row, linear = problem, problem.coupling.row, problem.coupling.linear

        def linear_at(dual: float) -> Floats | None:
            if not (dual and self._row):
                return linear
            term = dual * self._row[0]
            return term if linear is None else linear + term

        return linear_at

    def invert(self, answer: Callable[[float], Fit]) -> Iterator[tuple[Fit, float]]:
        """From the fit for each multiplier, the one that meets the row, and its multiplier. An
        early guess at these may come first."""
        if self._row is None:
            yield answer(0.0), 0.0
            return
        assert self._problem.coupling is not None
        (coefficients, limit), row = self._row, self._problem.coupling.rows[0]

        def trial(dual: float) -> _Trial:
            fit = answer(dual)
            parts = coefficients * fit.x
            excess, rounding = float(parts.sum() - limit), 16 * EPS * np.abs(parts).sum()
            return _Trial(dual, excess if abs(excess) > rounding else 0.0, fit)

        problem, sizes = self._problem, np.abs(coefficients)
        near = far = last = trial(0.0)
        side = float(np.sign(near.excess))
        if near.excess == 0 or (side < 0 and not row.is_equality):
            yield near.fit, 0.0
            return
        weights = (
            problem.weights if problem.weights is not None and problem.weight_range[0] > 0 else 1.0
        )
        dual = 2 * near.excess / np.sum(coefficients**2 / weights)  # right for squares and a sum
        if not problem.loss.traits.squares:
            gentle = problem.steepness(near.fit.x, with_differences=False) / sizes.sum() / 8
            dual = side * gentle if 0 < gentle < np.inf else dual
        # Otherwise moving all points together changes the row at will, so one dual meets it.
        may_level_off = problem.has_bounds or abs(coefficients.sum()) < 1e-9 * sizes.sum()
        stride, steepest, tie = 2.0, np.inf, np.nan
        for count in range(TRIALS):
            new = trial(dual)
            if new.excess == 0:
                new = _least(trial, near, new) if may_level_off else new
                yield new.fit, new.dual
                return
            is_repeat = new.excess in (near.excess, far.excess)
            near, far = (new, far) if side * new.excess > 0 else (near, new)
            dual, last = _secant(last, new), new
            if side * far.excess > 0:  # no bracket yet
                if may_level_off and count == 2:
                    steepest = STEEPEST * problem.steepness(new.fit.x) / sizes[sizes > 0].min()
                dual = dual if 1 < dual / new.dual < 1e3 * stride else stride * new.dual
                stride = min(2 * stride, 1e6)
                if not abs(new.dual) < min(steepest or np.inf, 1e250):
                    break
                continue
            middle = float(ordinal_middle(np.array([near.dual]), np.array([far.dual]))[0])
            if middle in (near.dual, far.dual) or abs(far.dual) <= LEAST:
                yield _between(near, far), near.dual
                return
            if is_repeat and abs(new.dual - tie) <= 2e-13 * abs(tie) + LEAST:
                yield _between(near, far), tie  # neither fit can be bettered where they tie
            if is_repeat or count % 3 == 2 or not side * near.dual < side * dual < side * far.dual:
                dual = tie = _tie(problem, near, far)
                margin = max(1e-13 * abs(dual), LEAST)  # a tie on an end is tested from inside
                low, high = sorted((near.dual, far.dual))
                dual = min(max(dual, low + margin), high - margin)
                dual = dual if low < dual < high and count % 6 != 5 else middle
        raise NotNative(f"constraints[{row.source.name!r}], which no multiplier was found to meet")


def _least(trial: Callable[[float], _Trial], near: _Trial, met: _Trial) -> _Trial:
    """A row that can only just be met has a ray of multipliers. Go back to near its start."""
    dual = met.dual * (1 - 1e-2)
    for _ in range(40):
        if (new := trial(dual)).excess == 0:
            met, dual = new, np.nan
        else:
            near, dual = new, _secant(near, new)
        if near.dual / met.dual >= 1 - 2e-2:
            break
        dual = dual if near.dual / met.dual < dual / met.dual < 1 else (near.dual + met.dual) / 2
    return met


def _secant(one: _Trial, other: _Trial) -> float:
    run = other.excess - one.excess
    return other.dual - other.excess * (other.dual - one.dual) / run if run else np.nan


def _tie(problem: Problem, near: _Trial, far: _Trial) -> float:
    """The dual at which both fits are equally good. For a piecewise linear loss, the row's excess
    jumps at such a dual."""
    costs = [problem.objective(trial.fit.x) for trial in (near, far)]
    return (costs[1] - costs[0]) / (near.excess - far.excess)


def _between(near: _Trial, far: _Trial) -> Fit:
    """Two fits for the same dual, on either side of the row. All between them are as good."""
    share = near.excess / (near.excess - far.excess)
    x, residual = (
        a if a is None or b is None else a + share * (b - a)
        for a, b in zip(near.fit, far.fit, strict=True)
    )
    return Fit(x, residual)  # type: ignore[arg-type]
