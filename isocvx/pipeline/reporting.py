"""From a verdict to the report that users read."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isocvx.kkt.certificate import Certificate, CouplingDuals, Multipliers, ProgramDuals
from isocvx.kkt.check import Checked
from isocvx.kkt.check.constants import ADDING
from isocvx.kkt.check.coupling import whole_gradient
from isocvx.kkt.check.findings import Verdict
from isocvx.kkt.check.shapes import second_multipliers
from isocvx.order.graphs import Network
from isocvx.pipeline.proofs import proved_bounds
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.report import CONDITIONS, KKTReport, Witness
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats, Ints

NEAR_STATIONARY = "x is within the tolerance of a stationary point"


def report(
    best: Checked, judged: tuple[Floats, Certificate, Verdict, Witness | None] | None = None
) -> KKTReport:
    """On a fit of ours. Or on anyone's ``x``, with its duals, and the verdict and the witness that
    ``best`` led to."""
    own = best.x, best.certificate, best.verdict, best.verdict.witness
    x, certificate, verdict, witness = judged or own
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
        is_convex=problem.loss.traits.convex,
    )


def pairs_of(problem: Problem, multipliers: Multipliers) -> Ints:
    if multipliers.edges is problem.structure.network:
        return problem.order.edges
    return read_only(np.column_stack(multipliers.edges[:2]))


def named(problem: Problem, witness: Witness | None) -> Witness | None:
    return witness and replace(witness, message=problem.named(witness.message))


def _claim(best: Checked, verdict: Verdict, is_own: bool, distance: float | None) -> str:
    """Only a claim about the user's own numbers is called proved."""
    traits = best.problem.loss.traits
    if verdict.ok and not traits.convex:
        text = "x is a stationary point, to rounding" if is_own else NEAR_STATIONARY
        return (
            f"{text}, and a global search over levels found no better one. The loss is not convex, "
            "so this does not prove that x is the global minimum."
        ) + " It assumes the true derivative." * traits.on_trust
    if not verdict.ok:
        return "" if best.ok or is_own else "For this problem, no optimum could be certified."
    if is_own:
        text = "The KKT conditions hold, to rounding."
    elif best.ok:
        text = "x is within the tolerance of a point where the KKT conditions hold, to rounding."
    else:
        text = "The KKT conditions hold with the given duals, to the tolerance."
    text += " The distance is proved." * (distance is not None)
    if traits.on_trust:
        return f"{text} That assumes a convex function, and its true derivative."
    return text


# The textbook's four residuals, with no allowance. No verdict rests on them.


class Residuals(NamedTuple):
    stationarity: Floats
    inequalities: tuple[tuple[Floats, Floats], ...] = ()  # further duals, with their slacks
    equalities: tuple[Floats, ...] = ()


def raw_residuals(problem: Problem, x: Floats, certificate: Certificate) -> dict[str, float]:
    """Each is a greatest entry: of the distance to a subgradient, of a breach, of a negative
    multiplier, and of a multiplier times its slack."""
    if x.size == 0:
        return dict.fromkeys(CONDITIONS, 0.0)
    found = certificate.multipliers
    with np.errstate(all="ignore"):
        slacks = found.slacks(x, problem.lower, problem.upper)
        pairs = [(getattr(found, name), slack) for name, slack in slacks.items()]
        breaches = [problem.box[0] - x, x - problem.box[1]]
        if problem.structure.network.size > problem.n:
            breaches.append(problem.structure.running_max(x) - x)
        total = found.subgradient
        misfit, inequalities, equalities = _of_objective(problem, certificate, x, total)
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


def _of_objective(
    problem: Problem, certificate: Certificate, x: Floats, total: Floats
) -> Residuals:
    """At any ``x``, for multipliers that add up to ``total`` and the certificate's other duals."""
    given = certificate.subgradient
    if isinstance(given, ProgramDuals):
        return _of_program(problem, given, x, total)
    if isinstance(given, CouplingDuals):
        return _of_coupling(problem, given, x, total)
    if problem.loss.traits.minimax:
        return Residuals(_of_minimax(problem, x, total))
    if problem.loss.traits.black_box:
        return Residuals(np.abs(problem.gradient(x) - total))
    return Residuals(_of_terms(problem, x, total))


def _of_terms(problem: Problem, x: Floats, total: Floats) -> Floats:
    terms = problem.terms
    low = np.where(x <= terms.domain[0], -np.inf, terms.slopes(x, side=-1))
    high = np.where(x >= terms.domain[1], np.inf, terms.slopes(x))
    return np.maximum(low - total, total - high)


def _of_minimax(problem: Problem, x: Floats, total: Floats) -> Floats:
    w, errors = problem.full_weights, problem.full_weights * (x - problem.y)
    top = np.abs(errors).max()
    loaded = (w > 0) & (np.sign(total) * errors >= top * (1 - ADDING))
    mass = np.sum(np.abs(total[loaded]) / w[loaded])
    if mass == 0:
        return np.maximum(np.abs(total), (top > 0) * w[np.argmax(np.abs(errors))])
    return np.abs(total - loaded * total / (mass if top > 0 else max(mass, 1.0)))


def _of_coupling(problem: Problem, given: CouplingDuals, x: Floats, total: Floats) -> Residuals:
    assert problem.coupling is not None and given.flow is not None
    coupling, table = problem.coupling, problem.coupling.table
    values = whole_gradient(coupling, given, x).values
    values = values - Network(*table[:2], x.size).transpose_times(given.flow)
    is_hard, equalities = table.weight == np.inf, []
    inequalities = [(given.flow[is_hard], -table.shortfall(x)[is_hard])]
    for rows, duals in zip(coupling.rows, given.of_rows, strict=True):
        slack = rows.limit - rows.matrix @ x
        if rows.is_equality:
            equalities.append(np.abs(slack))
        else:
            inequalities.append((duals, slack))
    for shape, kinks in zip(coupling.shapes, given.of_shapes, strict=True):
        duals, factor = second_multipliers(shape, kinks)[0], shape.source.factor
        slack = shape.way * np.diff(np.diff(x[shape.points]) / shape.gaps)
        inequalities.append((duals / factor, slack * factor))
    return Residuals(_of_terms(problem, x, total - values), tuple(inequalities), tuple(equalities))


def _of_program(problem: Problem, given: ProgramDuals, x: Floats, total: Floats) -> Residuals:
    from isocvx.expressions.program import Linearization, Point, point_at  # it loads SciPy

    program, (z, linearized_at, duals, *_) = problem.statement.program, given.point
    point = point_at(program, x).with_duals(duals)
    if not program.is_complete:
        point = Point.of(np.r_[1.0, x, z[x.size + 1 :]], linearized_at, duals)
    if not np.all((at := Linearization(program, point)).d > 0):
        at = Linearization(program, point._replace(linearized_at=linearized_at))
    is_open = ~program.is_equality[1:]
    return Residuals(
        np.abs(np.r_[at.gradient[1 : x.size + 1] - total, at.gradient[x.size + 1 :]]),
        ((duals[1:][is_open], -at.rows[1:][is_open]),),
        (np.abs(at.rows[program.is_equality]),),
    )
