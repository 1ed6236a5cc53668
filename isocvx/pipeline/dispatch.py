"""Choose the reductions and the method for a problem, and run them."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.expressions.parts import NotNative
from isocvx.methods import METHODS, SMALL_GLS, Answer, Options, choose
from isocvx.methods.result import Result
from isocvx.problem.problem import Problem
from isocvx.support.budget import OutOfTime
from isocvx.support.errors import SolverError

NO_ORDER = "a linear constraint with no order, which a conic solver meets sooner"


def solve(problem: Problem, method: str = "auto", options: Options | None = None) -> Result:
    options, obstacle = options or Options(), None
    if _may_be_recognized(problem, method, options):
        from isocvx.pipeline import native  # these load SciPy
        from isocvx.reductions.elimination import EliminateVariables
        from isocvx.reductions.recognition import Recognize

        problem, recognition, restated = problem.detached(), Recognize(), None
        if problem.model and len(problem.model.layout.variables) > 1:
            with suppress(NotNative, OutOfTime), np.errstate(all="ignore"), options.budget.timing():
                smaller = (elimination := EliminateVariables()).apply(problem)
                found = native.solve(recognition.apply(smaller), method)
                return elimination.invert(recognition.invert(found))
        try:
            with np.errstate(all="ignore"), options.budget.timing():
                restated = recognition.apply(problem)
                is_slow = method == "auto" and native.is_slower_than_conic(restated)
                if is_slow and (answer := _by_conic(problem, options)):
                    return replace(Result.of(problem, answer, "cvxpy"), obstacle=NO_ORDER)
                return recognition.invert(native.solve(restated, method))
        except NotNative as error:
            obstacle = str(error)
        except OutOfTime:
            obstacle = "a time limit"
        if restated and method != "auto" and METHODS["cvxpy"].refusal(problem, options) is None:
            with suppress(SolverError):  # it raises if the problem is infeasible or unbounded
                METHODS["cvxpy"].run(problem, options)
    chosen = choose(problem, method, options, obstacle)
    if problem.n == 0:
        answer = Answer(np.zeros(0), trace=() if options.trace else None)
    else:
        problem = problem if chosen.name in ("pava", "partition") else problem.detached()
        answer = chosen.run(problem, options)
    result = Result.of(problem, answer, chosen.name)
    return replace(result, obstacle=obstacle) if obstacle else result


def _by_conic(problem: Problem, options: Options) -> Answer | None:
    """None if it gives up within the user's limits. The routes that follow then get new work."""
    if problem.weight_range[0] == 0:  # a solver leaves such a point anywhere, and not near its y
        return None
    with suppress(SolverError):
        if problem.loss.traits.has_atoms and not METHODS["cvxpy"].refusal(problem, options):
            answer = METHODS["cvxpy"].run(problem, options)
            if options.budget.is_at_users_limit or (answer.checked and answer.checked.ok):
                return answer
    options.budget.work = np.inf
    return None


def _may_be_recognized(problem: Problem, method: Any, options: Options) -> bool:
    """Whether to look for native structure in the expressions, or in the matrix of GLS."""
    if not problem.is_general or problem.n == 0 or not isinstance(method, str):
        return False
    if options.solver or options.trace or options.x0 is not None:
        return False
    is_small_gls = problem.is_plain and problem.n <= SMALL_GLS
    return method in ("pava", "partition") or (method == "auto" and not is_small_gls)
