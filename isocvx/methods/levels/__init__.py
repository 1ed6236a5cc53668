"""Separable losses that are not convex: the best fit over levels, and then a descent."""

import numpy as np

from isocvx.methods.levels.bands import LevelSearch, structure_of
from isocvx.methods.levels.descent import descend
from isocvx.methods.levels.labelling import Labeller
from isocvx.methods.method import Method, Options
from isocvx.methods.result import Result
from isocvx.problem.problem import Problem
from isocvx.support.errors import TooLargeError
from isocvx.support.progress import Progress

MAX_POINTS = 2_000_000
MAX_CUT = 400_000  # points plus edges


def _excess_size(problem: Problem) -> str | None:
    if problem.n > MAX_POINTS:
        return f"{MAX_POINTS:,} points, and y has {problem.n:,}"
    dag = structure_of(problem).dag
    if (size := dag.size + dag.heads.size) > MAX_CUT and Labeller.of(dag).is_cut:
        return (
            f"{MAX_CUT:,} points plus edges on an order that is no chain or rooted tree, and this "
            f"has {size:,}"
        )
    return None


def run(problem: Problem, options: Options) -> Result:
    if limit := _excess_size(problem):
        raise TooLargeError(
            f"{problem.loss} is not convex, so it is limited to {limit}. iso.Huber takes any size."
        )
    problem = problem.detached()
    with np.errstate(all="ignore"):
        with Progress("trying levels", None, "levels") as progress:
            (search := LevelSearch(problem, progress)).run()
        checked = descend(problem, search.x, search.spacing)
    return Result.of(problem, checked.x.copy(), "levels", checked)


METHOD = Method("levels", run, asked_as=())
