"""Hold the dual and the diagnosis of a case against the oracles."""

import cvxpy as cp
import numpy as np
from scipy.optimize import linprog

import isocvx as iso
from oracles.differential import oracles
from oracles.differential.cases import TWIN


def optimal_value(problem):
    """By Clarabel, or None if it is not sure."""
    for settings in (oracles.TIGHT, {}):
        try:
            problem.solve("CLARABEL", warm_start=False, **settings)
        except cp.SolverError:
            continue
        if problem.status in ("optimal", "infeasible", "unbounded"):
            return problem.value if np.isfinite(problem.value) else problem.solution.opt_val
    return None


def dual_faults(case, truth):
    """Strong duality, for both kinds of dual; and that their solutions are the primal's duals."""
    problem, _, named = case.problem(TWIN)
    allowed, dual = 1e-5 * (1 + abs(truth.value)), iso.dual(problem)
    if (value := optimal_value(dual)) is not None:
        if not abs(value - truth.value) <= allowed:
            yield f"the dual's value is {value:.9g}, and the optimum is {truth.value:.9g}"
            return
        duals = {name: dual.var_dict[f"duals[{k}]"].value for k, name in enumerate(named)}
        is_moderate = all(np.abs(own).max() < 1e4 for own in duals.values())
        if is_moderate and oracles.dual_function(case, duals) < truth.value - 1e2 * allowed:
            yield "the dual's solution leaves a gap"
    model = iso.formulate(**case.arguments())
    if (value := optimal_value(model.dual())) is not None and abs(value - truth.value) > allowed:
        yield f"the model's dual has the value {value:.9g}, and the optimum is {truth.value:.9g}"
    if (fit := iso.solve(**case.arguments())).status == "optimal":
        try:
            value = model.dual_value(fit.multipliers)
        except iso.SolverError:
            return
        if not abs(value - truth.value) <= allowed:
            yield f"the dual function is {value:.9g}, and the optimum is {truth.value:.9g}"


def is_feasible(matrix, limit, is_equality):
    rows = matrix[~is_equality], limit[~is_equality], matrix[is_equality], limit[is_equality]
    return linprog(np.zeros(matrix.shape[1]), *rows, bounds=(None, None)).status != 2


def least_repair(matrix, limit, is_equality, is_hard):
    count, n = matrix.shape
    eased = np.hstack([matrix, -np.eye(count), np.diag(1.0 * is_equality)])
    rows = eased[~is_equality], limit[~is_equality], eased[is_equality], limit[is_equality]
    bounds = [(None, None)] * n + [(0, 0 if hard else None) for hard in is_hard] * 2
    return linprog(np.r_[np.zeros(n), np.ones(2 * count)], *rows, bounds=bounds).fun


def diagnosis_faults(case, truth):
    """In the case's own units. The oracles see its twin, whose rows are in the same sequence."""
    problem, x, named = case.problem()
    try:
        found = iso.diagnose(problem)
    except iso.SolverError:
        return
    if found.status != truth.status.replace("optimal", "feasible"):
        if not (truth.status == "unbounded" and "no optimum was certified" in str(found)):
            yield f"it is {truth.status}, but was diagnosed as {found.status}"
        return
    if truth.status == "unbounded":
        ray, matrix = found.ray[x.name()], case.polyhedron()[0]
        if (matrix @ ray).max() > 1e-9:
            yield "the ray leaves the constraints"
    if truth.status != "infeasible" or case.radius is not None:
        return
    parts = list((case.argument_rows() | case.rows).values())
    domain = -np.eye(case.n)[: case.n * (case.loss == "poisson")]
    matrix = np.vstack([*(p.matrix / p.divisor for p in parts), domain])
    limit = np.concatenate([*(p.limit / p.divisor for p in parts), np.zeros(len(domain))])
    owner = np.repeat([*range(len(parts)), -1], [*(p.limit.size for p in parts), len(domain)])
    is_equality, is_hard = np.array([p.is_equality for p in parts] + [False])[owner], owner < 0
    members = [np.flatnonzero(owner == k)[own] for k, own in found.conflict.items()]
    members = np.concatenate(members)

    def can_be_met(rows):
        rows = np.r_[rows, np.flatnonzero(is_hard)].astype(int)
        return not rows.size or is_feasible(matrix[rows], limit[rows], is_equality[rows])

    if can_be_met(members):
        yield "the conflict can be met"
    if found.is_irreducible and not all(can_be_met(members[members != k]) for k in members):
        yield "the conflict is reducible"
    if case.is_well_scaled and not found.is_irreducible:
        yield "the conflict was not shown to be irreducible"
    try:
        total = sum(np.abs(own).sum() for own in found.repair.values()) / case.frame.scale
    except iso.SolverError:
        if case.is_well_scaled:
            yield "no repair was certified"
        return
    if abs(total - (least := least_repair(matrix, limit, is_equality, is_hard))) > 1e-6 * (
        1 + least
    ):
        yield f"the repair has the total {total:.9g}, and the least is {least:.9g}"


def faults(case, truth):
    if truth.status == "optimal" and case.is_well_scaled:
        yield from dual_faults(case, truth)
    if truth.status in ("infeasible", "unbounded"):
        yield from diagnosis_faults(case, truth)
