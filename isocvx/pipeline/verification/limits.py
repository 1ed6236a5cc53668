"""The limits of ``verify``. They are the same however a model is stated, and whatever ``x`` is.

Each error becomes a residual, which is the least ``tol`` that would allow it. So a greater
``tol`` never accepts less. docs/kkt.md has the formulas.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from isocvx.kkt.check.constants import TOL, VANISHING
from isocvx.kkt.check.findings import Finding, peak
from isocvx.order import Order
from isocvx.order.batch import Batch
from isocvx.pipeline import dispatch
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError, SolverError
from isocvx.support.floats import bisect
from isocvx.support.matrices import greatest_by
from isocvx.support.types import EPS, Floats

SMOOTH = 30  # times as far where the loss is smooth, since its value shows only an error's square
OBJECTIVE = 1e3  # times tol, which is what rounding a right answer can cost where the loss is steep
COARSE = 1e-4  # the tol for conic solvers, which stop early where the objective is flat
NOISE = 64 * EPS  # the share of the greatest number that a cancellation may leave
DRIFT = 1e-7  # the same for a solver's drift among many optima
FAR = 1e100  # a term that still falls there has no least value


def residual(error: Any, unit: Any, size: Any = np.inf) -> Any:
    """``tol`` allows ``tol * unit``, but at most ``sqrt(tol) * size``."""
    return np.where(error <= 0, 0.0, np.maximum(error / unit, (error / size) ** 2))


def coarsely(residuals: Floats, is_negligible: Any) -> Floats:
    """What an interior-point method leaves on every constraint passes from ``COARSE`` on."""
    return np.where(is_negligible, np.minimum(residuals, COARSE), residuals)


def greatest(residuals: Floats, explain: Any) -> Finding:
    """``explain(k, residual)`` gives the finding for the worst one."""
    k, size = peak(residuals)
    return explain(k, size) if size else Finding()


def probes(lengths: Floats) -> list[Floats]:
    """Steps of these lengths: all in one direction, and in mixed ones."""
    signs = np.random.default_rng(0).choice([-1, 1], (2, lengths.size))
    return [way * own * lengths for own in (1, *signs) for way in (1, -1)]


def widened(values: Floats, program: Any) -> Floats:
    """For all unknowns of a program. An auxiliary has the greatest value of any point."""
    return np.r_[values, np.full(program.width - 1 - values.size, values.max())]


class Limits:
    """``least`` is the least optimum, of which the share ``noise`` may be a solver's error.
    ``unit`` and ``size`` are for :func:`residual`."""

    def __init__(self, problem: Problem, least: Floats, noise: float = NOISE) -> None:
        self.least, self.noise = least, noise
        self.stated = self.separable = self.objective = problem
        self.is_coupled, self.data = False, _least_terms(problem, least)
        if problem.is_general:
            self._read_model(problem)
        self.has_own_data, self.finest, self.is_curved = self.data is not None, np.inf, True
        is_whole = self.objective.is_general or problem.loss.traits.black_box
        lacks_spread = self.data is None or self.data.units.scale == 0
        if is_whole and lacks_spread and (found := _unconstrained(problem)):
            self.data, self.has_own_data = found, False
        if problem.is_general and not self.has_own_data:
            self._read_lengths(problem.statement.program)
        self.zero = VANISHING * min(self.finest, 1.0) if self.finest < np.inf else 0.0
        self.block = self.separable.structure.blocks(least)
        self.spread, scale = self._lengths()
        self.unit = np.clip(np.abs(least), scale, SMOOTH * scale)
        self.size = np.minimum(self._own_sizes(), scale)
        self.negligible = DRIFT * min(scale.max(), 1.0)  # a conic solver's tolerance is absolute

    def _read_lengths(self, program: Any) -> None:
        """With no data, the finest gap between the model's own lengths says what is small."""
        box = np.abs(np.r_[self.separable.box])
        lengths = np.r_[0.0, program.shortest, program.longest_by_unknown, box]
        gaps = np.diff(lengths := np.unique(lengths[lengths < np.inf]))
        self.finest = gaps.min(where=gaps > NOISE * lengths[1:], initial=np.inf)
        self.is_curved = bool(program.curves)

    def _read_model(self, problem: Problem) -> None:
        from isocvx.reductions.order import data_of
        from isocvx.reductions.recognition import reading_of, restated  # it loads SciPy

        if problem.loss.traits.expression:  # its y is no part of it
            problem = replace(problem, has_y=False).with_data(np.zeros(problem.n), None)
        if (reading := reading_of(problem)).minimax:  # as the loss, it would hide the other terms
            reading = replace(reading, squares=[], curves=[])
        whole = restated(problem, reading)
        self.separable, coupling = whole.separable_part, whole.coupling
        if problem.loss.traits.expression and (drawn := data_of(reading)):
            self.stated = self.separable.with_data(*drawn)
        has_more_cost = not reading.has_whole_cost or bool(coupling and coupling.has_costs)
        self.objective = problem if has_more_cost else self.separable
        self.is_coupled = bool(reading.obstacles or (coupling and not coupling.is_separable))
        self.data = _least_terms(self.separable, self.least)
        if reading.quadratic and self.data is None:
            self.data = self.separable.with_data(reading.quadratic.center, None)

    def _lengths(self) -> tuple[Any, Floats]:
        """The spread of the data, or else of the optimum; and for each point, that or its distance
        from their center if it is greater. The size of the numbers stands in for no spread."""
        least, batch, size = self.least, self.separable.structure, np.abs(self.least).max()
        center, spread = (self.data or self.separable.with_data(least, None)).units
        if not self.has_own_data:  # then a solver has found these
            center, size = center * (abs(center) > self.zero), size * (size > self.zero)
            spread *= spread > max(max(self.noise, VANISHING) * max(size, abs(center)), self.zero)
        is_a_mean = self.separable.loss.traits.fits_mean and not self.is_coupled
        if not is_a_mean and size > VANISHING * spread:
            spread = min(spread, SMOOTH * size)  # outliers, or data far outside the feasible set
        if self.data and isinstance(batch, Batch):  # each slice is a problem of its own
            rows = np.sort(batch.take(self.data.y), axis=1)
            centers, ranges = rows[:, rows.shape[1] // 2], rows[:, -1] - rows[:, 0]
            spreads = np.where(ranges > 0, np.minimum(ranges, spread), spread)
            center, spread = (batch.put(np.repeat(v, rows.shape[1])) for v in (centers, spreads))  # type: ignore[assignment]
        shortest = spread
        if not np.any(spread):  # the kinks of the terms may have one, though their minima do not
            most = OBJECTIVE * np.ptp(least) if size and np.ptp(least) > DRIFT * size else np.inf
            shortest = min(size, self.finest) or np.abs(center).max() or 1.0
            shortest = min(shortest, self.stated.units.scale or np.inf, most)
        away = np.abs(least - np.clip(center, *self.separable.limits))
        return spread, np.maximum(np.minimum(away, np.abs(least)), shortest)

    def _own_sizes(self) -> Floats:
        """The greatest fit or datum of each block. A block of zeros takes the least one."""
        own = np.abs(self.least)
        if self.data:
            data = np.abs(self.data.y) * (self.data.full_weights > 0)
            own = np.maximum(own * (own > NOISE * own.max()), data)
        if not self.has_own_data:
            top = max(own.max(), np.max(self.spread))
            own *= own > max(min(self.noise * top, TOL * self.finest), self.zero)
        own = self.by_block(own)
        least = own.min(where=own > 0, initial=self.finest) if own.any() else np.inf
        return np.where(own > 0, own, least)

    def by_block(self, values: Floats) -> Floats:
        """For each point, the greatest value in its block."""
        return greatest_by(self.block, 1.0 * values)[self.block]

    @cached_property
    def smooth_unit(self) -> Floats:
        """The unit for a distance from the optimum, which is longer in a block with no kink."""
        problem, unit = self.separable, np.maximum(SMOOTH * self.spread, self.unit)
        if not problem.is_separable:
            return self.unit if problem.loss.traits.minimax else unit
        reach = np.minimum(TOL * unit, TOL**0.5 * self.size) + NOISE * np.abs(self.least)
        slopes = problem.terms.slopes
        near, far = (slopes(self.least + r) - slopes(self.least - r) for r in (reach, 32 * reach))
        return np.where(self.by_block(near > 0.9 * far) > 0, self.unit, unit)

    @cached_property
    def reach(self) -> Floats:
        """The distance that the default ``tol`` allows."""
        return np.minimum(TOL * self.smooth_unit, TOL**0.5 * self.size)

    def rounding(self, optimum: Floats, precision: float) -> Floats:
        """Of each entry, at this precision. An optimum that lies far out buys no more than a small
        share of the size. In a coupled problem, that of the greatest entry reaches all."""
        most = precision * np.abs(self.least) + TOL**0.5 * self.size
        own = np.minimum(precision * np.abs(optimum), most)
        return np.maximum(own, 16 * EPS * np.abs(self.least).max() * self.is_coupled)

    def costs(self, x: Floats) -> Floats:
        return self.objective.costs(np.clip(x, *self.separable.box))

    @cached_property
    def rise(self) -> float:
        """How much the objective changes over one unit. A domain may leave room for only a part."""
        here = self.costs(self.least)
        for share in (1.0, 1e-2, 1e-4, 1e-6):
            steps = probes(share * self.unit / SMOOTH**0.5)
            changes = np.abs([np.sum(self.costs(self.least + step) - here) for step in steps])
            if np.isfinite(changes).any():
                return changes[np.isfinite(changes)].max() / share
        return 0.0


def _least_terms(problem: Problem, optimum: Floats) -> Problem | None:
    """The problem with ``y`` where each term is least, and no weight where it has no minimum."""
    if problem.loss.traits.least_at_y:
        return problem if problem.weight_range[1] > 0 else None
    if not problem.is_separable or problem.is_general:
        return None
    terms, y = problem.terms, problem.y
    low, high = (np.broadcast_to(np.clip(end, -FAR, FAR), y.shape) for end in terms.domain)
    is_least = (terms.slopes(y, side=-1) <= 0) & (terms.slopes(y) >= 0) & (low < y) & (y < high)
    if not is_least.all():
        y = np.where(is_least, y, bisect(lambda x: terms.slopes(x) < 0, low.copy(), high.copy())[1])
    reach = 1e3 * (np.abs(y) + np.abs(optimum) + np.ptp(optimum) + 1 / FAR)
    left, right = terms.slopes(y - reach), terms.slopes(y + reach)
    has_least = ((left < 0) | (low > -FAR)) & ((right > 0) | (high < FAR)) & (np.abs(y) < FAR / 2)
    if not (has_least := has_least & ((left != 0) | (right != 0))).any():
        return None
    y = np.where(np.abs(y) < 1e-290, 0.0, y)
    return problem.with_data(np.where(has_least, y, optimum), 1.0 * has_least)


def _unconstrained(problem: Problem) -> Problem | None:
    """The same, from the least of the whole objective."""
    model = problem.model and replace(problem.model, constraints={})
    order = Order.from_edges([], problem.n)
    free = replace(problem, order=order, lower=-np.inf, upper=np.inf, design=None, model=model)
    with suppress(InputError, SolverError):
        if (result := dispatch.solve(free)).checked().ok:
            return problem.with_data(result.x, None)
    return None
