"""From a verdict to the report that users read."""

from dataclasses import replace

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.kkt.check import Checked
from isocvx.kkt.check.findings import Verdict
from isocvx.pipeline.proofs import proved_bounds
from isocvx.pipeline.residuals import raw_residuals
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.report import CONDITIONS, KKTReport, Witness
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats, Ints


def report(
    best: Checked, judged: tuple[Floats, Certificate, Verdict, Witness | None] | None = None
) -> KKTReport:
    """On a fit of ours. Or on anyone's ``x``, with its duals, and the verdict and the witness that
    ``best`` led to."""
    x, certificate, verdict, witness = judged or (
        best.x,
        best.certificate,
        best.verdict,
        best.verdict.witness,
    )
    problem, multipliers = best.problem, certificate.multipliers
    proved = Lazy(lambda: proved_bounds(x, best))
    is_feasible = verdict.primal_feasibility.residual <= verdict.tol
    raw = Lazy(lambda: raw_residuals(problem, x, certificate))
    if problem.loss.traits.on_trust:  # its functions may read arrays that change later
        raw(), proved()
    return KKTReport(
        **{name: float(getattr(verdict, name).residual) for name in CONDITIONS},
        tol=verdict.tol,
        edges=pairs_of(problem, multipliers),
        multipliers=read_only(multipliers.flow),
        duality_gap=Lazy(lambda: proved()[1] if is_feasible else None),
        witness=named(problem, witness),
        distance=Lazy(lambda: proved()[0]),
        raw=raw,
        claim=Lazy(lambda: _claim(best, verdict, judged is None, proved()[0])),
        x=read_only(x) if witness else None,
    )


def pairs_of(problem: Problem, multipliers: Multipliers) -> Ints:
    if multipliers.edges is problem.structure.network:
        return problem.order.edges
    return read_only(np.column_stack(multipliers.edges[:2]))


def named(problem: Problem, witness: Witness | None) -> Witness | None:
    return witness and replace(witness, message=problem.named(witness.message))


def _claim(best: Checked, verdict: Verdict, is_own: bool, distance: float | None) -> str:
    """Only a claim about the user's own numbers is called proved."""
    if not verdict.ok:
        return "" if best.ok or is_own else "For this problem, no optimum could be certified."
    if is_own:
        text = "The KKT conditions hold, to rounding."
    elif best.ok:
        text = "x is within the tolerance of a point where the KKT conditions hold, to rounding."
    else:
        text = "The KKT conditions hold with the given duals, to the tolerance."
    text += " The distance is proved." * (distance is not None)
    if best.problem.loss.traits.on_trust:
        return f"{text} That assumes a convex function, and its true derivative."
    return text
