"""Prove an optimum near ``x``, and hold ``x`` and any given multipliers against it."""

from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.kkt.certificate import Certificate, Multipliers, ProgramDuals
from isocvx.kkt.check import Checked, dual_tolerances, tolerances
from isocvx.kkt.check.findings import Finding, worst
from isocvx.kkt.check.slopes import Slopes
from isocvx.kkt.check.subgradients import linearized, slopes_at
from isocvx.kkt.search import flows, minimax
from isocvx.methods.result import Result
from isocvx.order.graphs import Network
from isocvx.pipeline import dispatch, reporting
from isocvx.pipeline.verification import nearest, scales
from isocvx.pipeline.verification.supplied import Supplied
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.report import KKTReport, Witness
from isocvx.support.display import preview
from isocvx.support.labels import naming
from isocvx.support.types import Floats


def judge(
    problem: Problem, x: Floats, supplied: Supplied | None, tol: float, precision: float
) -> tuple[KKTReport, Multipliers]:
    """The report, and the multipliers that it is about."""
    if problem.n == 0:
        best = dispatch.solve(problem).checked()
        multipliers = best.certificate.multipliers
        return replace(
            reporting.report(best.x, multipliers, best.verdict, best), tol=tol
        ), multipliers
    problem, x, witness = replace(problem.detached(), takes_hints=False), x.copy(), None
    with np.errstate(all="ignore"), naming(problem.labels, problem.shape):
        result = nearest.an_optimum(problem, x)
        problem, best = result.problem, nearest.nearer(result.problem, x, result.checked())
        multipliers = best.certificate.multipliers
        allowance = tolerances.Allowance(
            scales.of(problem, best.x), best.x, multipliers.subgradient, tol, precision
        )
        verdict = tolerances.verdict(problem, x, best, allowance)
        if not verdict.ok and verdict.primal_feasibility.residual <= tol:
            witness = _move(allowance.scales, x, best) or verdict.stationarity.witness
        if supplied is not None and supplied.duals is not None and not best.ok:
            supplied = None
        if supplied is not None and best.problem is not problem and _is_ours(supplied, result):
            multipliers = result.checked().certificate.multipliers
        elif supplied is not None:
            best = _on_the_stated_problem(problem, best)
            multipliers, balance, signs, slackness = _given(
                supplied, dual_tolerances.DualTolerance(x, allowance, best)
            )
            verdict = verdict.with_faults(
                stationarity=balance, dual_feasibility=signs, complementarity=slackness
            )
    return reporting.report(x, multipliers, verdict, best, witness), multipliers


def _is_ours(supplied: Supplied, result: Result) -> bool:
    """Whether the multipliers are the very ones that have passed the check."""
    (ours, named), (edges, flow, lower, upper, duals) = result.duals(), supplied
    pairs = [
        (edges, np.column_stack(ours.edges[:2])),
        (flow, ours.flow),
        (lower, ours.lower),
        (upper, ours.upper),
    ]

    def flat(parts: Any) -> Floats:
        return np.hstack([np.ravel(part) for part in (parts if type(parts) is list else [parts])])

    pairs += [(flat(duals[k]), flat(v)) for k, v in named.items() if duals and k in duals]
    return all(given is None or np.array_equal(given, own) for given, own in pairs)


def _on_the_stated_problem(problem: Problem, best: Checked) -> Checked:
    """A restated problem has other bounds and no named constraints, so given multipliers are held
    against a certificate of the problem that they were given for."""
    x, multipliers, coupling = best.x, best.certificate.multipliers, best.problem.coupling
    if best.problem.is_general or not problem.is_general:
        return best
    if (coupling is None or coupling.is_separable) and not (
        problem.model and problem.model.constraints
    ):
        return replace(
            best, problem=best.problem.separable_part, evidence=Lazy.of(Certificate(x, multipliers))
        )
    from isocvx.kkt.search import faces

    if (other := faces.sharpened(problem, x)).ok:
        return other
    return replace(
        best,
        problem=problem,
        evidence=Lazy.of(Certificate(x, multipliers, other.certificate.subgradient)),
    )


def _given(
    supplied: Supplied, tolerance: dual_tolerances.DualTolerance
) -> tuple[Multipliers, Finding, Finding, Finding]:
    """The given multipliers with the best choice for all that was left out; and what their
    balance, signs and slackness come to."""
    problem, x, support = tolerance.problem, tolerance.best.x, tolerance.best.subgradient
    edges, reach = Network.of(supplied.edges, x.size), tolerance.allowance.strict
    at_bounds = x - problem.lower <= reach, problem.upper - x <= reach

    def judged(slopes: Slopes, *more: Finding) -> tuple[Multipliers, Finding, Finding, Finding]:
        if problem.is_minimax:
            ours = minimax.with_bounds(problem, x, edges, supplied.flow)
        else:
            ours = flows.with_bounds(edges, supplied.flow, slopes, *at_bounds)
        lower = ours.lower if supplied.lower is None else supplied.lower
        whole = Multipliers(
            edges, supplied.flow, lower, ours.upper if supplied.upper is None else supplied.upper
        )
        own = (
            dual_tolerances.balance(whole, tolerance, slopes),
            dual_tolerances.signs(whole, tolerance),
            dual_tolerances.slackness(whole, tolerance),
        )
        balance, signs, slackness = map(worst, own, more) if more else own
        return whole, balance, signs, slackness

    if not problem.is_general:
        return judged(tolerance.slopes)
    assert isinstance(support, ProgramDuals)

    def under(trial: ProgramDuals) -> tuple[Multipliers, Finding, Finding, Finding]:
        slopes = slopes_at(problem, x, trial)._replace(fault=Finding())
        return judged(slopes, *dual_tolerances.named_duals(tolerance, linearized(problem, trial)))

    values, is_given = support.point.duals.copy(), np.zeros(support.point.duals.size, bool)
    for name, parts in (supplied.duals or {}).items():
        for (rows, _), part in zip(problem.statement.rows.get(name, ()), parts, strict=False):
            values[rows] = np.ravel(part) * problem.statement.factors[rows]
            is_given[rows] = True
    stated = replace(support, point=support.point.with_duals(values))
    at = linearized(problem, support)
    is_tight = at.rows >= -tolerance.allowance.tol * at.row_size
    has_choice = np.any((is_tight & ~is_given)[1:])  # of other duals, which may suit the given ones
    if (first := under(stated))[1].residual <= tolerance.allowance.tol or not has_choice:
        return first
    from isocvx.pipeline.verification.lagrangian import distance

    total = edges.intake(supplied.flow)
    bounds: dict[str, Any] = {}
    for way, name, given in ((1, "lower", supplied.lower), (-1, "upper", supplied.upper)):
        if given is not None:
            total, bounds[name] = total + way * given, -way * np.inf
    allowed, wide = (
        dual_tolerances.gradient_tolerances(tolerance, at),
        tolerance.allowance.wide,
    )
    reach = np.r_[wide, np.full(allowed.size - x.size, wide.max())]
    allowed[x.size :] = allowed.min()  # a stiff auxiliary would hold its points in place
    found = distance(
        replace(problem, **bounds), linearized(problem, stated), is_given, total, (reach, allowed)
    )
    return first if found > 1 else (first[0], Finding(found * tolerance.allowance.tol), *first[2:])


def _move(scales: tolerances.Scales, x: Floats, best: Checked) -> Witness | None:
    """A better fit. Where the loss is separable, raising some points or lowering some will do."""
    if best.verdict.primal_feasibility.residual > best.verdict.tol:
        return None
    problem = scales.objective
    trials, before = [best.x], problem.costs(x)
    if problem.is_separable and not scales.is_coupled:
        trials = [np.minimum(x, best.x), np.maximum(x, best.x)]
    falls = [
        float(np.sum((before - after)[before != after])) for after in map(problem.costs, trials)
    ]
    decrease, better = max(zip(falls, trials, strict=True), key=lambda pair: pair[0])
    if not decrease > 0:
        return None
    change = better - x
    points, step = np.flatnonzero(change), float(np.abs(change).max())
    sides = {"up": np.flatnonzero(change > 0), "down": np.flatnonzero(change < 0)}
    ways = [way for way, rows in sides.items() if rows.size]
    parts = [f"point{'s' * (sides[way].size > 1)} {preview(sides[way])} {way}" for way in ways]
    is_even = np.ptp(np.abs(change[points])) <= 1e-6 * step
    message = (
        f"Moving {' and '.join(parts)} by {'' if is_even else 'at most '}{step:.6g} keeps the "
        f"order and lowers the objective by {decrease:.6g}."
    )
    direction = ways[0] if len(ways) == 1 else "both"
    return Witness(
        "move", message, points, None, direction, step, decrease, better.reshape(problem.shape)
    )
