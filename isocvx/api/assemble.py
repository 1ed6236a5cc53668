"""From a method's answer to a Solution, whose certificate is computed when it is first needed."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from isocvx.kkt import line, reporting
from isocvx.kkt.certificate import Forces, Multipliers, Touching
from isocvx.kkt.check import NATIVE_TOL
from isocvx.kkt.check.findings import found
from isocvx.kkt.search import Checked, certify
from isocvx.methods import Answer
from isocvx.methods.shared.means import finished
from isocvx.problem.problem import Problem
from isocvx.results.lazy import Lazy
from isocvx.results.record import Prices, Record, Status
from isocvx.results.report import KKTReport
from isocvx.results.solution import Solution
from isocvx.support.errors import warn
from isocvx.support.inputs import read_only
from isocvx.support.types import EPS, Floats

if TYPE_CHECKING:
    from isocvx.methods.structured import Native


def assemble(
    problem: Problem,
    answer: Answer,
    method: str,
    is_eager: bool = True,
    is_quiet: bool = False,
    is_detached: bool = False,
) -> Solution:
    x, shape, extras = answer.x, problem.shape, problem.extras
    x.flags.writeable = False
    duals = _named_duals(problem, answer.checked) if extras and answer.checked else {}
    problem = problem if is_detached else problem.detached(x if answer.is_y else None)

    @Lazy
    def checked() -> Checked:
        result = with_doubts(problem, answer.checked or certify(problem, x, NATIVE_TOL))
        if not (result.ok or is_quiet):
            warn(
                f'method="{method}" gave an answer that is not certified.\n'
                f"{_report(problem, result)}"
            )
        return result

    def status() -> Status:
        is_quick = not problem.n or (answer.checked is None and line.is_proved(problem, x))
        return Status.OPTIMAL if is_quick or checked().ok else Status.INACCURATE

    def prices() -> Prices:
        if problem.n == 0:
            return Prices(np.empty((0, 2), int), x, *[x.reshape(shape)] * 3)
        return _prices(problem, checked().certificate.multipliers)

    def blocks() -> Any:
        labels = (
            problem.structure.blocks(x, 16 * EPS * np.abs(x)) if problem.n else np.zeros(0, int)
        )
        return labels.reshape(shape)

    record = Record(
        x=x.reshape(shape),
        y=problem.given_y.reshape(shape) if problem.has_y else None,
        weights=None if problem.weights is None else problem.weights.reshape(shape),
        order=problem.order,
        loss=repr(problem.loss),
        method=method,
        objective=Lazy(lambda: problem.objective(x)),
        status=Lazy(status),
        prices=Lazy(prices),
        kkt=Lazy(
            lambda: _report(problem, checked()) if problem.n else reporting.empty_report(NATIVE_TOL)
        ),
        blocks=Lazy(blocks),
        solver=answer.solver,
        b=extras.design.coefficients(x) if extras and extras.design else None,
        duals=Lazy.of(duals),
        trace=answer.trace
        and tuple(replace(s, reason=problem.named(s.reason)) for s in answer.trace),
        labels=problem.labels,
        bounds=(problem.lower, problem.upper),
    )
    # A user's function may read arrays that change later, and a conic solve may have failed.
    if is_eager and (problem.loss.traits.calls_user_code or answer.checked is not None):
        record.objective(), record.status(), record.kkt()
    return Solution(record)


def assemble_native(native: "Native") -> Solution:
    """The fit has passed its check, so all but ``x`` can wait."""
    x, method, reduction, checked = native
    problem = reduction.stated
    plain = assemble(
        replace(problem, extras=None), Answer(x), method, is_eager=False, is_detached=True
    )

    @Lazy
    def shares() -> tuple[dict[Hashable, Any], Floats, Floats]:
        _, found, forces = checked().certificate
        assert isinstance(forces, Forces)
        return reduction.shared_out(forces.flow, forces.row_dual, found.lower, found.upper)

    def prices() -> Prices:
        return _prices(
            problem,
            replace(checked().certificate.multipliers, lower=shares()[1], upper=shares()[2]),
        )

    record = replace(
        plain.record,
        objective=Lazy(lambda: reduction.objective(x)),
        status=Lazy.of(Status.OPTIMAL),
        prices=Lazy(prices),
        kkt=Lazy(lambda: _report(reduction.base, checked())),
        duals=Lazy(lambda: shares()[0]),
    )
    if not problem.loss.traits.has_atoms:  # its functions may read arrays that change later
        record.objective(), record.kkt()
    return Solution(record)


def _prices(problem: Problem, found: Multipliers) -> Prices:
    per_point = (v.reshape(problem.shape) for v in (found.lower, found.upper, found.subgradient))
    return Prices(reporting.pairs_of(problem, found), read_only(found.flow), *per_point)


def with_holes_settled(problem: Problem, answer: Answer) -> Answer:
    """The active set and the conic method leave a hole wherever their search did."""
    if problem.holes is None or answer.checked is None or problem.extras:
        return answer
    checked = certify(problem, finished(problem, answer.x), answer.checked.verdict.tol)
    return replace(answer, x=checked.x, checked=checked)


def with_doubts(problem: Problem, checked: Checked) -> Checked:
    """A proof is no use if rounding may have changed the problem itself."""
    if problem.extras and problem.extras.design and (doubt := problem.extras.design.basis.doubt):
        fault = found(np.inf, "constraint", doubt)
        return checked._replace(verdict=checked.verdict._replace(primal_feasibility=fault))
    return checked


def _report(problem: Problem, checked: Checked) -> KKTReport:
    multipliers = checked.certificate.multipliers
    return reporting.report(problem, checked.x, multipliers, checked.verdict, checked)


def _named_duals(problem: Problem, checked: Checked) -> dict[Hashable, Any]:
    assert isinstance(support := checked.certificate.support, Touching)
    return problem.statement.named_duals(support.point.duals) | dict(checked.duals)
