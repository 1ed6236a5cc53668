"""Any loss on any order through CVXPY: solve, check, and try harder if the check fails."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from isocvx.expressions import solvers
from isocvx.kkt import Multipliers, certify
from isocvx.losses.base import Units
from isocvx.methods.conic.polish import polished
from isocvx.methods.method import Answer, Method, Options
from isocvx.problem.model import Model, natural_units
from isocvx.problem.problem import Problem
from isocvx.support.errors import (
    InfeasibleError,
    InputError,
    SolverError,
    TooLargeError,
    UnboundedError,
)
from isocvx.support.types import Floats

MAX_SIZE = 2_000_000  # points plus edges


def _needs_atoms(problem: Problem) -> InputError | None:
    if problem.loss.traits.has_atoms:
        return None
    return InputError(f"needs a CVXPY expression, which {problem.loss} does not have")


def _needs_moderate_size(problem: Problem) -> InputError | None:
    if problem.n <= MAX_SIZE and problem.n + problem.structure.network.tails.size <= MAX_SIZE:
        return None
    return TooLargeError(
        f"is limited to {MAX_SIZE:,} points plus edges, and this order on {problem.n:,} "
        "points has more"
    )


def run(problem: Problem, options: Options) -> Answer:
    answer = solve_model(Model(problem, natural_units(problem)), options.solver)
    for _ in range(2):  # an answer says more about the scales than the data did
        if is_certified(answer):
            break
        with suppress(InputError, SolverError):
            model = Model(problem, _units_around(problem, answer.x), answer.x)
            answer = min(solve_model(model, options.solver), answer, key=_badness)
    return answer


def _units_around(problem: Problem, x: Floats) -> Units:
    if problem.loss.traits.least_at_y:
        return natural_units(problem)
    center = float(np.median(x))
    return Units(center, float(np.abs(x - center).max()) or abs(center) or problem.reach)


def _badness(answer: Answer) -> float:
    assert answer.certificate is not None
    return answer.certificate.worst


def is_certified(answer: Answer) -> bool:
    return answer.certificate is not None and answer.certificate.report.ok


def solve_model(model: Model, solver: str | None) -> Answer:
    """The first certified answer, or else the one that comes closest."""
    problem = model.problem
    if solver is not None and (reason := solvers.refusal(solver, model.conic)):
        raise InputError(
            f'solver="{solver}" cannot solve this problem with {problem.loss}: {reason}. '
            'Use "CLARABEL".'
        )
    answers, statuses = [], {}
    for name, status in solvers.attempts(
        model.conic, [solver] if solver else solvers.ranked_solvers(model.conic)
    ):
        statuses[name] = status
        if not solvers.is_solved(status):
            continue
        x, b = model.read_x()
        if b is None and problem.is_opaque:
            x = _into_domain(problem, x)
        for candidate, multipliers in _candidates(model, x) if np.isfinite(x).all() else ():
            certificate = certify(problem, candidate, multipliers, explain=False)
            answers.append(Answer(candidate, certificate, solver=name, b=b))
            if certificate.report.ok:
                return answers[-1]
    # Built-in losses are bounded below, and the bounds have been checked for consistency.
    unsure = problem.extras or not problem.loss.traits.least_at_y
    if unsure and not answers and "unbounded" in statuses.values():
        raise UnboundedError(
            f"The problem is unbounded: {problem.loss} falls without limit. Give lower= or upper=."
        )
    if unsure and "infeasible" in statuses.values() and _is_infeasible(model):
        raise InfeasibleError(
            "The problem is infeasible: no x satisfies the order together with the bounds, design, "
            "constraints and the loss's domain."
        )
    if not answers:
        outcomes = "; ".join(f"{name} {status}" for name, status in statuses.items())
        raise SolverError(
            f'No solver found an answer ({outcomes}). Try another solver=, or method="auto".'
        )
    return min(answers, key=_badness)


def _into_domain(problem: Problem, x: Floats) -> Floats:
    """A solver may end a hair outside the domain. A step towards a constant keeps the order."""
    if not np.isfinite(x).all():
        return x
    inward = np.clip(np.mean(x), *problem.limits) - x
    trials = (x + share * inward for share in (0.0, 1e-13, 1e-11, 1e-9))
    return next((trial for trial in trials if np.isfinite(problem.objective(trial))), x)


def _is_infeasible(model: Model) -> bool:
    """A badly scaled objective can look infeasible, so the constraints are asked alone."""
    import cvxpy as cp

    domain = [rule for rule in model.objective.domain if rule.is_dcp()]
    bare = cp.Problem(cp.Minimize(0), [*model.conic.constraints, *domain])
    return next(solvers.attempts(bare, ["CLARABEL"]))[1].startswith("infeasible")


def _candidates(model: Model, x: Floats) -> Iterator[tuple[Floats, Multipliers | None]]:
    """The answer with its blocks and duals made exact, and then as the solver gave it."""
    problem = model.problem
    multipliers = Multipliers.of(problem.structure, *model.read_duals(x))
    is_noise = problem.units.scale == 0 and np.abs(x).max() < 1e-8 * model.units.scale
    if is_noise and model.basis is None:  # around zero, nothing gives such noise a scale
        yield problem.made_feasible(np.zeros_like(x)), multipliers
    for sharper in polished(problem, x):
        yield sharper, None
    yield x, multipliers
    if not problem.is_opaque:
        yield x, None


METHOD = Method("cvxpy", run, (_needs_atoms, _needs_moderate_size), options=("solver",))
