"""Atoms and cones that the check has no arithmetic for, such as semidefinite ones.

If they are idle constraints, the rest is proved without them. Otherwise a solver says how hard they
push on each point. That is taken at its word, and all else is refined and proved around it.
"""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.expressions.affine import dense
from isocvx.expressions.program import Program
from isocvx.kkt.check import Checked
from isocvx.kkt.check.findings import found
from isocvx.methods.conic import solvers
from isocvx.methods.conic.model import Scale, units_around
from isocvx.problem.problem import Problem
from isocvx.support.types import Floats

AGREEMENT = 1e-5  # how far the refined answer may be from the solver's, in spreads of x


def doubted(problem: Problem, checked: Checked) -> Checked:
    """A verdict that leaves out the remainder cannot stand."""
    if not (names := problem.statement.remainder.names):
        return checked
    fault = found(np.inf, "multipliers", f"No solver gave accurate duals for {', '.join(names)}.")
    return checked.with_fault(stationarity=fault)


def breach(problem: Problem, x: Floats) -> float:
    """The most by which ``x`` breaks a constraint of the remainder, as a share of its terms."""
    parts, layout, worst = problem.statement.remainder, problem.statement.layout, 0.0
    assert layout is not None
    with np.errstate(all="ignore"):
        for rule in [*parts.rules.values(), *(r for cost in parts.costs for r in cost.domain)]:
            size = max(np.abs(dense(layout.value(arg, x))).max() for arg in rule.args)
            excess = layout.violation(rule, x)
            worst = max(worst, np.nan_to_num(excess / size, nan=np.inf) if excess != 0 else 0.0)
    return worst


def settle(
    problem: Problem, x: Floats, minimize: Callable[[Program, Floats], Checked | None]
) -> Checked | None:
    statement = problem.statement
    if not statement.remainder.costs:
        relaxed = minimize(statement.program, x)
        if relaxed and breach(problem, relaxed.x) == 0:
            return relaxed
    model = Scale(units_around(problem, x), x)
    model.apply(problem)
    weights = problem.full_weights / problem.full_weights.max()
    # A slight pull towards the solver's answer settles the directions that the rest leaves free.
    bends = 1e-2 * weights * model.objective_unit / model.units.scale**2
    for near, slopes, duals in _pushes(problem, model):
        checked = minimize(statement.with_model(near, slopes, bends), near)
        if checked is None or not breach(problem, checked.x) <= checked.verdict.tol:
            continue
        own = np.abs(near) + np.minimum(np.abs(problem.y), model.units.scale)
        own = np.where(own > AGREEMENT * model.units.scale, own, model.units.scale)
        if np.all(np.abs(checked.x - near) <= AGREEMENT * np.minimum(model.units.scale, 100 * own)):
            return replace(checked, unread=tuple(statement.remainder.names), duals=duals)
    return None


def _pushes(problem: Problem, model: Scale) -> Any:
    """Solve with the remainder on a copy of ``x``. The dual of the copy's tie is its push."""
    import cvxpy as cp

    statement, (center, scale), unit = problem.statement, model.units, model.objective_unit
    z, twin = cp.Variable(problem.n), cp.Variable(problem.n)
    tie, costs = z == twin, []
    rules: dict[Hashable, Any] = {}
    for parts, variable in ((statement.read, z), (statement.remainder, twin)):
        assert statement.layout is not None
        x, rewritten = center + scale * variable, statement.layout.rewritten
        costs += [rewritten(cost, x) for cost in parts.costs]
        rules |= {name: rewritten(rule, x) for name, rule in parts.rules.items()}
    whole = cp.Problem(cp.Minimize(cp.sum(costs) / unit), [tie, *rules.values(), *model.frame(z)])
    for _, status in solvers.attempts(whole, ["CLARABEL"]):
        if status.startswith("optimal"):
            named = {name: rules[name].dual_value for name in statement.remainder.rules}
            duals = {
                k: [unit * p for p in v] if isinstance(v, list) else unit * v
                for k, v in named.items()
            }
            yield (
                problem.made_feasible(center + scale * z.value),
                unit / scale * tie.dual_value,
                duals,
            )
