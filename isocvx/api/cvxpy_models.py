"""Solving and verifying a user's own ``cvxpy.Problem``."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.api.domains import warn_of_hidden_domain
from isocvx.expressions.convexity import brief, checked_convex
from isocvx.expressions.layout import Layout
from isocvx.kkt.check import TOL
from isocvx.losses import Objective
from isocvx.order import Order
from isocvx.pipeline import dispatch
from isocvx.pipeline.assembly import assemble
from isocvx.pipeline.verification.judgement import judge
from isocvx.pipeline.verification.supplied import Supplied
from isocvx.problem.describe import describe
from isocvx.problem.model import Model, checked_constraints
from isocvx.problem.problem import Problem
from isocvx.reductions.order import ReadOrder
from isocvx.results.report import KKTReport
from isocvx.support.errors import InfeasibleError, InputError, UnboundedError
from isocvx.support.inputs import as_floats, as_fraction
from isocvx.support.types import EPS

PLAIN_ATTRIBUTES = ("nonneg", "nonpos", "pos", "neg", "bounds")


def register() -> None:
    """Let ``problem.solve(method="isocvx")`` solve a CVXPY problem in one variable.

    It fills in the value, the status, the variable and every ``dual_value``, as CVXPY would. The
    model is solved natively where its structure allows, and by the conic path otherwise.
    ``problem.solution.attr["isocvx"]`` is then the :class:`Solution`, with its certificate.

    Examples
    --------
    >>> import cvxpy as cp
    >>> iso.register()
    >>> x = cp.Variable(3)
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 3, 2])), [cp.diff(x) >= 0])
    >>> float(problem.solve(method="isocvx")), problem.constraints[0].dual_value.tolist()
    (0.5, [0.0, 1.0])
    """
    import cvxpy as cp

    cp.Problem.register_solve("isocvx", _solve)


def verify_cvxpy(problem: Any, tol: float = TOL) -> KKTReport:
    """Judge the values that any solver left in a CVXPY problem in one variable.

    The rules are those of :func:`verify`. If every constraint has a ``dual_value``, those are
    judged too. The problem is not changed.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(3, value=[2, 2, 2])
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 3, 2])), [cp.diff(x) >= 0])
    >>> report = iso.verify_cvxpy(problem)
    >>> report.ok, round(report.distance, 2)
    (False, 1.0)
    """
    described, x, named = _described(problem)
    if x.value is None:
        raise InputError(f"The variable {x} has no value; solve the problem first.")
    values, tol = as_floats(x.value, f"{x}.value").flatten(), as_fraction(tol, "tol")
    duals = {
        name: [part.value for part in constraint.dual_variables]
        for name, constraint in named.items()
    }
    # Of a constraint that is listed twice, CVXPY keeps only one copy's share of the dual.
    is_complete = 0 < len(duals) == len(problem.constraints) and all(
        v is not None for parts in duals.values() for v in parts
    )
    reduction = ReadOrder()
    described, supplied = reduction.apply(described), None
    if is_complete:
        supplied = Supplied(described.order.edges, reduction.multipliers(duals), None, None, duals)
    return judge(described, values, supplied, tol, 16 * EPS)[0]


def _solve(model: Any, *arguments: Any, **options: Any) -> Any:
    from cvxpy.reductions.solution import Solution, failure_solution

    ignored = ("verbose", "warm_start")
    if unknown := [*arguments, *(f"{k}={v!r}" for k, v in options.items() if k not in ignored)]:
        raise InputError(f'method="isocvx" takes no solver or options, but got {unknown[0]}.')
    problem, x, named = _described(model)
    try:
        reduction = ReadOrder()
        fit = assemble(reduction.invert(dispatch.solve(reduction.apply(problem))))
    except (InfeasibleError, UnboundedError) as error:
        is_infeasible = isinstance(error, InfeasibleError)
        failure = failure_solution("infeasible" if is_infeasible else "unbounded")
        failure.opt_val *= 1 if model.objective.NAME == "minimize" else -1
        model.unpack(failure)
        return model.value
    warn_of_hidden_domain(problem, fit.x)
    status = "optimal" if fit.status == "optimal" else "optimal_inaccurate"
    value = fit.objective * (1 if model.objective.NAME == "minimize" else -1)
    with np.errstate(all="ignore"):
        model.unpack(Solution(status, value, {x.id: fit.x.copy()}, {}, {"isocvx": fit}))
    if np.isnan(model.value):  # CVXPY evaluates the objective itself, and takes 0 * log(0) as NaN
        vars(model)["_value"] = value
    duals = fit.record.duals()
    for name, constraint in named.items():
        parts = duals[name] if isinstance(duals[name], list) else [duals[name]]
        for variable, part in zip(constraint.dual_variables, parts, strict=True):
            variable.save_value(np.array(part).reshape(variable.shape)[()])
    return model.value


def _described(model: Any) -> tuple[Problem, Any, dict[Hashable, Any]]:
    """The problem, the variable, and each distinct constraint by its position."""
    import cvxpy as cp

    if not isinstance(model, cp.Problem):
        raise InputError(f"problem is a {type(model).__name__}; it must be a cvxpy.Problem.")
    x, cost = _only_variable(model), model.objective.expr
    cost = cost if model.objective.NAME == "minimize" else -cost
    first = {constraint.id: k for k, constraint in reversed(list(enumerate(model.constraints)))}
    named: dict[Hashable, Any] = {k: model.constraints[k] for k in sorted(first.values())}
    low, high = x.bounds if x.bounds is not None else (None, None)
    low, high = (getattr(end, "value", end) for end in (low, high))
    if x.attributes["nonneg"] or x.attributes["pos"]:
        low = 0.0 if low is None else np.maximum(low, 0.0)
    if x.attributes["nonpos"] or x.attributes["neg"]:
        high = 0.0 if high is None else np.minimum(high, 0.0)
    low, high = (
        None if end is None else np.broadcast_to(end, x.shape).ravel() for end in (low, high)
    )

    layout = Layout([x])

    def objective(v: Any) -> Any:
        return layout.rewritten(cost, v)

    flat = describe(
        None, Order.from_edges([], x.size), Objective(objective), None, low, high, is_bare=True
    )
    whole = Model(
        layout, (checked_convex(cost, "The objective", [x]),), checked_constraints(named, [x])
    )
    return replace(flat, shape=x.shape, model=whole, is_detached=True), x, named


def _only_variable(model: Any) -> Any:
    variables = model.variables()
    if not variables:
        raise InputError("The problem has no variable.")
    x = max(variables, key=lambda variable: variable.size)
    for other in (variable for variable in variables if variable is not x):
        parts = [model.objective.expr, *model.constraints]
        part = next(p for p in parts if any(v is other for v in p.variables()))
        raise InputError(
            f"isocvx takes a problem in one variable, {x}, but {brief(part)} has another, {other}."
        )
    for name, value in x.attributes.items():
        if name not in PLAIN_ATTRIBUTES and value is not None and value is not False:
            raise InputError(f"The variable {x} is declared {name}, which isocvx does not take.")
    return x
