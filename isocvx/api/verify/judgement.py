"""Prove an optimum near ``x``, and hold ``x`` and any given multipliers against it."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.api.assemble import with_doubts
from isocvx.api.verify import nearest
from isocvx.api.verify.claim import Claim
from isocvx.kkt import reporting
from isocvx.kkt.certificate import Multipliers, Touching
from isocvx.kkt.check import claims, rule
from isocvx.kkt.check.findings import Finding, Verdict, found, worst
from isocvx.kkt.check.slopes import Slopes, of_program
from isocvx.kkt.search import Checked, flows, minimax
from isocvx.losses import Chebyshev
from isocvx.order.graphs import Network
from isocvx.problem.problem import Problem
from isocvx.results.report import KKTReport, Witness
from isocvx.support.display import preview
from isocvx.support.labels import naming
from isocvx.support.types import Floats


def judge(
    problem: Problem,
    x: Floats,
    claim: Claim | None,
    tol: float,
    precision: float,
    duals: Mapping[Hashable, list[Any]] | None = None,
) -> tuple[KKTReport, Multipliers | None]:
    """The report, and the multipliers that it is about. ``duals`` is of named constraints."""
    if problem.n == 0:
        return reporting.empty_report(tol), None
    problem, x = replace(problem.detached(), takes_hints=False), x.copy()
    with np.errstate(all="ignore"), naming(problem.labels, problem.shape):
        best = with_doubts(problem, nearest.nearer(problem, x, nearest.an_optimum(problem, x)))
        allowance, multipliers = (
            rule.Allowance(
                problem, best.x, best.certificate.multipliers.subgradient, tol, precision
            ),
            best.certificate.multipliers,
        )
        primal = worst(rule.breaches(x, allowance, best.certificate), _unread_breach(problem, x))
        place = rule.nearness(x, allowance) if best.ok else _unproved(best)
        if place.residual <= tol and not rule.is_spared(x, allowance):
            place = worst(place, rule.veto(x, allowance, nearest.free_minimum(problem)))
        if (
            place.witness
            and place.witness.kind in ("order", "constraint")
            and primal.residual <= tol
        ):
            primal = worst(primal, place)
        verdict, witness = Verdict(place, primal, Finding(), Finding(), tol), None
        if not verdict.ok and primal.residual <= tol:
            witness = _move(problem, x, best) or place.witness
        if duals is not None and best.ok and not best.unread:
            claim = claim or Claim(
                problem.order.edges, np.zeros(len(problem.order.edges)), None, None
            )
        if claim is not None:
            play = claims.Play(x, allowance, best.certificate)
            multipliers, balance, signs, slackness = _given(claim, duals or {}, play)
            verdict = Verdict(worst(place, balance), primal, signs, slackness, tol)
    return reporting.report(problem, x, multipliers, verdict, best, witness), multipliers


def _unproved(best: Checked) -> Finding:
    witness = best.verdict.witness
    if witness and witness.kind == "constraint":
        return Finding(np.inf, witness)
    return found(np.inf, "multipliers", "The problem may have no optimum; iso.solve says more.")


def _unread_breach(problem: Problem, x: Floats) -> Finding:
    if not problem.is_general or not (names := problem.statement.remainder.names):
        return Finding()
    from isocvx.methods.conic.remainder import breach

    return found(
        breach(problem, x), "constraint", f"x breaks a constraint with {', '.join(names)}."
    )


def _given(
    claim: Claim, duals: Mapping[Hashable, list[Any]], play: claims.Play
) -> tuple[Multipliers, Finding, Finding, Finding]:
    """The given multipliers with the best choice for all that was left out; and what their
    balance, signs and slackness come to."""
    problem, (x, _, support) = play.problem, play.best
    edges, reach = Network.of(claim.edges, x.size), play.allowance.strict
    held = x - problem.lower <= reach, problem.upper - x <= reach

    def judged(slopes: Slopes, *more: Finding) -> tuple[Multipliers, Finding, Finding, Finding]:
        if support is None and isinstance(problem.loss, Chebyshev):
            ours = minimax.with_bounds(problem, x, edges, claim.flow)
        else:
            ours = flows.with_bounds(edges, claim.flow, slopes, *held)
        lower = ours.lower if claim.lower is None else claim.lower
        whole = Multipliers(
            edges, claim.flow, lower, ours.upper if claim.upper is None else claim.upper
        )
        own = (
            claims.balance(whole, play, slopes),
            claims.signs(whole, play),
            claims.slackness(whole, play),
        )
        balance, signs, slackness = map(worst, own, more) if more else own
        return whole, balance, signs, slackness

    if not isinstance(support, Touching):
        return judged(play.slopes)

    def under(trial: Touching) -> tuple[Multipliers, Finding, Finding, Finding]:
        slopes = of_program(x, trial)._replace(fault=Finding())
        return judged(slopes, *claims.named_duals(play, trial))

    values, is_given = support.point.duals.copy(), np.zeros(support.point.duals.size, bool)
    for name, parts in duals.items():
        for (rows, _), part in zip(problem.statement.rows.get(name, ()), parts, strict=False):
            values[rows], is_given[rows] = np.ravel(part), True
    stated = support._replace(point=support.point._replace(duals=values))
    if (first := under(stated))[1].residual <= play.allowance.tol:
        return first
    from isocvx.kkt.search.duals import matching

    total, ends = edges.intake(claim.flow), []
    total = (
        total
        + (0 if claim.lower is None else claim.lower)
        - (0 if claim.upper is None else claim.upper)
    )
    for way, is_held, bound in ((-1, held[1], claim.upper), (1, held[0], claim.lower)):
        end = np.where(is_held & (bound is None), way * np.inf, total)
        ends.append(np.pad(end, (0, support.point.z.size - 1 - x.size)))
    second = under(matching(stated, ends[0], ends[1], claims.helper_slack(play, support), is_given))
    return min(first, second, key=lambda found: found[1].residual)


def _move(problem: Problem, x: Floats, best: Checked) -> Witness | None:
    """A better fit. Where the loss is separable, raising some points or lowering some will do."""
    if best.verdict.primal_feasibility.residual > best.verdict.tol:
        return None
    trials, before = [best.x], problem.costs(x)
    if problem.is_separable and not problem.extras:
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
