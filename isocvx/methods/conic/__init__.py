"""Any loss on any order through CVXPY: solve, refine, and try harder if the check fails."""

import numpy as np

from isocvx.methods.method import Method, Options
from isocvx.methods.result import Result
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError, TooLargeError
from isocvx.support.types import Floats

MAX_SIZE = 2_000_000  # points plus edges
MAX_BLACK_BOX = 2_000  # points; its Hessian is dense, and takes a gradient for each


def _needs_atoms(problem: Problem) -> InputError | None:
    if problem.loss.traits.has_atoms or problem.is_general:
        return None
    return InputError(f"needs a CVXPY expression, which {problem.loss} does not have")


def _needs_moderate_size(problem: Problem) -> InputError | None:
    if problem.loss.traits.black_box and problem.n > MAX_BLACK_BOX:
        return TooLargeError(
            f"is limited to {MAX_BLACK_BOX:,} points with {problem.loss}, and this has "
            f"{problem.n:,} (iso.Elementwise and iso.Objective take more)"
        )
    if problem.n <= MAX_SIZE and problem.n + problem.structure.network.tails.size <= MAX_SIZE:
        return None
    return TooLargeError(
        f"is limited to {MAX_SIZE:,} points plus edges, and this order on {problem.n:,} "
        "points has more"
    )


def run(problem: Problem, options: Options) -> Result:
    from isocvx.methods.conic import driver  # it loads SciPy

    with np.errstate(all="ignore"):
        return driver.solve(problem.detached(), options)


def from_a_neighbour(problem: Problem, x: Floats) -> Result | None:
    """A certified result with no solver, if the problem has the blocks of the fit ``x``."""
    from isocvx.methods.conic import driver

    if not (problem.is_plain and problem.is_separable and METHOD.accepts(problem, Options())):
        return None
    with np.errstate(all="ignore"):
        return driver.from_a_neighbour(problem, x)


def raise_if_there_is_no_optimum(problem: Problem, options: Options) -> None:
    from isocvx.methods.conic import driver

    with np.errstate(all="ignore"):
        driver.ConicSearch(problem, options).raise_what_is_confirmed()


METHOD = Method("cvxpy", run, (_needs_atoms, _needs_moderate_size), frozenset({"solver"}))
