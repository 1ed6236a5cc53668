"""From a method's answer to a Solution, whose certificate is computed when it is first needed."""

import warnings
from pathlib import Path

import numpy as np

from isocvx.kkt import Certificate, certify
from isocvx.kkt.candidate import Candidate
from isocvx.kkt.check import EXACT_TOL, TOL
from isocvx.methods import Answer
from isocvx.problem.problem import Problem
from isocvx.results.record import Lazy, Prices, Record, Status
from isocvx.results.solution import Solution
from isocvx.support.errors import AccuracyWarning
from isocvx.support.types import Floats, Ints


def assemble(problem: Problem, answer: Answer, method: str) -> Solution:
    x, shape = answer.x, problem.shape
    x.flags.writeable = False
    problem = problem.detached(x if answer.is_y else None)

    @Lazy
    def certificate() -> Certificate:
        found = answer.certificate or _tightest_certificate(problem, x)
        if not found.report.ok:
            _warn(f'method="{method}" gave an answer that is not certified.\n{found.report}')
        return found

    def prices() -> Prices:
        found, report = certificate()
        per_point = (v.reshape(shape) for v in (found.lower, found.upper, found.subgradient))
        return Prices(report.edges, report.multipliers, *per_point)

    closeness = TOL if method == "cvxpy" else 1e-13
    record = Record(
        x=x.reshape(shape),
        y=problem.y.reshape(shape) if problem.has_y else None,
        weights=None if problem.weights is None else problem.weights.reshape(shape),
        order=problem.order,
        loss=repr(problem.loss),
        method=method,
        objective=Lazy(lambda: problem.objective(x)),
        status=Lazy(lambda: Status.OPTIMAL if certificate().report.ok else Status.INACCURATE),
        prices=Lazy(prices),
        kkt=Lazy(lambda: certificate().report),
        blocks=Lazy(lambda: block_labels(problem, x, closeness).reshape(shape)),
        solver=answer.solver,
        b=answer.b,
        duals=answer.certificate.multipliers.duals if answer.certificate else {},
        trace=answer.trace,
    )
    # A user's function may read arrays that change later, and a conic solve may have failed.
    if problem.loss.traits.calls_user_code or method in ("cvxpy", "active_set"):
        record.objective(), record.status(), record.blocks()
    return Solution(record)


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
