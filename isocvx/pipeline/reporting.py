"""From a verdict to the report that users read."""

from dataclasses import replace

import numpy as np

from isocvx.kkt.certificate import Multipliers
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
    x: Floats,
    multipliers: Multipliers,
    verdict: Verdict,
    best: Checked,
    witness: Witness | None = None,
) -> KKTReport:
    """On ``x`` and these multipliers. The bounds rest on ``best``, which may be ``x`` itself."""
    problem = best.problem
    proved = Lazy(lambda: proved_bounds(x, best))
    is_feasible = verdict.primal_feasibility.residual <= verdict.tol
    raw = Lazy(
        lambda: _raw_residuals(x, multipliers, best) if x.size else dict.fromkeys(CONDITIONS, 0.0)
    )
    if problem.loss.traits.on_trust:  # its functions may read arrays that change later
        raw(), proved()
    return KKTReport(
        **{name: getattr(verdict, name).residual for name in CONDITIONS},
        tol=verdict.tol,
        edges=pairs_of(problem, multipliers),
        multipliers=read_only(multipliers.flow),
        duality_gap=Lazy(lambda: proved()[1] if is_feasible else None),
        witness=named(problem, witness or verdict.witness),
        distance=Lazy(lambda: proved()[0]),
        raw=raw,
        claim=_claim(problem, verdict, best, x is best.x),
    )


def pairs_of(problem: Problem, multipliers: Multipliers) -> Ints:
    if multipliers.edges is problem.structure.network:
        return problem.order.edges
    return read_only(np.column_stack(multipliers.edges[:2]))


def named(problem: Problem, witness: Witness | None) -> Witness | None:
    return witness and replace(witness, message=problem.named(witness.message))


def _claim(problem: Problem, verdict: Verdict, best: Checked, is_own: bool) -> str:
    if not best.ok:
        return "Nothing is proved" + ("." if is_own else ": no optimum could be certified.")
    if not verdict.ok:
        return ""
    subject = "x" if is_own else "x is within the tolerance of a point that"
    text = f"Proved: {subject} is optimal, up to the rounding of each block's own numbers."
    if problem.loss.traits.on_trust:
        return f"{text} That assumes a convex function, and its true derivative."
    return text


def _raw_residuals(x: Floats, found: Multipliers, best: Checked) -> dict[str, float]:
    """Each is a greatest entry: of the distance to a subgradient, of a breach, of a negative
    multiplier, and of a multiplier times its slack."""
    problem, (tails, heads, _) = best.problem, found.edges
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
        misfit, inequalities, equalities = residuals_of(problem, best.certificate, x, total)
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
