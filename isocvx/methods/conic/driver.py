"""The general path: solve, finish on the active face, and judge."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from isocvx.expressions.program import Linearization, Point
from isocvx.kkt.certificate import Multipliers
from isocvx.kkt.check import TOL, Checked
from isocvx.kkt.search import certify
from isocvx.kkt.search.faces import Iterate, settled
from isocvx.kkt.search.system import System
from isocvx.methods import partition
from isocvx.methods.conic import infeasibility
from isocvx.methods.conic.attempts import attempts
from isocvx.methods.method import Answer, Options
from isocvx.methods.result import Duals
from isocvx.methods.shared.levels import block_minimizers
from isocvx.problem.problem import Problem
from isocvx.support.budget import Budget
from isocvx.support.errors import InfeasibleError, InputError, SolverError, UnboundedError
from isocvx.support.types import Floats


def solve(problem: Problem, options: Options) -> Answer:
    """The first certified answer, or else the one with the least KKT residuals."""
    system, budget = System(_in_the_programs_unknowns(problem), problem.statement.program), options.budget
    tried: list[Iterate] = []
    outcomes, is_asked = [], False
    for outcome, start in attempts(system.program, problem.n, options, _guess(problem)):
        outcomes.append(outcome)
        is_direct = problem.is_separable and not problem.is_general
        for found in _chain([start] * is_direct, settled(system.program, start, budget)) if start else ():
            if found.is_ray:
                _raise_if_infeasible(problem, system, infeasibility.contradiction(system.program, found.point))
            elif (checked := _checked(problem, system, found)).ok:
                return Answer(checked.x, checked, solver=outcome.solver, iterations=outcome.iterations)
            else:
                tried.append(found)
        if start and not start.is_ray:
            tried.append(start)
        if outcome.claim and not is_asked:
            is_asked = True
            _raise_what_is_confirmed(problem, system, budget)
    if not is_asked:  # a solver may miss either fault
        _raise_what_is_confirmed(problem, system, budget)
    if not tried:
        statuses = ", ".join(dict.fromkeys(outcome.status for outcome in outcomes))
        raise SolverError(
            f"{outcome.solver} found no answer, and no reason that could be confirmed ({statuses}). "
            "Try another solver=, or state the problem in other units."
        )
    best = min(tried, key=lambda found: _residual(system, found.point))
    checked = _checked(problem, system, best._replace(active=system.program.is_equality))
    return Answer(checked.x, checked, solver=outcome.solver, iterations=outcome.iterations)


from itertools import chain as _chain


def _in_the_programs_unknowns(problem: Problem) -> Problem:
    if not problem.loss.traits.logarithmic:
        return problem
    lower, upper = (np.log(np.maximum(bound, 0)) for bound in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper)


def _guess(problem: Problem) -> Floats | None:
    """The fit without the model, for a loss that the solver sees only by its tangents."""
    if problem.loss.traits.has_atoms:
        return None
    with suppress(InputError):
        return partition.run(replace(problem, design=None, model=None), Options()).x
    return problem.made_feasible(problem.y)


def _checked(problem: Problem, system: System, found: Iterate) -> Checked:
    """Where a formula gives the subgradients, the certificate rests on it. The face of a separable
    loss is then its blocks, each of which is solved by itself."""
    if problem.is_general:
        return system.checked(*found)
    x = found.point.z[1 : problem.n + 1]
    x = problem.made_feasible(np.exp(x) if problem.loss.traits.logarithmic else x)
    if problem.is_separable:
        is_tight = found.active[system.edges] | problem.structure.tight(x)
        block = problem.structure.network.components(is_tight)[: problem.n]
        x = block_minimizers(problem, block, x, 1e3 * float(np.abs([problem.y, x]).max()))
        return certify(problem, problem.made_feasible(x) + 0.0, TOL)
    return certify(problem, system.on_the_face(*found), TOL)


def _residual(system: System, point: Point) -> float:
    """The greatest of the KKT residuals, each as a share of the terms that it is made of."""
    program = system.program
    duals = np.where(program.is_inequality, np.maximum(point.duals, 0), point.duals)
    at = Linearization(program, point.with_duals(duals))
    excess = np.where(program.is_equality, np.abs(at.rows), at.rows)[1:]
    shares = (
        np.r_[excess, np.abs(at.miss)].max(initial=0.0) / np.abs(point.z[1:]).max(),
        np.abs(at.gradient[1:]).max() / at.gradient_size[1:].max(),
        np.abs(duals * at.rows)[1:].sum() / (np.abs(duals) @ at.row_size),
    )
    return float(np.nan_to_num(shares, posinf=1e300).max()) if np.isfinite(at.rows).all() else np.inf


def _raise_what_is_confirmed(problem: Problem, system: System, budget: Budget) -> None:
    if problem.is_plain and problem.loss.traits.least_at_y:
        return  # built-in losses are bounded below, and bounds have been checked for consistency
    found = infeasibility.feasibility(system.program, problem.n, budget)
    _raise_if_infeasible(problem, system, found)
    if found and infeasibility.has_falling_ray(system.program, problem.n, budget):
        raise UnboundedError(
            f"The problem is unbounded: {problem.loss} falls without limit. Give lower= or upper=."
        )


def _raise_if_infeasible(problem: Problem, system: System, ray: Point | None) -> None:
    if ray and ray.duals[0] == 0:
        error = InfeasibleError(
            "The problem is infeasible: no x satisfies the order together with the bounds, design, "
            "constraints and the loss's domain."
        )
        error.duals = Duals(system.multipliers(ray.duals), problem.statement.named_duals(ray.duals))
        raise error
