"""From a verdict to the report that users read."""

from dataclasses import replace

import numpy as np

from isocvx.kkt.certificate import Forces, Multipliers, Touching
from isocvx.kkt.check import bounds, links
from isocvx.kkt.check.findings import Verdict
from isocvx.kkt.search import Checked, fences
from isocvx.losses import GLS, Chebyshev, Elementwise, Smooth
from isocvx.losses.terms import pick
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.report import CONDITIONS, KKTReport, Witness
from isocvx.support.inputs import read_only
from isocvx.support.types import Floats, Ints


def empty_report(tol: float) -> KKTReport:
    raw, edges = dict.fromkeys(CONDITIONS, 0.0), np.empty((0, 2), int)
    return KKTReport(0.0, 0.0, 0.0, 0.0, tol, edges, np.zeros(0), 0.0, distance=0.0, raw=raw)


def report(
    problem: Problem,
    x: Floats,
    multipliers: Multipliers,
    verdict: Verdict,
    best: Checked,
    witness: Witness | None = None,
) -> KKTReport:
    """On ``x`` and these multipliers. The bounds rest on ``best``, which may be ``x`` itself."""
    proved = Lazy(lambda: _proved_bounds(problem, x, best))
    is_feasible = verdict.primal_feasibility.residual <= verdict.tol
    raw = Lazy(lambda: _raw_residuals(problem, x, multipliers, best))
    if not problem.loss.traits.has_atoms:  # its functions may read arrays that change later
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
    if best.unread:
        names = ", ".join(best.unread)
        return f"Checked only to a solver's accuracy: the part of {names}. The rest is proved."
    if isinstance(problem.loss, Smooth | Elementwise):
        return f"{text} That assumes a convex function, and its true derivative."
    return text


def _proved_bounds(problem: Problem, x: Floats, best: Checked) -> tuple[float | None, float | None]:
    """The distance and the duality gap."""
    radius = gap = None
    away, certificate = float(np.abs(x - best.x).max()), best.certificate
    with np.errstate(all="ignore"):
        if problem.extras or isinstance(certificate.support, Forces) or not best.ok:
            return None, None
        if problem.is_separable:
            radius = fences.radius(problem, certificate, away / 1e3)
            if radius is not None and not problem.loss.traits.logarithmic:
                gap = bounds.separable_gap(problem, np.clip(x, *problem.box), certificate, radius)
        elif isinstance(problem.loss, Chebyshev):
            gap = bounds.minimax_gap(problem, x, certificate)
        elif isinstance(problem.loss, GLS):
            radius, gap = bounds.gls_bounds(problem, x, certificate) or (None, None)
    distance = None if radius is None else radius + away * bounds.UP
    distance, gap = (
        None if v is None or not np.isfinite(v) else max(v, 0.0) for v in (distance, gap)
    )
    return distance, gap


def _raw_residuals(
    problem: Problem, x: Floats, found: Multipliers, best: Checked
) -> dict[str, float]:
    """Each is a greatest entry: of the distance to a subgradient, of a breach, of a negative
    multiplier, and of a multiplier times its slack."""
    (tails, heads, _), total = found.edges, found.subgradient
    with np.errstate(all="ignore"):
        pairs = [(found.flow, x[heads] - x[tails])]
        for values, way, bound in (
            (found.lower, 1, problem.lower),
            (found.upper, -1, problem.upper),
        ):
            held = np.flatnonzero((values != 0) | np.isfinite(bound))
            pairs.append((values[held], way * (x[held] - pick(bound, held))))
        breaches = [problem.box[0] - x, x - problem.box[1]]
        if problem.structure.network.size > problem.n:
            breaches.append(problem.structure.running_max(x) - x)
        if isinstance(support := best.certificate.support, Touching):
            from isocvx.expressions.program import Tangents, point_at

            program, (_, touch, duals) = support
            point = point_at(program, x)
            at = Tangents(program, point._replace(duals=duals))
            at = (
                at
                if np.all(at.d > 0)
                else Tangents(program, point._replace(touch=touch, duals=duals))
            )
            misfit, is_open = np.abs(at.force[1 : x.size + 1] - total), ~program.is_equality[1:]
            pairs.append((duals[1:][is_open], -at.rows[1:][is_open]))
            breaches.append(np.abs(at.rows[program.is_equality]))
        elif isinstance(support, Forces):
            more_pairs, more_breaches = _of_reduction(x, support)
            pairs, breaches = pairs + more_pairs, breaches + more_breaches
            force = links.smooth_force(x, support)[0] + links.link_force(x, support)[0]
            misfit = _misfit(problem, x, total - force)
        else:
            misfit = _misfit(problem, x, total)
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


def _of_reduction(x: Floats, forces: Forces) -> tuple[list[tuple[Floats, Floats]], list[Floats]]:
    """The duals of its inequalities with their slacks, and the breach of an equality."""
    (tails, heads, step, price, _), row = forces.reduction.table, forces.reduction.row
    hard = price == np.inf
    pairs = [(forces.flow[hard], (x[heads] - x[tails] - step)[hard])]
    if row is None:
        return pairs, []
    slack = np.array([row.value - row.coefficients @ x])
    return (
        (pairs, [np.abs(slack)])
        if row.is_equality
        else ([*pairs, (np.array([forces.row_dual]), slack)], [])
    )


def _misfit(problem: Problem, x: Floats, total: Floats) -> Floats:
    if isinstance(problem.loss, Chebyshev):
        w, errors = problem.full_weights, problem.full_weights * (x - problem.y)
        top = np.abs(errors).max()
        loaded = (w > 0) & (np.sign(total) * errors >= top * (1 - 1e-15))
        mass = np.sum(np.abs(total[loaded]) / w[loaded])
        if mass == 0:
            return np.maximum(np.abs(total), (top > 0) * w[np.argmax(np.abs(errors))])
        return np.abs(total - loaded * total / (mass if top > 0 else max(mass, 1.0)))
    if not problem.is_separable:
        return np.abs(problem.gradient(x) - total)
    terms = problem.terms
    low = np.where(x <= terms.domain[0], -np.inf, terms.slopes(x, side=-1))
    high = np.where(x >= terms.domain[1], np.inf, terms.slopes(x))
    return np.maximum(low - total, total - high)
