"""The subgradients of a recognized model: separable terms, and a coupling."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from isocvx.expressions.parts import Differences
from isocvx.kkt.certificate import Multipliers, flow_rounding
from isocvx.kkt.check.cancellation import ROW, SHARE, Flows, Sizes, Sums, runaway
from isocvx.kkt.check.findings import Finding, found, peak, worst
from isocvx.kkt.check.slopes import PLACE, SLOPE, Residuals, Slopes, Support, of_terms
from isocvx.losses.terms import Terms
from isocvx.order.graphs import Network
from isocvx.problem.coupling import Coupling
from isocvx.problem.problem import Problem
from isocvx.support.indexing import take
from isocvx.support.types import EPS, Floats


def multiplier_ranges(part: Differences, x: Floats) -> tuple[Floats, Floats]:
    """The least and the greatest multiplier of each. A broken constraint has infinite ones."""
    short = part.shortfall(x)
    rounding = PLACE * np.abs(take(x, part.heads)) + PLACE * np.abs(take(x, part.tails))
    rounding *= (part.step != 0) | (part.weight < np.inf)  # an edge of an order is held exactly
    if np.ndim(part.is_quadratic) == 0 and part.is_quadratic:
        return 2 * part.weight * (short - rounding), 2 * part.weight * (short + rounding)
    low, high = (
        np.where(mask, part.weight, 0.0) for mask in (short > rounding, short >= -rounding)
    )
    if np.any(part.is_quadratic):
        curved = multiplier_ranges(part._replace(is_quadratic=True), x)
        low, high = np.where(part.is_quadratic, curved, (low, high))
    return low, high


class Gradient(NamedTuple):
    """Of the row's term of the Lagrangian and the quadratic form. Each may be the number 0."""

    values: Any
    rounding: Any
    quadratic_size: Any
    fault: Finding


@dataclass(frozen=True, eq=False)
class CouplingDuals(Support):
    """The multiplier of the row, the residual at which the quadratic form's gradient is taken, and
    the multiplier of each difference."""

    row_dual: float = 0.0
    residual: Floats | None = None
    flow: Floats | None = None

    def gradient(self, coupling: Coupling, x: Floats, with_linear: bool = True) -> Gradient:
        values: Any = coupling.linear if with_linear and coupling.linear is not None else 0.0
        rounding, size, fault, dual = 16 * EPS * np.abs(values), 0.0, Finding(), self.row_dual
        if (row := coupling.row) is not None:
            term, parts = dual * row.coefficients, row.coefficients * x
            values, rounding = values + term, rounding + 16 * EPS * np.abs(term)
            excess, allowed = parts.sum() - row.value, ROW * (np.abs(parts).sum() + abs(row.value))
            is_met = (abs(excess) if row.is_equality or dual else excess) <= allowed
            if not (is_met and (row.is_equality or dual >= 0)):
                fault = found(np.inf, "constraint", f"constraints[{row.source.name!r}] is not met.")
        if coupling.quadratic is not None:
            matrix, center, _ = coupling.quadratic
            residual = x - center if self.residual is None else self.residual
            place = np.abs(x) + np.abs(center)
            size = 2 * (abs(matrix) @ (np.abs(residual) + EPS * place))
            values, rounding = values + 2 * (matrix @ residual), rounding + SLOPE * size
            if peak(np.abs(residual - (x - center)) - 2 * PLACE * place)[1]:
                fault = found(np.inf, "multipliers", "The gradient is taken too far from x.")
        return Gradient(values, rounding, size, fault)

    def slopes(self, problem: Problem, x: Floats, multipliers: Multipliers | None) -> Slopes:
        assert problem.coupling is not None and self.flow is not None
        coupling, own, flow = problem.coupling, of_terms(problem, x), self.flow
        rest, edges = self.gradient(coupling, x), Network(*coupling.table[:2], x.size)
        low, high = multiplier_ranges(coupling.table, x)
        breach = runaway(
            problem, x, coupling.longest(), lambda: _slope_and_change(problem.terms, x)[1] > 0
        )
        if not np.all((low <= flow) & (flow <= high) & np.isfinite(flow)):
            message = "x breaks a constraint, or a dual does not suit its step."
            breach = found(np.inf, "constraint", message)
        values = rest.values - edges.intake(flow)
        rounding = rest.rounding + flow_rounding(edges, flow)
        low, high = own.low + values - rounding, own.high + values + rounding
        return Slopes(
            low, own.aim + values, high, worst(own.fault, rest.fault), worst(own.breach, breach)
        )

    def sums(self, problem: Problem, x: Floats, slopes: Slopes) -> Sums:
        assert problem.coupling is not None and self.flow is not None
        coupling, own, table = problem.coupling, of_terms(problem, x), problem.coupling.table
        rest, points = self.gradient(coupling, x, with_linear=False), np.arange(x.size)
        rounding = rest.rounding + np.zeros(x.size)
        entries: list[tuple[Any, ...]] = []
        for terms, at in problem.terms.summands:
            slope, change = _slope_and_change(terms, x[at])
            rounding += SLOPE * np.bincount(points[at], slope, x.size)
            entries.append((points[at], slope + change / SHARE, change > 0, False))
        entries.append((points, rest.quadratic_size, True, False))
        if (linear := coupling.linear) is not None:
            entries.append(
                (points, np.abs(linear), False, abs(linear.sum()) < 1e-9 * np.abs(linear).sum())
            )
        entries.append((table.tails, np.abs(self.flow) * (table.weight < np.inf), False, True))
        columns = [np.broadcast_arrays(k, *entry) for k, entry in enumerate(entries)]
        is_free = table.is_quadratic | (self.flow < table.weight * (1 - 1e-9))
        return Sums(
            own.low + rest.values - rest.rounding,
            own.high + rest.values + rest.rounding,
            rounding,
            Sizes(*map(np.concatenate, zip(*columns, strict=True))),
            self._ties(coupling, x.size),
            linear,
            Flows(Network(*table[:2], x.size), self.flow, is_free),
        )

    def _ties(self, coupling: Coupling, n: int) -> Network:
        pairs = [np.zeros((2, 0), int)]
        if coupling.row and self.row_dual:
            points = np.flatnonzero(coupling.row.coefficients)
            pairs.append(np.array([points[:-1], points[1:]]))
        if coupling.quadratic:
            pairs.append(np.array(coupling.quadratic.matrix.nonzero()))
        tails, heads = np.hstack(pairs)
        return Network(tails, heads, n)

    def residuals(self, problem: Problem, x: Floats, total: Floats) -> Residuals:
        assert problem.coupling is not None and self.flow is not None
        table, row = problem.coupling.table, problem.coupling.row
        values = self.gradient(problem.coupling, x).values - Network(*table[:2], x.size).intake(
            self.flow
        )
        stationarity = super().residuals(problem, x, total - values)[0]
        hard = table.weight == np.inf
        steps = self.flow[hard], -table.shortfall(x)[hard]
        if row is None:
            return Residuals(stationarity, (steps,))
        slack = np.array([row.value - row.coefficients @ x])
        if row.is_equality:
            return Residuals(stationarity, (steps,), (np.abs(slack),))
        return Residuals(stationarity, (steps, (np.array([self.row_dual]), slack)))


def _slope_and_change(terms: Terms, x: Floats) -> tuple[Floats, Floats]:
    """The size of each slope, and its change over a few hundred roundings, apart from any kink."""
    step = 256 * EPS * np.abs(x) + 1e-7 * np.abs(x - terms.y) + np.spacing(0.0)
    far_left, left, right, far_right = (terms.slopes(x + k * step) for k in (-2, -1, 1, 2))
    sizes = np.maximum(np.abs(left), np.abs(right)), np.minimum(left - far_left, far_right - right)
    slope, change = np.nan_to_num(sizes).clip(0, 1e290)
    return slope, change
