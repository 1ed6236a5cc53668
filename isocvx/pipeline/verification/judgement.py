"""Find an optimum near ``x``, and hold ``x`` and any given duals against it."""

from dataclasses import replace
from functools import partial

import numpy as np

from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check import Checked
from isocvx.kkt.check.findings import Finding, found, worst
from isocvx.methods.result import Result
from isocvx.pipeline import dispatch, reporting
from isocvx.pipeline.verification import nearest, witnesses
from isocvx.pipeline.verification.duals import DualJudge
from isocvx.pipeline.verification.limits import COARSE, Limits
from isocvx.pipeline.verification.primal import Candidate
from isocvx.pipeline.verification.supplied import Supplied
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.report import KKTReport
from isocvx.support.labels import naming
from isocvx.support.types import Floats

NO_VERDICT = "No optimum was found to compare x with, so x may well be right. Its duals would tell."


def judge(
    problem: Problem, x: Floats, supplied: Supplied | None, tol: float, precision: float
) -> tuple[KKTReport, Multipliers]:
    """The report, and the multipliers that it is about."""
    if problem.n == 0:
        best = dispatch.solve(problem).checked()
        return replace(reporting.report(best), tol=tol), best.certificate.multipliers
    problem, x = replace(problem.detached(), takes_hints=False), x.copy()
    with np.errstate(all="ignore"), naming(problem.labels, problem.shape):
        result, best, least, noise, refusal = nearest.optima(problem, x)
        limits = Limits(problem, least, noise)
        candidate = Candidate(limits, x, best.x, precision)
        judged = _against(problem, candidate, best, result, refusal, supplied, tol)
        may_be_missed = supplied and problem.is_general and best.ok and tol >= COARSE
        if may_be_missed and not judged[0].ok and candidate.has_least_objective:
            # The optimum beside x may be one that was not found. Then the given duals show that.
            here = nearest.as_it_is(problem, problem.made_feasible(x))
            candidate = Candidate(limits, x, here.x, precision)
            other = _against(problem, candidate, here, None, None, supplied, tol)
            return other if other[0].ok else judged
    return judged


def _against(
    problem: Problem,
    candidate: Candidate,
    best: Checked,
    result: Result | None,
    refusal: str | None,
    supplied: Supplied | None,
    tol: float,
) -> tuple[KKTReport, Multipliers]:
    """``best`` is an optimum, or else ``x`` itself. The rest is as in :class:`nearest.Optima`."""
    stationarity, feasibility = _of_x(problem, candidate, best.ok, tol)
    if not best.ok and (refusal or supplied is None):
        stationarity = found(np.inf, "multipliers", refusal or NO_VERDICT)
    is_right = worst(stationarity, feasibility).residual <= tol
    certificate, of_duals = best.certificate, [Finding()] * 3
    if supplied:
        ours = supplied.like(result.duals()) if result else {}
        if result and all(np.array_equal(v, ours.get(k, ())) for k, v in supplied.flat().items()):
            passed = result.checked().certificate.multipliers  # they are those of our own fit
            certificate = replace(certificate, multipliers=passed)
        else:
            best = _on_the_stated_problem(problem, best)
            duals = DualJudge(candidate, best, tol)
            certificate, of_duals = duals.judge(supplied)
    verdict = best.verdict._replace(
        stationarity=worst(stationarity, of_duals[0]),
        primal_feasibility=feasibility,
        dual_feasibility=of_duals[1],
        complementarity=of_duals[2],
        tol=tol,
    )
    # A fault in x comes first, since the duals are then beside the point.
    witness = (feasibility if feasibility.residual > tol else stationarity).witness
    if is_right and (witness := verdict.witness) and supplied:
        passes = partial(duals.passes, supplied)
        witness = witnesses.with_factors(witness, supplied.flat(), ours, passes)
    report = reporting.report(best, (candidate.x, certificate, verdict, witness))
    return report, certificate.multipliers


def _of_x(problem: Problem, candidate: Candidate, has_optimum: bool, tol: float) -> list[Finding]:
    """Its optimality and its feasibility."""
    feasibility = candidate.feasibility(problem, has_optimum)
    optimality, is_below = candidate.optimality() if has_optimum else (Finding(), False)
    if feasibility.residual <= tol < optimality.residual:
        if is_below and feasibility.witness:  # a small breach buys much
            feasibility = optimality._replace(witness=feasibility.witness)
        is_wrong = candidate.distances() > tol
        move = witnesses.move(candidate.limits, candidate.x, candidate.optimum, is_wrong)
        optimality = optimality._replace(witness=move or optimality.witness)
    return [optimality, feasibility]


def _on_the_stated_problem(problem: Problem, best: Checked) -> Checked:
    """A restated problem has other bounds and no named constraints, so given duals are held against
    a certificate of the problem that they were given for."""
    if best.problem.is_general or not problem.is_general:
        return best
    certificate, coupling = best.certificate, best.problem.coupling
    if (coupling is None or coupling.is_separable) and not (
        problem.model and problem.model.constraints
    ):
        plain = replace(certificate, subgradient=None)
        return replace(best, problem=best.problem.separable_part, evidence=Lazy.of(plain))
    from isocvx.kkt.search import faces

    if (other := faces.sharpened(problem, best.x)).ok:
        return other
    certificate = replace(certificate, subgradient=other.certificate.subgradient)
    return replace(best, problem=problem, evidence=Lazy.of(certificate))
