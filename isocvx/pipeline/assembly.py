"""From a result to a Solution, whose costly parts are computed when they are first needed."""

from dataclasses import replace
from typing import Any

import numpy as np

from isocvx.methods import Options
from isocvx.methods.result import Result
from isocvx.pipeline import dispatch, proofs, reporting, sensitivity
from isocvx.pipeline.cautions import warn_of_no_minimum
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduced
from isocvx.reductions.stacking import StackConstraints
from isocvx.results.lazy import Lazy
from isocvx.results.record import MultiplierTable, Record, Status
from isocvx.results.report import KKTReport
from isocvx.results.solution import Solution
from isocvx.support.errors import NoOptimumError, warn
from isocvx.support.inputs import read_only
from isocvx.support.types import EPS, Ints


def solved(problem: Problem, options: Options | None = None) -> Solution:
    try:
        if stacked := Reduced(problem).by(StackConstraints()):
            result = stacked.invert(dispatch.solve(stacked.problem, options))
        else:
            result = dispatch.solve(problem, options)
    except NoOptimumError as error:
        raise with_its_fault_named(error, problem) from None
    return assemble(result, stated=problem)


def with_its_fault_named(error: NoOptimumError, problem: Problem) -> NoOptimumError:
    from isocvx.pipeline.diagnosis.assembly import name_the_fault  # it loads SciPy

    name_the_fault(error, problem)
    return error


def assemble(
    result: Result, is_quiet: bool = False, is_eager: bool = True, stated: Problem | None = None
) -> Solution:
    """``stated`` is the problem as the user wrote it, if that has been reduced."""
    problem, x, traits = result.problem, result.x, result.problem.loss.traits
    x.flags.writeable = False
    solution = Solution.later(
        x.reshape(problem.shape), Assembly(result, is_quiet, stated or problem)
    )
    # A user's function may read arrays or parameters that change later.
    if is_eager and (traits.calls_user_code or result.is_checked):
        (record := solution.record).status()
        if traits.calls_user_code or result.checked().problem.model:
            record.objective()
        if traits.on_trust:
            record.kkt()
        if not is_quiet:
            warn_of_no_minimum(problem, x)
    return solution


class Assembly:
    """The parts of a Solution, each made from the result when it is first asked for."""

    def __init__(self, result: Result, is_quiet: bool, stated: Problem) -> None:
        self._stated = stated.detached().as_it_is_now() if stated.model else None
        self._result, self._problem, self._is_quiet = result, result.problem, is_quiet
        self._has_status = False
        self._report: KKTReport | None = None

    def status(self) -> Status:
        """A failure gives one warning."""
        checked = self._result.checked()
        if not (checked.ok or self._is_quiet or self._has_status):
            method, report = self._result.method, self._reported()
            warn(f'method="{method}" gave an answer that is not certified.\n{report}')
        self._has_status = True
        return Status.of(checked, self._problem.loss.traits.convex)

    def _reported(self) -> KKTReport:
        if self._report is None:
            self._report = reporting.report(self._result.checked())
        return self._report

    def _kkt(self) -> KKTReport:
        self.status()
        return self._reported()

    def _multiplier_table(self) -> MultiplierTable:
        self.status()
        found, shape = self._result.duals().multipliers, self._problem.shape
        per_point = (v.reshape(shape) for v in (found.lower, found.upper, found.subgradient))
        edges = reporting.pairs_of(self._problem, found)
        return MultiplierTable(edges, read_only(found.flow), *per_point)

    def _dual_range(self) -> Any:
        from isocvx.pipeline.duality.ranges import dual_range  # it loads SciPy

        assert self._stated is not None
        return dual_range(self._stated(), self._result.x, self._result.objective())

    def _blocks(self) -> Ints:
        problem, x = self._problem, self._result.x
        labels = problem.structure.blocks(x, 16 * EPS * np.abs(x)) if x.size else np.zeros(0, int)
        return labels.reshape(problem.shape)

    def record(self) -> Record:
        result, problem, x, shape = self._result, self._problem, self._result.x, self._problem.shape
        steps = result.trace and (replace(s, reason=problem.named(s.reason)) for s in result.trace)
        return Record(
            x=x.reshape(shape),
            y=problem.given_y.reshape(shape) if problem.has_y else None,
            weights=None if problem.weights is None else problem.weights.reshape(shape),
            order=problem.order,
            loss=repr(problem.loss),
            method=result.method,
            objective=Lazy(result.objective),
            status=Lazy(self.status),
            multiplier_table=Lazy(self._multiplier_table),
            kkt=Lazy(self._kkt),
            blocks=Lazy(self._blocks),
            solver=result.solver,
            iterations=result.iterations,
            obstacle=result.obstacle,
            b=problem.design.coefficients(x) if problem.design else None,
            duals=Lazy(lambda: result.duals().named if problem.model else {}),
            trace=None if steps is None else tuple(steps),
            labels=problem.labels,
            bounds=(problem.lower, problem.upper),
            form=problem.form,
            is_sharp=problem.loss.traits.fits_mean,
            jacobian=Lazy(lambda: sensitivity.jacobian(result)),
            subgradient_room=Lazy(lambda: sensitivity.subgradient_room(result)),
            dual_range=Lazy(self._dual_range),
            certify=lambda: proofs.certificate(problem, x),
        )
