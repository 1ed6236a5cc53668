"""Solving and verifying a user's own ``cvxpy.Problem``."""

import re
import time
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.api.cvxpy_answers import FAILURES, sense, unpack, write_failure, write_solution
from isocvx.expressions import internals
from isocvx.expressions.internals import kind
from isocvx.expressions.layout import Layout
from isocvx.expressions.trees import as_array
from isocvx.kkt.check import TOL
from isocvx.methods import Options
from isocvx.methods.conic import solvers
from isocvx.methods.result import Duals, Result
from isocvx.pipeline import dispatch
from isocvx.pipeline.assembly import assemble
from isocvx.pipeline.cautions import warn_of_hidden_domain
from isocvx.pipeline.verification.judgement import judge
from isocvx.pipeline.verification.supplied import Supplied
from isocvx.problem.cvxpy_problem import stacked
from isocvx.problem.describe import refuse_infeasible
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduced
from isocvx.reductions.order import ReadOrder
from isocvx.reductions.stacking import StackConstraints
from isocvx.results.lazy import Lazy
from isocvx.results.report import KKTReport, Witness
from isocvx.support.errors import InfeasibleError, InputError, SolverError, UnboundedError, warn
from isocvx.support.inputs import as_floats, as_fraction
from isocvx.support.types import EPS, Floats

# Keywords of CVXPY's that change nothing here, and those that ask for another kind of problem.
IGNORED = ("warm_start", "bibtex", "qcp", "enforce_dpp", "ignore_dpp", "canon_backend")
REFUSED = ("gp", "requires_grad", "nlp", "solver_path")
SAME = 1e-8  # objectives within this share are as good as each other
PLAIN = 1e-5  # a violation of this share of x is beyond any solver's tolerance


def register() -> None:
    """Let ``problem.solve(method="isocvx")`` solve any continuous, convex CVXPY problem.

    It fills in the value, the status, the variables and every ``dual_value``, as CVXPY would. The
    model is solved natively where its structure allows, and by the conic path otherwise.
    ``problem.solution.attr["isocvx"]`` is then the :class:`Solution`, with its certificate. Its
    ``x`` holds the variables in turn. ``solver=`` asks for the conic path, with that solver.
    ``time_limit=`` and ``max_iter=`` bound the whole call, and give the status ``"user_limit"``.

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
    """Judge the values that any solver left in a CVXPY problem.

    The rules are those of :func:`verify`. If every constraint has a ``dual_value``, those are
    judged too. If the solver has called the problem infeasible, the duals are judged as a
    certificate of that. The problem is not changed.

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(3, value=[2, 2, 2])
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 3, 2])), [cp.diff(x) >= 0])
    >>> report = iso.verify_cvxpy(problem)
    >>> report.ok, round(report.distance, 2)
    (False, 1.0)
    """
    stated, tol = stacked(problem), as_fraction(tol, "tol")
    assert stated.model is not None
    duals: Any = dict(enumerate(map(_duals_of, problem.constraints)))
    has_no_point = any(variable.value is None for variable in problem.variables())
    if has_no_point and str(problem.status).startswith("infeasible"):
        return _of_infeasibility(problem, stated, duals, tol)
    values = _values_of(stated)
    reduction, supplied = ReadOrder(), None
    ordered = reduction.apply(stated)
    # Of a constraint that is listed twice, CVXPY keeps only one copy's share of the dual.
    if duals and all(k in stated.model.constraints and v is not None for k, v in duals.items()):
        supplied = Supplied(ordered.order.edges, duals, reduction)
    report = judge(ordered, values, supplied, tol, 16 * EPS)[0]
    if report.witness is None:
        return report
    witness = _in_users_terms(report.witness, problem, stated.model.layout, reduction)
    return replace(report, witness=witness)


def _of_infeasibility(model: Any, stated: Problem, duals: Any, tol: float) -> KKTReport:
    from isocvx.pipeline.verification import farkas  # it loads SciPy

    given = {}
    for k, parts in duals.items():
        if parts is None and model.constraints[k].size and "Quad" not in kind(model.constraints[k]):
            raise InputError(
                f"The problem is called infeasible, but constraints[{k}] has no dual_value, so the "
                "solver has left no certificate. Use iso.diagnose(problem)."
            )
        given[k] = [as_floats(part, f"constraints[{k}].dual_value") for part in parts or ()]
    return farkas.judge(stated, given, tol)


def _solve(model: Any, solver: Any = None, *others: Any, **keywords: Any) -> Any:
    start, options = time.perf_counter(), _options(solver, others, keywords)
    problem = stacked(model)
    if problem.n == 0:
        return model.solve()  # CVXPY merely evaluates it
    reduced = Reduced(problem).by_those_that_accept(StackConstraints(), ReadOrder())
    solution = _written(model, problem, reduced, options)
    fit = solution.attr.get("isocvx")
    solution.attr["solve_time"] = time.perf_counter() - start
    solution.attr["num_iters"] = None if fit is None else fit.record.iterations
    internals.record(model, solution, (options if fit is None else fit).solver or "ISOCVX")
    if options.settings.get("verbose"):
        print(f"isocvx: the status is {model.status}, after {model.solver_stats.solve_time:.3g} s.")
        print(model.solution.attr.get("isocvx", ""))
    return model.value


def _written(model: Any, stated: Problem, reduced: Reduced, options: Options) -> Any:
    """Solve, and leave the answer in the model's variables and constraints."""
    try:
        found = _answer(model, stated, reduced, options)
    except InfeasibleError as error:
        ray = error.ray and _as_stated(error.ray, reduced)
        return write_failure(model, "infeasible", ray)
    except UnboundedError:
        return write_failure(model, "unbounded")
    if isinstance(found, str):
        warn(f"The solver calls the problem {found}, but that could not be confirmed.")
        return write_failure(model, f"{found}_inaccurate")
    warn_of_hidden_domain(stated, (fit := assemble(found, stated=stated)).x)
    return write_solution(model, stated, fit, options.budget.is_at_users_limit)


def _options(solver: Any, others: tuple[Any, ...], keywords: dict[str, Any]) -> Options:
    """From CVXPY's arguments. The clock starts here."""
    if len(others) > 3:  # the first three are warm_start, verbose and bibtex
        raise InputError(f'method="isocvx" takes {others[3]!r} only by its name.')
    for name in (name for name in REFUSED if keywords.get(name)):
        raise InputError(f'{name} is {keywords[name]!r}, which method="isocvx" does not take.')
    solver = None if solver is None else solvers.as_solver(solver)
    settings = {k: v for k, v in keywords.items() if k not in IGNORED + REFUSED}
    if any([*others[1:2], settings.pop("verbose", False), settings.pop("solver_verbose", False)]):
        settings["verbose"] = True
    budget = solvers.budget_of(solver, settings)
    settings = solvers.checked_settings(solver, settings)
    return Options(solver=solver, settings=settings, budget=budget)


def _answer(model: Any, stated: Problem, reduced: Reduced, options: Options) -> Result | str:
    """A result, or what the solver claims without confirmation. One that is not certified is held
    against plain CVXPY's."""
    if reduced.problem.has_bounds:
        _refuse_infeasible(reduced.problem, options)
    try:
        ours = reduced.invert(dispatch.solve(reduced.problem, options))
    except SolverError as error:
        if found := _plain_answer(model, stated, reduced, None, options) or error.claim:
            return found
        raise
    if ours.checked().ok or options.budget.is_at_users_limit:
        return ours
    return _plain_answer(model, stated, reduced, ours, options) or ours


def _refuse_infeasible(problem: Problem, options: Options) -> None:
    """If the order and the bounds clash, the error gets duals that show it."""
    try:
        refuse_infeasible(problem)
    except InfeasibleError:
        from isocvx.pipeline.diagnosis.conflicts import ConflictSearch  # it loads SciPy

        ConflictSearch(problem).raise_if_linear_rows_conflict(options.budget)
        raise


def _as_stated(ray: Duals, reduced: Reduced) -> Mapping[Hashable, Any]:
    for reduction in reversed(reduced.reductions):
        assert isinstance(reduction, StackConstraints | ReadOrder)
        ray = reduction.invert_duals(ray)
    return ray.named


def _plain_answer(
    model: Any, stated: Problem, reduced: Reduced, ours: Result | None, options: Options
) -> Result | str | None:
    """Plain CVXPY's answer on the user's own model, or its claim that there is none. None if it
    fails, or if ours is as good. This leaves values in the model's variables."""
    import cvxpy as cp

    solver, twin = options.solver or "CLARABEL", cp.Problem(model.objective, model.constraints)
    settings = solvers.limited(solver, dict(options.settings), options.budget)
    try:
        solution = solvers.plainly(twin, solver, settings)
    except (*FAILURES, cp.SolverError):
        return None
    if solution is None:
        return None
    if (claim := solvers.Outcome(solver, solution.status).claim) or not solution.primal_vars:
        return claim
    unpack(twin, solution)
    try:
        x = _values_of(stated)
    except InputError:  # they are not finite
        return None
    if ours and _is_as_good(stated, ours, x, solution.status):
        return None
    theirs = _as_result(model, reduced, x, solver, solution.attr.get("num_iters") or 0)
    return replace(theirs, obstacle=ours.obstacle if ours else None)


def _is_as_good(stated: Problem, ours: Result, x: Floats, status: str) -> bool:
    """Whether ours is at least as feasible as ``x``, and has as low an objective. That of a point
    that is plainly infeasible is nothing to match."""
    own, theirs = _violation(stated, ours.x), _violation(stated, x)
    if not own <= theirs:
        return False
    value, limit = stated.objective(x), PLAIN * np.abs(x).max(initial=1.0)
    is_void = status != "optimal" or (theirs > limit and own <= PLAIN * limit)
    return is_void or ours.objective() <= value + SAME * abs(value)


def _as_result(model: Any, reduced: Reduced, x: Floats, solver: str, iterations: int) -> Result:
    """With our verdict on ``x`` as it is, and the duals that the model's constraints hold."""
    from isocvx.kkt.search import faces  # it loads SciPy

    checked = faces.unrefined(reduced.problem, x)
    result = Result.of(reduced.problem, x, "cvxpy", checked, solver=solver, iterations=iterations)
    result = reduced.invert(result)
    found = {k: _duals_of(constraint) for k, constraint in enumerate(model.constraints)}
    named = {k: parts if len(parts) > 1 else parts[0] for k, parts in found.items() if parts}
    duals = Duals(result.duals().multipliers, dict(result.duals().named) | named)
    return replace(result, duals=Lazy.of(duals))


def _violation(problem: Problem, x: Any) -> float:
    """NaN if CVXPY cannot measure it."""
    assert problem.model is not None
    layout, constraints = problem.model.layout, problem.model.constraints.values()
    try:
        with np.errstate(all="ignore"):
            each = [layout.violation(constraint, x) for constraint in constraints]
    except FAILURES:
        return np.nan
    return float(np.max(np.r_[0.0, each, problem.lower - x, x - problem.upper]))


def _values_of(problem: Problem) -> Floats:
    """Those that its variables hold, as one vector."""
    assert problem.model is not None
    return np.concatenate([[], *map(_value_of, problem.model.layout.variables)])


def _value_of(variable: Any) -> Floats:
    value = variable.value if variable.sparse_idx is None else variable.value_sparse
    if value is None:
        raise InputError(f"The variable {variable} has no value; solve the problem first.")
    return as_floats(as_array(value), f"{variable}.value").ravel()


def _duals_of(constraint: Any) -> list[Any] | None:
    """One for each argument of a cone, and else one."""
    parts = [variable.value for variable in constraint.dual_variables]
    return None if any(part is None for part in parts) else parts


def _in_users_terms(witness: Witness, model: Any, layout: Layout, order: ReadOrder) -> Witness:
    """With the constraint that an edge came from, and the variables that the points are in."""
    message, constraint = witness.message, witness.constraint
    if sense(model) < 0:
        message = message.replace("lowers the objective", "raises the objective")
        message = re.sub("above|below", lambda m: "above" if m[0] == "below" else "below", message)
    if witness.edge and (name := order.name_of(*witness.edge)) is not None:
        constraint = f"constraints[{name!r}]"
        message += f" That is part of {constraint}."
    if witness.points.size and (len(layout.variables) > 1 or layout.variables[0].ndim > 1):
        places = []
        for point in witness.points[:3].tolist():
            variable = next(v for v in layout.variables if point in layout.positions(v))
            cell = np.argwhere(layout.positions(variable) == point)[0].tolist()
            places.append(f"point {point} is {variable.name()}{cell or ''}")
        message += f" Here {', and '.join(places)}."
    return replace(witness, message=message, constraint=constraint)
