"""Prove an optimum near ``x``, and hold ``x`` and any given multipliers against it."""

from dataclasses import replace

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
from isocvx.support.types import Floats


def judge(
    problem: Problem, x: Floats, claim: Claim | None, tol: float, precision: float
) -> tuple[KKTReport, Multipliers | None]:
    """The report, and the multipliers that it is about."""
    if problem.n == 0:
        return reporting.empty_report(tol), None
    problem, x = replace(problem.detached(), takes_hints=False), x.copy()
    with np.errstate(all="ignore"):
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
        if claim is not None:
            play = claims.Play(x, allowance, best.certificate)
            multipliers, balance = _balance(claim, play)
            verdict = Verdict(
                worst(place, balance),
                primal,
                claims.signs(multipliers, play),
                claims.slackness(multipliers, play),
                tol,
            )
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


def _balance(claim: Claim, play: claims.Play) -> tuple[Multipliers, Finding]:
    """The given multipliers with the best choice for all that was left out, and their misfit."""
    problem, (x, _, support) = play.problem, play.best
    edges = Network.of(claim.edges, x.size)

    def completed(slopes: Slopes) -> tuple[Multipliers, Finding]:
        if support is None and isinstance(problem.loss, Chebyshev):
            ours = minimax.with_bounds(problem, x, edges, claim.flow)
        else:
            reach = play.allowance.strict
            held = x - problem.lower <= reach, problem.upper - x <= reach
            ours = flows.with_bounds(edges, claim.flow, slopes, *held)
        lower = ours.lower if claim.lower is None else claim.lower
        whole = Multipliers(
            edges, claim.flow, lower, ours.upper if claim.upper is None else claim.upper
        )
        return whole, claims.balance(whole, play, slopes)

    first = completed(play.slopes)
    if first[1].residual <= play.allowance.tol or not isinstance(support, Touching):
        return first
    from isocvx.kkt.search.duals import matching

    is_free = (
        (x == problem.lower) & (claim.lower is None),
        (x == problem.upper) & (claim.upper is None),
    )
    given = (
        edges.intake(claim.flow)
        + np.where(is_free[0], 0, first[0].lower)
        - np.where(is_free[1], 0, first[0].upper)
    )
    low, high = np.where(is_free[1], -np.inf, given), np.where(is_free[0], np.inf, given)
    other = matching(support, low, high, play.rounded_slack)
    second = first if other is None else completed(of_program(x, other)._replace(fault=Finding()))
    return min(first, second, key=lambda pair: pair[1].residual)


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
