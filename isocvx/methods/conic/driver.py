"""One conic solve, and a bounded effort to refine it into an answer that passes the check."""

from dataclasses import replace

import numpy as np

from isocvx.kkt.check import TOL
from isocvx.kkt.search import faces
from isocvx.kkt.search.system import System
from isocvx.methods.conic import infeasibility
from isocvx.methods.conic.attempts import attempts
from isocvx.methods.conic.refine import refined
from isocvx.methods.method import Answer, Options
from isocvx.problem.problem import Problem
from isocvx.support.errors import InfeasibleError, SolverError, UnboundedError


def solve(problem: Problem, options: Options) -> Answer:
    """The first certified answer, or else the one with the least objective."""
    system = System(_in_the_programs_unknowns(problem), problem.statement.program)
    answers: list[Answer] = []
    statuses, is_asked = {}, False
    for outcome, start in attempts(system, options.solver, options.settings):
        statuses[outcome.solver] = outcome.status
        if (
            start is not None and outcome.status == "solver_error"
        ):  # it may have stalled near the end
            if problem.is_general and (found := faces.settle(system, *start, TOL, rounds=3)):
                return Answer(found.x, found, solver=outcome.solver)
        elif start is not None:
            checked = refined(problem, system, start)
            answers.append(
                Answer(
                    checked.x, checked, solver=outcome.solver, iterations=outcome.iterations or 0
                )
            )
            if checked.ok:
                return answers[-1]
        if outcome.status.startswith(("infeasible", "unbounded")) and not is_asked:
            is_asked = True
            _raise_what_is_proved(problem)
    if not is_asked:  # a solver may miss either fault
        _raise_what_is_proved(problem)
    if answers:
        return min(answers, key=lambda answer: problem.objective(answer.x))
    # The refinement needs no good start, only more steps without one.
    if (checked := refined(problem, system, None)).ok:
        return Answer.of(checked)
    outcomes = "; ".join(f"{name} {status}" for name, status in statuses.items())
    raise SolverError(
        f"No solver found an answer, or gave a reason that could be confirmed ({outcomes}). Try "
        "another solver=, or state the problem in other units."
    )


def _in_the_programs_unknowns(problem: Problem) -> Problem:
    if not problem.loss.traits.logarithmic:
        return problem
    lower, upper = (np.log(np.maximum(bound, 0)) for bound in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper)


def _raise_what_is_proved(problem: Problem) -> None:
    if problem.is_plain and problem.loss.traits.least_at_y:
        return  # built-in losses are bounded below, and bounds have been checked for consistency
    is_infeasible = infeasibility.is_infeasible(problem)
    if is_infeasible:
        raise InfeasibleError(
            "The problem is infeasible: no x satisfies the order together with the bounds, design, "
            "constraints and the loss's domain."
        )
    if is_infeasible is False and infeasibility.has_falling_ray(problem):
        raise UnboundedError(
            f"The problem is unbounded: {problem.loss} falls without limit. Give lower= or upper=."
        )
