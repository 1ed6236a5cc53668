"""Ask the solvers in turn, until an answer can be refined into one that passes the check."""

from contextlib import suppress

import numpy as np

from isocvx.kkt.check import TOL
from isocvx.kkt.search import faces
from isocvx.losses.base import Units
from isocvx.methods.conic import claims, solvers
from isocvx.methods.conic.model import Scale, natural_units, units_around
from isocvx.methods.conic.projection import projected
from isocvx.methods.conic.refine import refined
from isocvx.methods.method import Answer
from isocvx.problem.problem import Problem
from isocvx.support.errors import InfeasibleError, InputError, SolverError, UnboundedError
from isocvx.support.types import Floats

REFINEMENTS = 2  # answers to one model that are worth the effort


def solve(problem: Problem, solver: str | None) -> Answer:
    guess = projected(problem) if solver is None else None
    if guess is not None and (checked := faces.sharpened(problem, guess, TOL)).ok:
        return Answer.of(checked)
    answer = solve_model(scaled(problem, natural_units(problem)), solver)
    if not answer.is_certified and not problem.loss.traits.least_at_y:
        with suppress(InputError, SolverError):
            again = solve_model(scaled(problem, units_around(problem, answer.x), answer.x), solver)
            return again if again.is_certified else answer
    return answer


def scaled(
    problem: Problem, units: Units, around: Floats | None = None, reusable: bool = False
) -> Scale:
    reduction = Scale(units, around, reusable)
    reduction.apply(problem)
    return reduction


def solve_model(model: Scale, solver: str | None) -> Answer:
    """The first certified answer, or else the one with the least objective."""
    problem = model.problem
    if solver is not None and (reason := solvers.refusal(solver, model.conic)):
        raise InputError(
            f'solver="{solver}" cannot solve this problem with {problem.loss}: {reason}. '
            'Use "CLARABEL".'
        )
    answers: list[Answer] = []
    statuses, is_asked = {}, False
    ranking = [solver] if solver else solvers.ranked_solvers(model.conic)
    for name, status in solvers.attempts(model.conic, ranking):
        if status.startswith(("infeasible", "unbounded")) and not (is_asked or answers):
            is_asked = True
            _raise_what_is_proved(model, status, has_answer=True)
        statuses[name] = status
        if solvers.is_solved(status) and np.isfinite(x := model.invert(model.z.value)).all():
            answers.append(Answer.of(refined(problem, x, TOL), solver=name))
            if answers[-1].is_certified:
                return answers[-1]
            if len(answers) == REFINEMENTS:
                break
    if not is_asked or problem.statement.remainder.names:
        _raise_what_is_proved(model, " ".join(statuses.values()), bool(answers))
    if answers:
        return min(answers, key=lambda answer: problem.objective(answer.x))
    # The refinement needs no good start, only more steps without one.
    if (checked := refined(problem, problem.made_feasible(model.somewhere()), TOL)).ok:
        return Answer.of(checked)
    outcomes = "; ".join(f"{name} {status}" for name, status in statuses.items())
    raise SolverError(
        f"No solver found an answer, or gave a reason that could be confirmed ({outcomes}). Try "
        'another solver=, or method="auto".'
    )


def _raise_what_is_proved(model: Scale, statuses: str, has_answer: bool) -> None:
    """A solver may miss either fault, or report one that is not there."""
    problem, x = model.problem, model.problem.made_feasible(model.somewhere())
    if problem.is_plain and problem.loss.traits.least_at_y:
        return  # built-in losses are bounded below, and bounds have been checked for consistency
    unread = problem.statement.remainder.names
    on_its_word = f" With {', '.join(unread)} in it, this is a solver's word." if unread else ""
    trusted = statuses if unread and not has_answer else ""
    if claims.is_infeasible(problem, x) or ("infeasible" in trusted and _is_barred(model)):
        raise InfeasibleError(
            "The problem is infeasible: no x satisfies the order together with the bounds, design, "
            f"constraints and the loss's domain.{on_its_word}"
        )
    if "unbounded" in trusted if unread else claims.is_unbounded(problem, x):
        raise UnboundedError(
            f"The problem is unbounded: {problem.loss} falls without limit. Give lower= or "
            f"upper=.{on_its_word}"
        )


def _is_barred(model: Scale) -> bool:
    """A badly scaled objective can look infeasible, so the constraints are asked alone."""
    import cvxpy as cp

    domain = [rule for rule in model.objective.domain if rule.is_dcp()]
    bare = cp.Problem(cp.Minimize(0), [*model.conic.constraints, *domain])
    return next(solvers.attempts(bare, ["CLARABEL"]))[1].startswith("infeasible")
