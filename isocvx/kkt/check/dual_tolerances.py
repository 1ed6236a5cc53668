"""The rule by which ``verify`` judges anyone's multipliers. Those of one optimum serve for all,
so they are held against the subgradients at the optimum that was proved."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.kkt.check import Checked
from isocvx.kkt.check.findings import Finding, blame, found, peak, unbalanced, worst
from isocvx.kkt.check.minimax import worst_points
from isocvx.kkt.check.slopes import Slopes, of_terms
from isocvx.kkt.check.subgradients import linearized, slopes_of
from isocvx.kkt.check.tolerances import Allowance
from isocvx.problem.problem import Problem
from isocvx.support.floats import typical
from isocvx.support.types import EPS, Floats

if TYPE_CHECKING:
    from isocvx.expressions.program import Linearization


def sensitivity(problem: Problem, certificate: Certificate, reach: Floats) -> Floats:
    """How much each slope can change within this reach of the certificate's ``x``."""
    x = certificate.x
    if problem.is_general:
        return linearized(problem, certificate.subgradient).swing(reach)
    if problem.loss.traits.minimax:
        return np.zeros(x.size)
    if problem.loss.traits.black_box:
        signs = np.random.default_rng(0).choice([-1.0, 1.0], size=(12, x.size))
        moved = np.abs([problem.gradient(x + reach * s) - problem.gradient(x) for s in signs])
        return np.max(moved, axis=0, where=np.isfinite(moved), initial=0.0)
    near, here = of_terms(problem, x, reach), of_terms(problem, x)
    changes = np.nan_to_num([near.high - here.high, here.low - near.low], posinf=0.0)
    return np.maximum(changes.max(axis=0), 0.0)


def kink_sizes(problem: Problem, certificate: Certificate, slopes: Slopes) -> Floats:
    """The size of the slopes that a point has at a kink, though they add up to nothing."""
    if problem.is_general:
        from isocvx.kkt.check.program import sizes_of

        at = linearized(problem, certificate.subgradient)
        own = sizes_of(at, problem.n)
        kinks = np.bincount(own.points, own.sizes * ~own.is_curved, problem.n)
        return np.maximum(kinks, at.gradient_size[1 : problem.n + 1])
    if problem.loss.traits.minimax:
        return problem.full_weights
    return np.nan_to_num(slopes.high - slopes.low, posinf=0.0)


class DualTolerance:
    """How far the subgradient that given multipliers add up to may be off, at each point."""

    def __init__(self, x: Floats, allowance: Allowance, best: Checked) -> None:
        self.allowance, self.best, self.problem = allowance, best.certificate, best.problem
        self.error = np.clip(2 * np.abs(x - best.x) - allowance.rounding, 0, 2 * allowance.wide)
        self.slopes = slopes_of(self.problem, self.best)

    def _swing(self, reach: Floats) -> Floats:
        return sensitivity(self.problem, self.best, reach)

    def _latent(self) -> Floats:
        sizes = kink_sizes(self.problem, self.best, self.slopes)
        return sizes * (sizes > self._swing(64 * self.allowance.rounding) + 1e-280)

    @cached_property
    def allowed(self) -> Floats:
        """What the allowance in ``x`` explains, but never more than a small share of the block's
        own slopes; and then what the actual error of ``x`` explains."""
        allowance, found = self.allowance, self.best.multipliers
        gradients = np.maximum(np.abs(found.subgradient), found.rounding / (12 * EPS))
        latent = self._latent()
        own = allowance.by_block(gradients * (gradients > 1e-13 * latent))
        own = np.where(own > 0, own, latent)
        allowed = self._swing(allowance.wide) + allowance.leeway * own
        allowed = np.where(own > 0, np.minimum(allowed, allowance.tol**0.5 * own), allowed)
        allowed = np.where(allowed > 0, allowed, allowance.tol * (typical(own) or 1.0))
        return allowed + self._swing(self.error)

    @cached_property
    def rounded_allowed(self) -> Floats:
        return self.allowed + self._swing(self.allowance.rounding)


def balance(supplied: Multipliers, tolerance: DualTolerance, slopes: Slopes) -> Finding:
    total, tol = supplied.subgradient, tolerance.allowance.tol
    if tolerance.problem.is_minimax:
        return _minimax_balance(total, tolerance)
    excess = np.maximum(slopes.low - total, total - slopes.high)
    k, size = peak(excess, tolerance.rounded_allowed)
    finding = unbalanced(tol * size, k, total[k], slopes.low[k], slopes.high[k])
    return worst(finding, slopes.fault)


def gradient_tolerances(tolerance: DualTolerance, at: "Linearization") -> Floats:
    """The tolerance of each unknown. An auxiliary has that of the freest point."""
    allowed = tolerance.rounded_allowed
    return np.r_[allowed, np.full(at.point.z.size - 1 - allowed.size, allowed.max())]


def named_duals(tolerance: DualTolerance, at: "Linearization") -> tuple[Finding, Finding, Finding]:
    """The auxiliaries' balance under a program's duals, and those duals' signs and slackness."""
    allowed, n = gradient_tolerances(tolerance, at), tolerance.best.x.size
    jacobian, is_open = abs(at.jacobian[:, 1:]), ~at.program.is_equality
    effects = at.point.duals * (jacobian @ (1 / allowed)) / np.maximum(np.diff(jacobian.indptr), 1)
    reach = np.r_[
        tolerance.allowance.strict, np.full(allowed.size - n, tolerance.allowance.strict.max())
    ]
    effects = np.where(at.point.duals == 0, 0.0, effects)
    is_slack = at.rows < -(jacobian @ reach) - at.program.roundings[0] * at.row_size
    imbalance = peak(np.abs(at.gradient[n + 1 :]), allowed[n:])[1] * tolerance.allowance.tol
    findings = [found(imbalance, "multipliers", "The duals do not suit the kinks of the atoms.")]
    for values, fault in (
        (-effects, "is negative"),
        (effects * is_slack, "is not zero, but it is slack"),
    ):
        each = [
            found(
                _residual(peak(np.where(is_open, values, 0.0)[rows])[1], tolerance),
                "multipliers",
                f"The dual of {label} {fault}.",
            )
            for label, rows in tolerance.problem.statement.spans.items()
        ]
        findings.append(worst(*each))
    return findings[0], findings[1], findings[2]


def _minimax_balance(total: Floats, tolerance: DualTolerance) -> Finding:
    problem, allowance = tolerance.problem, tolerance.allowance
    too_low, too_high, is_perfect = worst_points(problem, allowance.best, allowance.strict)
    loaded = np.where(total < 0, too_low, too_high)
    k, stray = peak(np.abs(total) * ~loaded, tolerance.allowed)
    mass = float(np.sum(np.abs(total[loaded]) / problem.full_weights[loaded]))
    imbalance = mass - 1 if is_perfect else abs(mass - 1)
    message = (
        f"The multipliers do not give a subgradient: their shares add up to {mass:.6g}, not 1."
    )
    return worst(
        unbalanced(allowance.tol * stray, k, total[k], 0.0, 0.0),
        found(imbalance * allowance.tol / allowance.leeway, "multipliers", message),
    )


def _each(supplied: Multipliers, tolerance: DualTolerance) -> dict[str, tuple[Floats, Floats]]:
    """For each kind of multiplier: how much of it is negligible, and its constraint's slack."""
    (tails, heads, _), allowed, x = supplied.edges, tolerance.allowed, tolerance.best.x
    reach = tolerance.allowance.strict
    return {
        "flow": (np.minimum(allowed[tails], allowed[heads]), x[heads] - x[tails] - reach[heads]),
        "lower": (allowed, x - tolerance.problem.lower - reach),
        "upper": (allowed, tolerance.problem.upper - x - reach),
    }


def signs(supplied: Multipliers, tolerance: DualTolerance) -> Finding:
    findings = []
    for name, (negligible, _) in _each(supplied, tolerance).items():
        k, size = peak(-getattr(supplied, name), negligible)
        findings.append(
            blame(supplied, name, k, _residual(size, tolerance), "but none may be negative")
        )
    return worst(*findings)


def slackness(supplied: Multipliers, tolerance: DualTolerance) -> Finding:
    findings = []
    for name, (negligible, slack) in _each(supplied, tolerance).items():
        k, size = peak(getattr(supplied, name) * (slack > 0), negligible)
        findings.append(blame(supplied, name, k, _residual(size, tolerance), "but it is slack"))
    return worst(*findings)


def _residual(size: float, tolerance: DualTolerance) -> float:
    """``tol`` where ``size`` is 1, and about 1 for a multiplier as large as the slopes."""
    return tolerance.allowance.tol * size * (max(min(size, 30.0), 1.0))
