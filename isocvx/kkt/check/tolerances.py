"""The rule by which ``verify`` judges anyone's ``x``, once an optimum near it has been proved.

Every length here is a fact about that optimum and the data. The candidate has no say in it.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from isocvx.kkt.check import Checked, out_of_bounds, out_of_order
from isocvx.kkt.check.findings import Finding, Verdict, found, peak, worst
from isocvx.kkt.check.restatement import PATTERN
from isocvx.order.batch import Batch
from isocvx.problem.problem import Problem
from isocvx.support.floats import falling_reach, typical
from isocvx.support.types import EPS, Floats

LEEWAY = 30  # how much farther x may be where the loss is smooth
VETO = 1e3  # the objective may be off by this many times tol
RANGES = 1e3  # a size that stands in for a spread is at most this many times the optimum's range


class Scales(NamedTuple):
    """A problem in the form that it has however it was stated."""

    separable: Problem  # its order, all its bounds, and its terms of single points
    objective: Problem  # one with its whole objective
    data: Problem | None  # one whose y is where the terms are least, if that is known
    is_coupled: bool  # whether more than the order ties its points together


class Allowance:
    """How far each entry of ``x`` may be from the optimum ``best``, which has these slopes."""

    def __init__(
        self, scales: Scales, best: Floats, slopes: Floats, tol: float, precision: float
    ) -> None:
        self.scales, self.best, self.tol = scales, best, tol
        self.problem = problem = scales.separable
        self.rounding = precision * np.abs(best)
        if scales.is_coupled:  # the rounding of the greatest entry reaches all the others
            self.rounding = np.maximum(self.rounding, 16 * EPS * np.abs(best).max())
        self.block = problem.structure.blocks(best)
        self.leeway = max(min(LEEWAY * tol, (tol / VETO) ** 0.5), tol)
        self._scale, self._spread = _lengths(scales, best, slopes)
        self._own = self._own_sizes()
        digits = np.clip(tol * np.abs(best), tol * self._scale, self.leeway * self._scale)
        self.strict = np.minimum(digits, tol**0.5 * self._own) + self.rounding

    @cached_property
    def wide(self) -> Floats:
        """Tools that stop when the objective stops falling are less accurate where it is smooth."""
        wide = np.minimum(self.leeway * self._spread, self.tol**0.5 * self._own) + self.rounding
        wide = np.maximum(wide, self.strict)
        if not self.problem.is_separable:
            return self.strict if self.problem.loss.traits.minimax else wide
        slopes = self.problem.terms.slopes
        near, far = (slopes(self.best + r) - slopes(self.best - r) for r in (wide, 32 * wide))
        return np.where(self.by_block(near > 0.9 * far) > 0, self.strict, wide)

    def by_block(self, values: Floats) -> Floats:
        """For each point, the greatest value in its block."""
        top = np.zeros(self.block.max() + 1)
        np.maximum.at(top, self.block, 1.0 * values)
        return top[self.block]

    def _own_sizes(self) -> Floats:
        """The greatest fit or datum of each block. A block of zeros takes the least one."""
        problem = self.scales.data or self.scales.objective
        fit, data = np.abs(self.best), np.abs(problem.y)
        noise = 64 * EPS * max(fit.max(), np.max(self._spread))  # what a cancellation leaves
        fit = fit * (fit > noise)
        if self.scales.data is None:  # y need not be in the units of x
            data = np.minimum(data, fit.max() or np.inf)
        own = self.by_block(np.maximum(fit, data * (problem.full_weights > 0)))
        return np.where(own > 0, own, own.min(where=own > 0, initial=np.inf))


def _lengths(scales: Scales, best: Floats, slopes: Floats) -> tuple[Floats, Any]:
    """The spread of the data, or a point's distance from their center if that is greater; and the
    spread alone. Where there is none, the size of the numbers stands in for the first."""
    problem = scales.data or scales.objective
    center, spread, size, batch = (
        *problem.units,
        float(np.abs(best).max()),
        scales.separable.structure,
    )
    most = RANGES * np.ptp(best) if np.ptp(best) > 1e-9 * size else np.inf
    if scales.data is None:
        center = float(np.median(best))
        deviations = np.abs(best - center)
        own = typical(deviations := deviations * (deviations > 64 * EPS * size))
        if problem.has_y:
            is_among_data = problem.y_range[0] <= center <= problem.y_range[1]
            own = max(own, min(size, spread) if is_among_data else min(size, most))
        spread = (
            own
            if own > 64 * EPS * spread and deviations.any()
            else max(own, _unordered_spread(problem, best, slopes))
        )
    elif isinstance(batch, Batch):  # each slice is a problem of its own
        rows = np.sort(batch.take(problem.y), axis=1)
        centers, ranges = rows[:, rows.shape[1] // 2], rows[:, -1] - rows[:, 0]
        spreads = np.where(ranges > 0, np.minimum(ranges, spread), spread)
        center, spread = (batch.put(np.repeat(v, rows.shape[1])) for v in (centers, spreads))  # type: ignore[assignment]
    least = spread
    if not np.any(spread):  # the kinks of the terms may have a spread, though their minima do not
        least = max(np.abs(center).max(), size, problem.units.scale) or 1.0
        least = min(least, scales.separable.units.scale or np.inf, most)
    away = np.minimum(np.abs(best - np.clip(center, *scales.separable.limits)), np.abs(best))
    return np.maximum(away, least), spread


def _unordered_spread(problem: Problem, best: Floats, slopes: Floats) -> float:
    """How far the loss would pull a constant fit apart without the order, within a factor of 4."""
    if not np.ptp(slopes) > 0:
        return 0.0
    away = (slopes.mean() - slopes) / np.abs(slopes - slopes.mean()).max()
    here = problem.objective(best)
    length = falling_reach(lambda t: problem.objective(best + t * away))
    while length and problem.objective(best + 4 * length * away) < here:
        length *= 4
        if length > 1e20:
            return 0.0
    return length


def verdict(problem: Problem, x: Floats, best: Checked, allowance: Allowance) -> Verdict:
    """On ``x`` alone. ``problem`` is as the user stated it."""
    tol, primal = allowance.tol, _breaches(problem, x, allowance)
    if not best.ok:
        witness = best.verdict.witness
        message = "The problem may have no optimum; iso.solve says more."
        is_infeasible = witness and witness.kind == "constraint"
        place = Finding(np.inf, witness) if is_infeasible else found(np.inf, "multipliers", message)
    elif (place := _nearness(x, allowance)).residual <= tol:
        place = worst(place, _objective_gap(x, allowance))
    if place.witness and place.witness.kind in ("order", "constraint") and primal.residual <= tol:
        primal = worst(primal, place)
    return Verdict(place, primal, Finding(), Finding(), tol)


def _nearness(x: Floats, allowance: Allowance) -> Finding:
    errors, tol = np.abs(x - allowance.best), allowance.tol
    k, size = peak(errors, allowance.strict)
    if size > 1:
        k, size = peak(errors, allowance.wide)
    message = f"x[{k}] = {x[k]:.12g}, but the nearest optimum found has {allowance.best[k]:.12g}."
    return found(tol * size, "move", message, k)


def _objective_gap(x: Floats, allowance: Allowance) -> Finding:
    """The objective must be right, as measured above its value at the data."""
    (_, problem, data, _), best, tol = allowance.scales, allowance.best, allowance.tol
    if data is None or _is_exempt(x, allowance):
        return Finding()
    box, free = allowance.problem.box, data.y
    here, there, floor = (problem.costs(v) for v in (np.clip(x, *box), best, free))
    moved, noise = here != there, 8 * EPS * np.abs(there)
    nudge = 16 * EPS * best
    if allowance.scales.is_coupled:
        nudge = np.abs(nudge).max() * (-1.0) ** np.arange(best.size)
    nudged = problem.costs(np.clip(best + nudge, *box))
    noise = noise + np.nan_to_num(np.abs(nudged - there), posinf=0.0)
    change, order_cost = np.sum((here - there)[moved]), np.sum(there - floor)
    if not order_cost > np.sum(noise[there != floor]):
        return Finding()
    _, size = peak(np.array([abs(change) - np.sum(noise[moved])]), VETO * order_cost)
    message = (
        f"The objective at x is {abs(change):.6g} {'above' if change > 0 else 'below'} the "
        f"optimum, which is only {order_cost:.6g} above the least without the order."
    )
    if change > 0:
        return found(size, "move", message)
    drops = problem.structure.running_max(x) - x
    j = int(np.argmax(allowance.problem.full_weights * drops))
    if drops[j] > 0 and size > tol:
        return out_of_order(x, int(problem.structure.argmax_below(x)[j]), j, size)
    return found(size, "constraint", message)


def _is_exempt(x: Floats, allowance: Allowance) -> bool:
    """Rounding a right answer can multiply a small objective, but it keeps the order."""
    best, structure = allowance.best, allowance.problem.structure
    is_right = np.all(np.abs(x - best) <= allowance.tol * np.abs(best) + allowance.rounding)
    return bool(is_right and np.all(structure.running_max(x) - x <= 2 * allowance.rounding))


def _breaches(problem: Problem, x: Floats, allowance: Allowance) -> Finding:
    tol, stated = allowance.tol, allowance.problem.changed(lower=problem.lower, upper=problem.upper)
    findings = [_order_breach(x, allowance), *_bound_breaches(stated, x, allowance)]
    if problem.design or (problem.model and problem.model.constraints):
        findings += _constraint_breaches(problem, x, allowance)
    finding = worst(*findings)
    return finding._replace(residual=tol * finding.residual)


def _order_breach(x: Floats, allowance: Allowance) -> Finding:
    """All comparable pairs count, not just edges, or many small drops could add up unseen."""
    structure, leeway = allowance.problem.structure, 2 * allowance.strict
    j, size = peak(structure.running_max(x) - x, leeway)
    if size == 0:
        return Finding()
    i, (tails, heads, nodes) = int(structure.argmax_below(x)[j]), structure.network
    if nodes == x.size:  # name an edge, if one is to blame
        e, drop = peak(x[tails] - x[heads], leeway[heads])
        i, j = (int(tails[e]), int(heads[e])) if drop > 1 else (i, j)
    return out_of_order(x, i, j, size)


def _by_own_terms(allowance: Allowance, leeway: Floats, size: Floats, limit: Floats) -> Floats:
    """A limit of zero has no size of its own, so there only the allowance in ``x`` counts."""
    return np.where(limit != 0, np.minimum(leeway, allowance.leeway * size), leeway)


def _bound_breaches(problem: Problem, x: Floats, allowance: Allowance) -> Iterator[Finding]:
    for side, (way, bound) in enumerate(zip((1, -1), problem.box, strict=True)):
        if np.isfinite(bound).any():
            leeway = _by_own_terms(allowance, allowance.strict, 2 * np.abs(bound), bound)
            k, size = peak(way * (bound - x), leeway + allowance.rounding)
            yield out_of_bounds(problem, x, k, side, size)
    if problem.is_separable and (
        problem.loss.traits.calls_user_code or np.isfinite(problem.terms.domain[0]).any()
    ):
        here, there = (problem.terms.values(v) for v in (np.clip(x, *problem.box), allowance.best))
        for k in np.flatnonzero(~np.isfinite(here) & np.isfinite(there))[:1].tolist():
            yield found(
                np.inf, "bound", f"x[{k}] = {x[k]:.12g}, where {problem.loss} is infinite.", k
            )


def _constraint_breaches(problem: Problem, x: Floats, allowance: Allowance) -> Iterator[Finding]:
    from isocvx.expressions.program import Linearization, point_at

    statement, program = problem.statement, problem.statement.program
    there, here = (Linearization(program, point_at(program, v)) for v in (allowance.best, x))

    def reach(moves: Floats) -> Floats:
        auxiliaries = np.full(program.linear.shape[1] - 1 - x.size, moves.max())
        return abs(there.jacobian) @ np.r_[0.0, moves, auxiliaries]

    limits = program.linear[:, [0]].toarray().ravel()
    leeway = _by_own_terms(allowance, reach(allowance.strict), there.row_size, limits)
    leeway += (
        np.maximum(reach(allowance.rounding), 0)
        + (program.roundings[0] - 32 * EPS) * there.row_size
    )
    excess = np.where(program.is_equality, np.abs(here.rows), here.rows)
    for label, rows in statement.spans.items():
        own, allowed = excess[rows], leeway[rows]
        if label in statement.unsolved:
            own, allowed = _violation(statement.layout, statement.unsolved[label], x, allowance)
        k, size = peak(own, allowed)
        if size:
            yield found(size, "constraint", f"x breaks {label} by {own[k]:.6g}.")


def _violation(layout: Any, constraint: Any, x: Floats, allowance: Allowance) -> tuple[Floats, Any]:
    """By CVXPY's own measure; and how far the arguments can move within the allowance."""
    best, changes = allowance.best, []
    for step in (allowance.wide, allowance.wide * np.resize(PATTERN, x.size)):
        for argument in constraint.args:
            changes.append(abs(layout.value(argument, best + step) - layout.value(argument, best)))
    return np.array([layout.violation(constraint, x)]), sum(map(np.nansum, changes))
