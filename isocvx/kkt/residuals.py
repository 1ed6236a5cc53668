"""Feasibility and complementarity, which are the same for every loss."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from isocvx.kkt.candidate import Candidate
from isocvx.kkt.multipliers import Multipliers
from isocvx.losses.terms import pick
from isocvx.results.report import Witness
from isocvx.support.types import Floats, Ints


class Finding(NamedTuple):
    """A residual, with the place where it is worst."""

    residual: float = 0.0
    witness: Witness | None = None


def worst(*findings: Finding) -> Finding:
    return max(findings, key=lambda finding: finding.residual, default=Finding())


def peak(values: Floats) -> tuple[int, float]:
    """The position and size of the greatest residual. NaN counts as infinite."""
    if values.size == 0:
        return 0, 0.0
    k = int(np.argmax(values))
    return k, np.inf if np.isnan(values[k]) else max(float(values[k]), 0.0)


def primal_feasibility(candidate: Candidate) -> Finding:
    return worst(_order_violation(candidate), *_bound_violations(candidate))


def _order_violation(candidate: Candidate) -> Finding:
    """All comparable pairs count, not just edges, or many small drops could add up unseen."""
    structure, x = candidate.problem.structure, candidate.x
    j, size = peak((structure.running_max(x) - x - 2 * candidate.rounding) / candidate.scale / 2)
    if size == 0:
        return Finding()
    i, (tails, heads, nodes) = int(structure.argmax_below(x)[j]), structure.network
    if nodes == x.size:  # name an edge, if one is to blame
        e, drop = peak((x[tails] - x[heads]) / candidate.scale[heads] / 2)
        i, j = (int(tails[e]), int(heads[e])) if drop > candidate.tol else (i, j)
    values = f"x[{i}] = {x[i]:.12g} and x[{j}] = {x[j]:.12g}"
    message = f"The order asks for x[{i}] <= x[{j}], but {values}."
    return Finding(size, Witness("order", message, np.array([i, j]), edge=(i, j)))


def _bound_violations(candidate: Candidate) -> Iterator[Finding]:
    problem, x = candidate.problem, candidate.x
    if candidate.clearance is not None and candidate.clearance.min() <= 0:
        k = int(np.argmin(candidate.clearance))
        message = f"x[{k}] = {x[k]:.12g}, where {problem.loss} is infinite."
        yield Finding(np.inf, Witness("bound", message, np.array([k])))
    if problem.is_separable and problem.loss.traits.calls_user_code:
        for k in np.flatnonzero(np.isnan(problem.terms.values(np.clip(x, *problem.box))))[:1]:
            message = f"x[{k}] = {x[k]:.12g}, where {problem.loss} is not defined."
            yield Finding(np.inf, Witness("bound", message, np.array([k])))
    for name, sign, bound in (("least", 1, problem.box[0]), ("most", -1, problem.box[1])):
        if np.isfinite(bound).any():
            k, size = peak((sign * (bound - x) - candidate.rounding) / candidate.scale)
            message = f"x[{k}] = {x[k]:.12g}, but it must be at {name} {pick(bound, k):.12g}."
            yield Finding(size, Witness("bound", message, np.array([k])))


def _blame_edge(multipliers: Multipliers, e: int, complaint: str) -> Witness:
    edge = int(multipliers.edges.tails[e]), int(multipliers.edges.heads[e])
    message = f"multipliers[{e}], of the edge {edge}, is {multipliers.flow[e]:.6g}, {complaint}."
    return Witness("multipliers", message, np.array(edge), edge=edge)


def _blame_bound(name: str, values: Floats, k: int, complaint: str) -> Witness:
    message = f"{name}_multipliers[{k}] is {values[k]:.6g}, {complaint}."
    return Witness("multipliers", message, np.array([k]))


def _shares(values: Floats, unit: Any) -> Floats:
    """Multipliers as a share of their unit, and at most one."""
    return np.abs(values) / np.maximum(np.abs(values), unit)


def _edge_units(multipliers: Multipliers, rows: Ints, unit: Any) -> Any:
    tails, heads, _ = multipliers.edges
    return np.minimum(pick(unit, tails[rows]), pick(unit, heads[rows]))


def dual_feasibility(multipliers: Multipliers, unit: Any) -> Finding:
    findings, complaint = [], "but none may be negative"
    if (rows := np.flatnonzero(~(multipliers.flow >= 0))).size:
        e, size = peak(_shares(multipliers.flow[rows], _edge_units(multipliers, rows, unit)))
        findings.append(Finding(size, _blame_edge(multipliers, rows[e], complaint)))
    for name, values in (("lower", multipliers.lower), ("upper", multipliers.upper)):
        if (rows := np.flatnonzero(~(values >= 0))).size:
            k, size = peak(_shares(values[rows], pick(unit, rows)))
            findings.append(Finding(size, _blame_bound(name, values, rows[k], complaint)))
    return worst(*findings)


def complementarity(candidate: Candidate, multipliers: Multipliers, unit: Any) -> Finding:
    problem, findings = candidate.problem, [_edge_slack(candidate, multipliers, unit)]
    bounds = {"lower": problem.lower, "upper": problem.upper}
    for name, values in (("lower", multipliers.lower), ("upper", multipliers.upper)):
        if (held := np.flatnonzero(values)).size:
            room = np.abs(candidate.x[held] - pick(bounds[name], held)) - candidate.rounding[held]
            room = np.minimum(room / candidate.scale[held], 1e6)
            k, size = peak(_shares(values[held], pick(unit, held)) * room)
            witness = _blame_bound(name, values, held[k], "but that bound is slack")
            findings.append(Finding(size, witness))
    return worst(*findings)


def _edge_slack(candidate: Candidate, multipliers: Multipliers, unit: Any) -> Finding:
    x, scale, rounding, edges = candidate.x, candidate.scale, candidate.rounding, multipliers.edges
    rows = np.flatnonzero((x[edges.heads] != x[edges.tails]) & (multipliers.flow != 0))
    if rows.size == 0:
        return Finding()
    (tails, heads, _), flow = edges.only(rows), np.abs(multipliers.flow[rows])
    gaps = x[heads] - x[tails]
    gaps = np.sign(gaps) * np.maximum(np.abs(gaps) - rounding[tails] - rounding[heads], 0)
    shares = _shares(flow, _edge_units(multipliers, rows, unit))
    e, size = peak(shares * gaps / (scale[tails] + scale[heads]))
    # Slack that is tolerable edge by edge must not add up along a block.
    block = edges.components(multipliers.flow != 0)
    allowed = np.maximum(np.abs(multipliers.intake), unit) * (scale / candidate.spread)
    totals = np.bincount(block[tails], flow * (gaps / candidate.spread))
    size = max(size, peak(totals[block[tails]] / np.bincount(block, allowed)[block[tails]])[1])
    return Finding(size, _blame_edge(multipliers, rows[e], "but that edge is slack"))
