"""Put the four KKT conditions together into a certificate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isocvx.kkt import residuals
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.conditions import Conditions
from isocvx.kkt.lagrangian import LagrangianConditions
from isocvx.kkt.minimax import MinimaxConditions
from isocvx.kkt.multipliers import Multipliers
from isocvx.kkt.pointwise import PointwiseConditions
from isocvx.kkt.quadratic import QuadraticConditions
from isocvx.losses import GLS, Chebyshev
from isocvx.problem.problem import Problem
from isocvx.results.report import KKTReport
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats

TOL = 1e-6
EXACT_TOL = 1e-9  # what the native methods are held to first


class Certificate(NamedTuple):
    multipliers: Multipliers
    report: KKTReport

    @property
    def worst(self) -> float:
        return max(self.report.residuals.values())


def conditions_at(candidate: Candidate) -> Conditions:
    problem = candidate.problem
    if problem.is_opaque:
        return LagrangianConditions(candidate)
    if isinstance(problem.loss, Chebyshev):
        return MinimaxConditions(candidate)
    if isinstance(problem.loss, GLS):
        return QuadraticConditions(candidate)
    return PointwiseConditions(candidate)


def certify(
    problem: Problem,
    x: Floats,
    multipliers: Multipliers | None = None,
    tol: float = TOL,
    explain: bool = True,
) -> Certificate:
    """Check ``x`` with these multipliers, or with the best that can be found.

    Without ``explain``, a failed check does not go on to look for a better ``x``.
    """
    with np.errstate(all="ignore"):
        return certify_candidate(Candidate(problem, x, tol), multipliers, explain)


def certify_candidate(
    candidate: Candidate, multipliers: Multipliers | None, explain: bool = True
) -> Certificate:
    problem, x, tol = candidate.problem, candidate.x, candidate.tol
    if problem.n == 0:
        none = Multipliers.of(problem.structure, x, x, x)
        return Certificate(none, KKTReport(0.0, 0.0, 0.0, 0.0, tol, np.empty((0, 2), int), x, 0.0))
    with np.errstate(all="ignore"):
        conditions = conditions_at(candidate)
        certificate = (
            _search(conditions) if multipliers is None else _judge(conditions, multipliers)
        )
        report = certificate.report
        if report.ok or report.primal_feasibility > tol or not explain:
            return certificate
        if multipliers is not None and _search(conditions).report.ok:
            return certificate
        witness = conditions.find_move() or report.witness
        return certificate._replace(report=replace(report, witness=witness))


def _search(conditions: Conditions) -> Certificate:
    certificate = _judge(conditions, conditions.find_multipliers())
    if certificate.report.ok or not conditions.may_do_better(certificate.report):
        return certificate
    second = _judge(conditions, conditions.find_multipliers(is_retry=True))
    return second if second.worst < certificate.worst else certificate


def _judge(conditions: Conditions, multipliers: Multipliers) -> Certificate:
    candidate, unit = conditions.candidate, conditions.unit
    more_primal, more_dual, more_slack = conditions.constraint_findings(multipliers)
    stationarity = conditions.stationarity(multipliers)
    primal = residuals.worst(residuals.primal_feasibility(candidate), more_primal)
    dual = residuals.worst(residuals.dual_feasibility(multipliers, unit), more_dual)
    slack = residuals.worst(residuals.complementarity(candidate, multipliers, unit), more_slack)
    failures = [f for f in (primal, dual, slack, stationarity) if not f.residual <= candidate.tol]
    gap = (
        conditions.duality_gap(multipliers)
        if max(primal.residual, dual.residual) <= candidate.tol
        else None
    )
    report = KKTReport(
        stationarity=max(stationarity.residual, 0.0),
        primal_feasibility=primal.residual,
        dual_feasibility=dual.residual,
        complementarity=slack.residual,
        tol=candidate.tol,
        edges=read_only(np.column_stack(multipliers.edges[:2])),
        multipliers=read_only(multipliers.flow),
        duality_gap=max(gap, 0.0) if gap is not None and np.isfinite(gap) else None,
        witness=failures[0].witness if failures else None,
    )
    return Certificate(multipliers, report)
