"""Find an optimum near ``x``, and hold ``x`` and any given duals against it."""

from dataclasses import replace
from functools import partial

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.kkt.check import Checked
from isocvx.kkt.check.constants import ROUNDING
from isocvx.kkt.check.findings import Finding, found, worst
from isocvx.methods.levels.descent import better_of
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
from isocvx.support.inputs import read_only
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
        optima = nearest.optima(problem, x)
        limits, best = Limits(problem, optima.least, optima.noise), optima.nearest
        candidate = Candidate(limits, x, best.x, precision)
        judgement = Judgement(problem, candidate, optima, supplied, tol)
        may_be_missed = supplied and problem.is_general and best.ok and tol >= COARSE
        if may_be_missed and not judgement.verdict.ok and candidate.has_least_objective:
            # The optimum beside x may be one that was not found. Then the given duals show that.
            here = nearest.as_it_is(problem, problem.made_feasible(x))
            candidate = Candidate(limits, x, here.x, precision)
            optima = optima._replace(result=None, nearest=here, refusal=None)
            if (other := Judgement(problem, candidate, optima, supplied, tol)).verdict.ok:
                judgement = other
        report = judgement.report()
        if not problem.loss.traits.convex:
            report = _beside_the_global_fit(report, candidate, optima)
        return report, judgement.certificate.multipliers


def _beside_the_global_fit(
    report: KKTReport, candidate: Candidate, optima: nearest.Optima
) -> KKTReport:
    """So far, ``x`` has only been held against the stationary point below it."""
    problem, local = optima.nearest.problem, candidate.optimum
    is_move = report.witness is not None and report.witness.kind == "move"
    if not (report.ok or is_move):
        return report
    if optima.result is None:
        reason = optima.refusal or "The search for a better fit did not end at a stationary point."
        doubt = found(np.inf, "multipliers", reason).witness
        return replace(report, stationarity=np.inf, claim="", witness=report.witness or doubt)
    better = better_of(problem, optima.result.x, local)
    nearby = local * (1 - ROUNDING), local * (1 + ROUNDING)
    here, there, *nudged = (problem.costs(own)[better != local] for own in (local, better, *nearby))
    noise = np.abs(nudged - here)
    if np.sum(here - there) <= report.tol * np.abs(here).sum() + noise.sum(where=noise < np.inf):
        return report
    move = witnesses.move(candidate.limits, candidate.x, better, better != candidate.x)
    claim = f"{reporting.NEAR_STATIONARY}, but that is not the global minimum." * report.ok
    witness = reporting.named(problem, move)
    return (
        replace(report, claim=claim, witness=witness, x=read_only(candidate.x)) if move else report
    )


class Judgement:
    """The verdict on ``x`` and the given duals, beside the nearest of the ``optima``."""

    def __init__(
        self,
        problem: Problem,
        candidate: Candidate,
        optima: nearest.Optima,
        supplied: Supplied | None,
        tol: float,
    ) -> None:
        self._candidate, self._supplied, self._best = candidate, supplied, optima.nearest
        optimality, feasibility = _of_x(problem, candidate, self._best.ok, tol)
        if not self._best.ok and (optima.refusal or supplied is None):
            optimality = found(np.inf, "multipliers", optima.refusal or NO_VERDICT)
        faults = (own for own in (feasibility, optimality) if not own.residual <= tol)
        self._fault_of_x = next(faults, None)
        self.certificate, of_duals = self._best.certificate, [Finding()] * 3
        if supplied:
            self.certificate, of_duals = self._of_duals(problem, optima.result, supplied, tol)
        balance, signs, slackness = of_duals
        self.verdict = self._best.verdict._replace(
            stationarity=worst(optimality, balance),
            primal_feasibility=feasibility,
            dual_feasibility=signs,
            complementarity=slackness,
            tol=tol,
        )

    def _of_duals(
        self, problem: Problem, result: Result | None, supplied: Supplied, tol: float
    ) -> tuple[Certificate, list[Finding]]:
        """Those of our own fit have passed already."""
        self._ours = ours = supplied.like(result.duals()) if result else {}
        if result and all(np.array_equal(v, ours.get(k, ())) for k, v in supplied.flat().items()):
            passed = result.checked().certificate.multipliers
            return replace(self.certificate, multipliers=passed), [Finding()] * 3
        self._best = _on_the_stated_problem(problem, self._best)
        self._duals = DualJudge(self._candidate, self._best, tol)
        return self._duals.judge(supplied)

    def report(self) -> KKTReport:
        """A fault in ``x`` comes first, since the duals are then beside the point."""
        if self._fault_of_x:
            witness = self._fault_of_x.witness
        elif (witness := self.verdict.witness) and self._supplied:
            passes = partial(self._duals.passes, self._supplied)
            witness = witnesses.with_factors(witness, self._supplied.flat(), self._ours, passes)
        judged = self._candidate.x, self.certificate, self.verdict, witness
        return reporting.report(self._best, judged)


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
