"""From a method's answer to a Solution, whose certificate is computed when it is first needed."""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from isocvx.kkt import Certificate, certify
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.check import EXACT_TOL, TOL
from isocvx.methods import Answer
from isocvx.problem.problem import Problem
from isocvx.results.solution import Solution, Status
from isocvx.support.errors import AccuracyWarning
from isocvx.support.types import Floats, Ints


def assemble(problem: Problem, answer: Answer, method: str) -> Solution:
    x, shape = answer.x, problem.shape
    x.flags.writeable = False
    problem = problem.detached(x if answer.is_y else None)

    @cache
    def certificate() -> Certificate:
        found = answer.certificate or _tightest_certificate(problem, x)
        if not found.report.ok:
            _warn(f'method="{method}" gave an answer that is not certified.\n{found.report}')
        return found

    pending: dict[str, Callable[[], Any]] = {
        "objective": lambda: problem.objective(x),
        "status": lambda: str(Status.OPTIMAL if certificate().report.ok else Status.INACCURATE),
        "kkt": lambda: certificate().report,
        "edges": lambda: certificate().report.edges,
        "multipliers": lambda: certificate().report.multipliers,
        "lower_multipliers": lambda: certificate().multipliers.lower.reshape(shape),
        "upper_multipliers": lambda: certificate().multipliers.upper.reshape(shape),
        "subgradient": lambda: certificate().multipliers.subgradient.reshape(shape),
        "blocks": lambda: block_labels(problem, x, TOL if method == "cvxpy" else 1e-13).reshape(
            shape
        ),
    }
    solution = Solution(facts(problem, x, method) | answer.details, pending)
    # A user's function may read arrays that change later, and a conic solve may have failed.
    if problem.loss._calls_user_code or method in ("cvxpy", "active_set"):
        for name in ("objective", "status", "blocks"):
            solution._get(name)
    return solution


def facts(problem: Problem, x: Floats, method: str) -> dict[str, Any]:
    """The attributes of a Solution that take no work."""
    return {
        "x": x.reshape(problem.shape),
        "y": problem.y.reshape(problem.shape) if problem.has_y else None,
        "weights": None if problem.weights is None else problem.weights.reshape(problem.shape),
        "order": problem.order,
        "loss": repr(problem.loss),
        "method": method,
    }


def block_labels(problem: Problem, x: Floats, tol: float) -> Ints:
    if problem.n == 0:
        return np.zeros(0, np.int64)
    with np.errstate(all="ignore"):
        tight = Candidate(problem, x, tol).tight()
    return problem.structure.network.components(tight)[: problem.n]


def _tightest_certificate(problem: Problem, x: Floats) -> Certificate:
    exact = certify(problem, x, tol=EXACT_TOL, explain=False)
    return exact if exact.report.ok else certify(problem, x)


def _warn(message: str) -> None:
    """Point the warning at the first caller outside this package."""
    import inspect

    package, level, frame = str(Path(__file__).parents[1]), 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, AccuracyWarning, stacklevel=level)
