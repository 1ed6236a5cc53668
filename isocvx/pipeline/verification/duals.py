"""Judge anyone's duals. Those of one optimum serve for all, so they are held against the
subgradients at the optimum that was found. Where none was, they are held against those at ``x``."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers, ProgramDuals
from isocvx.kkt.check import TOL, Checked, linearized, slopes_at, slopes_of
from isocvx.kkt.check.findings import Finding, blame, found, peak, unbalanced, worst
from isocvx.kkt.check.slopes import UNDERFLOW, Slopes, of_terms, worst_points
from isocvx.kkt.search import flows
from isocvx.order.graphs import Network
from isocvx.pipeline.verification.limits import (
    NOISE,
    SMOOTH,
    coarsely,
    greatest,
    probes,
    residual,
    widened,
)
from isocvx.pipeline.verification.primal import Candidate
from isocvx.pipeline.verification.supplied import Of, Supplied
from isocvx.pipeline.verification.witnesses import of_constraint
from isocvx.support.floats import typical
from isocvx.support.matrices import greatest_by
from isocvx.support.types import EPS, Bools, Floats

if TYPE_CHECKING:
    from isocvx.expressions.program import Linearization


class DualJudge:
    """``unit`` and ``size`` are for the residual of an error in each point's slope. What the actual
    error of ``x`` explains is ``excused``. Findings come as the balance, signs and slackness."""

    def __init__(self, candidate: Candidate, best: Checked, tol: float) -> None:
        self.candidate, self.problem, self.best = candidate, best.problem, best.certificate
        self.tol, self.slopes = tol, slopes_of(self.problem, self.best)
        limits, ours = candidate.limits, self.best.multipliers
        self.excused = self._swing(2 * candidate.errors.clip(0))
        self.rounding = self._swing(candidate.rounding)
        kinks = self._kink_sizes()
        kinks = kinks * (kinks > 64 * self.rounding + 4 * UNDERFLOW)
        slopes = np.maximum(np.abs(ours.subgradient), ours.rounding / (12 * EPS))
        own = limits.by_block(slopes * (slopes > 8 * NOISE * kinks))
        own = np.where(own > 0, own, kinks)
        unit, usual = self._swing(limits.reach) / TOL + SMOOTH * own, typical(own) or 1.0
        self.unit, self.size = np.where(unit > 0, unit, usual), np.where(own > 0, own, np.inf)
        self.steepest = int(np.argmax(own))
        # With no optimum, the duals alone vouch for x, and a small block must not be lost.
        self.negligible = TOL * usual * best.ok

    def _swing(self, reach: Floats) -> Floats:
        """How much each slope can change within this reach."""
        problem, x, changes = self.problem, self.best.x, [0 * reach]
        if problem.is_general:
            return linearized(problem, self.best.subgradient).swing(reach)
        if problem.is_separable:
            near = of_terms(problem, x, reach)
            changes += [near.high - self.slopes.high, self.slopes.low - near.low]
        elif not problem.is_minimax:
            changes += [abs(problem.gradient(x + v) - problem.gradient(x)) for v in probes(reach)]
        return np.max(changes, axis=0, where=np.isfinite(changes), initial=0.0)

    def _kink_sizes(self) -> Floats:
        """The size of the slopes that a point has, though they add up to nothing."""
        problem, n = self.problem, self.problem.n
        if problem.is_minimax:
            return problem.full_weights
        if not problem.is_general:
            return np.nan_to_num(self.slopes.high - self.slopes.low, posinf=0.0)
        at = linearized(problem, self.best.subgradient)
        # A tight row of an atom may have no dual, but could have one as large as its auxiliary's.
        is_idle = (at.point.duals == 0) & (at.rows >= -TOL * at.row_size)
        rows, sizes = abs(at.jacobian), at.gradient_size
        return np.maximum(sizes, (rows[:, n + 1 :] @ sizes[n + 1 :] * is_idle) @ rows)[1 : n + 1]

    def _residual(self, errors: Floats, points: Any = slice(None)) -> Floats:
        errors = errors - self.excused[points]
        residuals = residual(errors, self.unit[points], self.size[points])
        return coarsely(residuals, errors <= self.negligible)

    def judge(
        self, supplied: Supplied, is_trial: bool = False
    ) -> tuple[Certificate, list[Finding]]:
        """The given duals with the best choice for all that was left out, and the findings. A trial
        that fails on its signs or its slackness is not worth a search for that choice."""
        problem, x, own = self.problem, self.best.x, self.best.subgradient
        if not isinstance(own, ProgramDuals):
            multipliers = self._completed(supplied, self.slopes, self.best)
            return Certificate(x, multipliers, own), self._of_multipliers(multipliers, self.slopes)
        duals, is_given = problem.statement.row_duals(supplied.duals, own.point.duals)
        own = ProgramDuals(own.point.with_duals(duals))
        slopes, at = slopes_at(problem, x, own), linearized(problem, own)
        multipliers = self._completed(supplied, slopes, self.best)
        allowed = np.minimum(TOL * self.unit, TOL**0.5 * self.size) + self.excused + self.rounding
        of_rows = self._of_rows(at, is_given, allowed)
        balance, *rest = map(worst, self._of_multipliers(multipliers, slopes), of_rows)
        is_free = ~is_given & (at.rows >= -TOL * at.row_size)
        has_choice = supplied.get(Of.ORDER) is None or is_free[1:].any()
        is_lost = is_trial and worst(*rest).residual > self.tol
        if balance.residual > self.tol and has_choice and not is_lost:
            from isocvx.pipeline.verification.lagrangian import distance

            reach = self.candidate.limits.reach + self.candidate.rounding
            k = self.steepest  # a distance of one reach stands for the error that is allowed
            away, least = distance(problem, supplied, at, is_given, (reach, allowed))
            other = float(residual(away, 1 / TOL, self.size[k] / allowed[k]))
            if least and other <= self.tol:  # its other duals go with the given ones
                own = least.subgradient
                multipliers = self._completed(supplied, slopes_at(problem, x, own), least)
            balance = balance._replace(residual=min(other, balance.residual))
        return Certificate(x, multipliers, own), [balance, *rest]

    def passes(self, supplied: Supplied, factors: dict[Any, float]) -> bool:
        return worst(*self.judge(supplied.times(factors), is_trial=True)[1]).residual <= self.tol

    def _completed(self, supplied: Supplied, slopes: Slopes, rest: Certificate) -> Multipliers:
        problem, x, ours = self.problem, self.best.x, rest.multipliers
        (flow, lower, upper), edges = map(supplied.get, Of), Network.of(supplied.edges, x.size)
        if flow is None:
            edges, flow = ours.edges, ours.flow
        if problem.is_minimax:
            ours = flows.minimax_with_bounds(problem, x, edges, flow)
        else:
            slacks = map(self.candidate.residual, (x - problem.lower, problem.upper - x))
            ours = flows.with_bounds(edges, flow, slopes, *(slack <= self.tol for slack in slacks))
        ours = ours if lower is None else replace(ours, lower=lower)
        return ours if upper is None else replace(ours, upper=upper)

    def _of_multipliers(self, given: Multipliers, slopes: Slopes) -> list[Finding]:
        """A multiplier on a slack constraint passes if either it or the slack is small."""
        slacks = given.slacks(self.best.x, self.problem.lower, self.problem.upper)
        signs, slackness = [], []
        for name, slack in slacks.items():
            values, explain = getattr(given, name), partial(blame, given, name)
            ends: Any = given.edges[:2] if name == "flow" else [slice(None)]
            below = np.max([self._residual(-values, end) for end in ends], axis=0)
            above = np.max([self._residual(values, end) for end in ends], axis=0)
            above = np.minimum(above, self.candidate.residual(slack, ends[-1]))
            signs.append(greatest(below, partial(explain, fault="but none may be negative")))
            slackness.append(greatest(above, partial(explain, fault="but it is slack")))
        return [self._balance(given.subgradient, slopes), worst(*signs), worst(*slackness)]

    def _balance(self, total: Floats, slopes: Slopes) -> Finding:
        problem, low, high, shares = self.problem, slopes.low, slopes.high, Finding()
        if problem.is_minimax:  # the worst points may take any shares that add up to 1
            reach = self.candidate.limits.reach + self.candidate.rounding
            too_low, too_high, is_perfect = worst_points(problem, self.best.x, reach)
            low, high = np.where(too_low, -np.inf, 0.0), np.where(too_high, np.inf, 0.0)
            mass = np.nansum(np.abs(total.clip(low, high)) / problem.full_weights)
            size = float(residual(mass - 1 if is_perfect else abs(mass - 1), SMOOTH, 1.0))
            message = f"The multipliers' shares of the worst points add up to {mass:.6g}, not 1."
            shares = found(size, "multipliers", message)
        errors = self._residual(np.maximum(low - total, total - high) - self.rounding)
        k, size = peak(errors)
        if problem.is_general:
            message = (
                f"At point {k}, the Lagrangian's gradient is {slopes.aim[k] - total[k]:.6g}, not 0."
            )
            return found(size, "multipliers", message, k)
        return worst(unbalanced(size, k, total[k], low[k], high[k]), shares)

    def _of_rows(self, at: "Linearization", is_given: Bools, allowed: Floats) -> list[Finding]:
        """The same for a program. A row's dual counts by its mean effect on its unknowns."""
        program, statement, n = at.program, self.problem.statement, self.problem.n
        slopes, duals = abs(at.jacobian[:, 1:]), at.point.duals * (is_given & ~program.is_equality)
        counts, allowed = np.diff(slopes.indptr).clip(1), widened(allowed, program) / TOL
        unit, mean = counts / (slopes @ (1 / allowed)), slopes.sum(axis=1) / counts
        below, above = (
            coarsely(residual(v, unit, unit), v * mean <= self.negligible) for v in (-duals, duals)
        )
        above = np.minimum(above, self.candidate.row_residuals(at, -at.rows))
        kinks = residual(np.abs(at.gradient[n + 1 :]), allowed[n:], self.size[self.steepest])
        message = "The duals do not suit the subgradients of the model's atoms and cones."
        unnamed = greatest(kinks, lambda _, size: found(size, "multipliers", message))
        rows, columns = slopes[:, n:].nonzero()
        of_kinks = greatest_by(rows, kinks[columns] * is_given[rows], duals.size)
        faults = "its atoms or its cone do not allow that", "none may be negative", "it is slack"
        findings, values = [], at.point.duals / statement.factors
        for residuals, fault in zip((of_kinks, below, above), faults, strict=True):
            words = "The dual of {} is {:.6g}{}, but " + fault + "."
            findings.append(of_constraint(statement, residuals, "multipliers", words, values))
        return [worst(findings[0], unnamed), *findings[1:]]
