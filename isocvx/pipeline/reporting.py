"""From a verdict to the report that users read."""

from dataclasses import replace

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers
from isocvx.kkt.check import Checked
from isocvx.kkt.check.findings import Verdict
from isocvx.kkt.check.residuals import residuals_of
from isocvx.losses.terms import pick
from isocvx.pipeline.proofs import proved_bounds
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
    raw = Lazy(
        lambda: (
            _raw_residuals(problem, x, certificate) if x.size else dict.fromkeys(CONDITIONS, 0.0)
        )
    )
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
        return (
            ""
            if best.ok or is_own
            else "There is no verdict on x alone: no optimum could be certified."
        )
    if is_own:
        text = "The KKT conditions hold, to rounding."
    elif best.ok:
        text = "x is within the tolerance of a point where the KKT conditions hold, to rounding."
    else:
        text = "The KKT conditions hold with the given duals, to the tolerance."
    text += " The distance is proved." * (distance is not None)
    return (
        text
        + " That assumes a convex function, and its true derivative."
        * best.problem.loss.traits.on_trust
    )


def _raw_residuals(problem: Problem, x: Floats, certificate: Certificate) -> dict[str, float]:
    """Each is a greatest entry: of the distance to a subgradient, of a breach, of a negative
    multiplier, and of a multiplier times its slack."""
    tails, heads, _ = (found := certificate.multipliers).edges
    with np.errstate(all="ignore"):
        pairs = [(found.flow, x[heads] - x[tails])]
        for values, way, bound in (
            (found.lower, 1, problem.lower),
            (found.upper, -1, problem.upper),
        ):
            at_bounds = np.flatnonzero((values != 0) | np.isfinite(bound))
            pairs.append((values[at_bounds], way * (x[at_bounds] - pick(bound, at_bounds))))
        breaches = [problem.box[0] - x, x - problem.box[1]]
        if problem.structure.network.size > problem.n:
            breaches.append(problem.structure.running_max(x) - x)
        total = found.subgradient
        misfit, inequalities, equalities = residuals_of(problem, certificate, x, total)
        pairs, breaches = [*pairs, *inequalities], [*breaches, *equalities]
        greatest = [
            [misfit],
            [*breaches, *(-slack for _, slack in pairs)],
            [-values for values, _ in pairs],
            [np.abs(values * slack)[values != 0] for values, slack in pairs],
        ]
    return {
        name: max(float(np.max(part, initial=0.0)) for part in parts) + 0.0
        for name, parts in zip(CONDITIONS, greatest, strict=True)
    }
