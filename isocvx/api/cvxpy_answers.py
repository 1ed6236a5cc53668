"""Leaving an answer in a user's ``cvxpy.Problem``, as CVXPY would."""

from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from isocvx.expressions import internals
from isocvx.expressions.internals import kind
from isocvx.problem.problem import Problem
from isocvx.results.solution import Solution
from isocvx.support.types import Floats

# How CVXPY fails on an atom that it has no value for, such as the inverse of a singular matrix.
FAILURES = (ValueError, AssertionError, NotImplementedError)
# CVXPY gives the dual of a scalar constraint on one of these atoms more dimensions.
DIMENSIONS = {"quad_over_lin": 1, "QuadForm": 1, "dotsort": 1, "tr_inv": 2}


def unpack(model: Any, solution: Any) -> None:
    """Last of all, CVXPY evaluates the objective, which may fail. It takes 0 * log(0) as NaN."""
    import cvxpy as cp

    with np.errstate(all="ignore"), suppress(*FAILURES, cp.SolverError):
        model.unpack(solution)


def write_solution(model: Any, problem: Problem, fit: Solution, is_at_limit: bool) -> Any:
    """Fill in the variables and the duals, and return CVXPY's kind of solution."""
    assert problem.model is not None
    layout, x, duals = problem.model.layout, fit.x.ravel(), fit.record.duals()
    values = {v.id: _stored(v, layout.part(x, v).copy()) for v in layout.variables}
    status = "user_limit" if is_at_limit else "optimal_inaccurate"
    status = "optimal" if fit.status == "optimal" else status
    value = np.float64(sense(model) * fit.objective)
    solution = internals.solution(status, value, values, _solver_duals(model, duals))
    solution.attr["isocvx"] = fit
    unpack(model, solution)
    for k, parts in duals.items():  # CVXPY 1.8 scrambles these, if they are matrices
        if isinstance(k, int) and kind(model.constraints[k]) in ("ExpCone", "PowCone3D"):
            for variable, part in zip(model.constraints[k].dual_variables, parts, strict=True):
                variable.save_value(part.copy())
    return solution


def write_failure(model: Any, status: str, duals: Mapping[Hashable, Any] | None = None) -> Any:
    """The same for a problem that is infeasible or unbounded."""
    value = sense(model) * (np.inf if status.startswith("infeasible") else -np.inf)
    solution = internals.solution(status, value, {}, _solver_duals(model, duals or {}))
    model.unpack(solution)
    for constraint in model.constraints if duals else ():  # CVXPY 1.8 drops a certificate
        if constraint.id in solution.dual_vars:
            constraint.save_dual_value(solution.dual_vars[constraint.id])
    return solution


def sense(model: Any) -> int:
    return 1 if model.objective.NAME == "minimize" else -1


def _stored(variable: Any, value: Floats) -> Any:
    from scipy import sparse

    has = variable.attributes
    if has["diag"]:
        return sparse.diags_array(value.diagonal())
    is_symmetric = has["symmetric"] or has["PSD"] or has["NSD"]
    return value / 2 + value.swapaxes(-1, -2) / 2 if is_symmetric else value


def _solver_duals(model: Any, named: Mapping[Hashable, Any]) -> dict[int, Any]:
    """By each constraint's id. One that is not named has a dual of zero."""
    found: dict[int, Any] = {}
    for k, constraint in enumerate(model.constraints):
        is_cone = len(constraint.dual_variables) > 1 and "Quad" not in kind(constraint)
        if constraint.id not in found and is_cone:
            parts = named.get(k) or [np.zeros(argument.shape) for argument in constraint.args]
            found[constraint.id] = _of_cone(constraint, parts)
        elif constraint.id not in found and "Quad" not in kind(constraint):
            dual = np.array(named[k]) if k in named else np.zeros(constraint.shape)
            if dual.size == 1 and not constraint.shape:
                dual = dual.reshape((1,) * max(map(_dimensions, constraint.args)))
            found[constraint.id] = dual if dual.ndim else float(dual)
    return found


def _dimensions(scalar: Any) -> int:
    if kind(scalar) in ("AddExpression", "NegExpression", "multiply", "DivExpression"):
        return max(map(_dimensions, scalar.args))
    return 0 if kind(scalar) not in DIMENSIONS or scalar.is_constant() else DIMENSIONS[kind(scalar)]


def _of_cone(cone: Any, parts: list[Floats]) -> Any:
    """The layouts that each cone's ``save_dual_value`` takes."""
    if kind(cone) in ("ExpCone", "PowCone3D"):
        rows = np.array([part.ravel(order="F") for part in parts])
        return rows.T.ravel() if kind(cone) == "ExpCone" else rows
    *tops, matrix = parts[::-1] if kind(cone) == "PowConeND" else parts
    tops = [top.ravel() for top in tops]
    matrix = matrix.reshape(-1, 1) if matrix.ndim < 2 else matrix.T if cone.axis else matrix
    if kind(cone) == "RSOC":
        return [*tops, matrix.T]
    if kind(cone) == "SOC":
        return np.vstack([*tops, matrix]).T.ravel()
    return np.vstack([matrix, *tops])
