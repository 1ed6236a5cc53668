"""The general path: solve, finish on the active face, and judge."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from isocvx.expressions.program import Linearization, Point, Program
from isocvx.kkt.check import NATIVE_TOL, TOL, Checked, findings, linearized
from isocvx.kkt.check.constants import DIGITS, ROUNDING
from isocvx.kkt.check.rays import exceeds_rounding
from isocvx.kkt.search import certify
from isocvx.kkt.search.faces import Iterate, finish, settled
from isocvx.kkt.search.system import System
from isocvx.methods import partition
from isocvx.methods.conic import infeasibility
from isocvx.methods.conic.attempts import attempts
from isocvx.methods.conic.design import InCoefficients
from isocvx.methods.conic.solvers import Outcome
from isocvx.methods.method import Options
from isocvx.methods.result import Duals, Result
from isocvx.methods.shared.blocks import block_minimizers
from isocvx.problem.problem import Problem
from isocvx.problem.statement import Statement
from isocvx.support.errors import InfeasibleError, InputError, SolverError, UnboundedError
from isocvx.support.types import EPS, Floats, Ints

FAR = 1e4  # times the problem's longest length, or the objective's steepest slope


def solve(problem: Problem, options: Options) -> Result:
    """The first certified answer, or else the one with the least KKT residuals."""
    search = ConicSearch(problem, options)
    checked = search.from_the_solver() or search.from_no_duals()
    if checked is None:  # a solver may miss either fault
        search.raise_what_is_confirmed()
        checked = search.best()
    else:
        checked = search.with_no_hidden_fall(checked)
    iterations = sum(outcome.iterations for outcome in search.outcomes)
    solver = options.solver or "CLARABEL"
    return Result.of(problem, checked.x, "cvxpy", checked, solver=solver, iterations=iterations)


def from_a_neighbour(problem: Problem, x: Floats) -> Result | None:
    """The optimum on the face of a similar problem's fit ``x``, if the check passes it. That is a
    mere guess, so it is held to the tolerance of the native methods."""
    checked = _on_its_blocks(problem, problem.made_feasible(x), NATIVE_TOL)
    return Result.of(problem, checked.x, "cvxpy", checked.reported_at(TOL)) if checked.ok else None


class ConicSearch:
    """It keeps what the solver said, and the point with the least residuals so far."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options, self._budget = problem, options, options.budget
        self._system = System(problem.linked(), problem.statement.program)
        self.outcomes: list[Outcome] = []
        self._least: tuple[float, Point | None] = np.inf, None
        # Built-in losses are bounded below, and bounds have been checked for consistency.
        self._is_in_doubt = not (problem.is_plain and problem.loss.traits.least_at_y)

    def from_the_solver(self) -> Checked | None:
        """A design's order is first stated in its coefficients. If that fails, the model as it
        stands gets a budget of its own."""
        program, restated = self._system.program, InCoefficients(self._system)
        if restated.program is not program:
            if checked := self._attempted(restated.program, restated.invert):
                return checked
            self._budget.start_afresh()
        return self._attempted(program, lambda start: start)

    def _attempted(self, program: Program, invert: Callable[[Iterate], Iterate]) -> Checked | None:
        """The last iterate of a solve that broke down is a poor start, so those come last."""
        problem, poor = self._problem, []
        guess = None if problem.loss.traits.has_atoms else _without_the_model(problem)
        for outcome, answer in attempts(program, problem.n, self._options, guess):
            if outcome.has_solved and not any(earlier.has_solved for earlier in self.outcomes):
                self._budget.renew()  # a solve that failed is no measure of the work
            self.outcomes.append(outcome)
            if start := answer and invert(answer):
                if outcome.status == "solver_error":
                    poor.append(start)
                elif checked := self._finished(start):
                    return checked
                self._keep(start.point)
            if outcome.claim:
                self.raise_what_is_confirmed()
                if len(self.outcomes) == 1:  # raw units may account for the claim
                    self._budget.allow_another_solve()
        if poor:
            self.raise_what_is_confirmed()
        return next(filter(None, map(self._finished, poor)), None)

    def with_no_hidden_fall(self, checked: Checked) -> Checked:
        """If rounding has excused more than the last digits of the costs, the fit may lie far out
        on a ray that falls, as along a singular quadratic form. It then stands only if there is
        none."""
        if _excuses_a_cost(checked):
            fall = infeasibility.falling_ray(self._system.program, self._problem.n, self._budget)
            if fall:
                raise self._unbounded(fall)
            if fall is None:
                doubt = "The rounding of the objective's slopes may hide a fall without limit."
                return checked.with_fault(stationarity=findings.found(np.inf, "multipliers", doubt))
        return self._of_moderate_size(checked)

    def _of_moderate_size(self, checked: Checked) -> Checked:
        """Where the optima or their duals are unbounded, a solver ends far out among them. A short
        search from no duals may find some of the problem's own size."""
        problem, system = self._problem, self._system
        if not problem.is_general:
            return checked
        at = linearized(checked.problem, checked.certificate.subgradient)
        is_far = np.abs(checked.x).max() > FAR * system.program.longest > 0
        if not (is_far or at.gradient_size[1:].max() > FAR * at.steepest > 0):
            return checked
        self._budget.keep_a_tenth()
        start = Iterate.at(system, problem.made_feasible(problem.y) if is_far else checked.x)
        return other.reported_at(TOL) if (other := finish(system, start, self._budget)) else checked

    def from_no_duals(self) -> Checked | None:
        """A solver sees only the greatest terms, and its duals may be far larger than they need be.
        The fit without the model is right on every scale, if the model is idle."""
        problem, system, point = self._problem, self._system, self._least[1]
        if self._budget.is_spent:
            return None
        starts = [] if problem.is_plain else [_without_the_model(problem)]
        y = problem.loss.link(problem.y)
        starts.append(y if point is None else point.z[1 : problem.n + 1])
        for x in starts:
            start = Iterate.at(system, system.problem.made_feasible(x))
            if (as_it_is := self._checked(start)).ok:
                return as_it_is
            if checked := self._finished(start):
                return checked
        return None

    def _finished(self, start: Iterate) -> Checked | None:
        problem, program = self._problem, self._system.program
        is_blocks = problem.is_plain and problem.is_separable and not start.is_ray
        if is_blocks and (checked := self._checked(start)).ok:  # they may be right already
            return checked
        for found in settled(program, start, self._budget):
            if found.is_ray:
                self._raise_if_infeasible(infeasibility.contradiction(program, found.point))
            elif (checked := self._checked(found)).ok:
                return checked
            else:
                self._keep(found.point)
        return None

    def _checked(self, found: Iterate) -> Checked:
        """Where a formula gives the subgradients, the certificate rests on it. The face of a
        separable loss is then its blocks, each of which is solved by itself."""
        problem, system = self._problem, self._system
        if problem.is_general:
            return system.checked(*found, TOL)
        x = system.on_the_face(*found)
        x = problem.made_feasible(np.exp(x) if problem.loss.traits.logarithmic else x)
        if problem.is_separable and (checked := _on_its_blocks(problem, x, TOL)).ok:
            return checked
        return certify(problem, x, TOL)

    def _keep(self, point: Point) -> None:
        if point.duals[0] and (residual := _residual(self._system.program, point)) < self._least[0]:
            self._least = residual, point

    def best(self) -> Checked:
        point, system = self._least[1], self._system
        if point is None and self._budget.is_at_users_limit:
            point = system.start(system.problem.made_feasible(self._problem.y))
        if point is None:
            said = ", ".join(dict.fromkeys(outcome.status for outcome in self.outcomes))
            error = SolverError(
                f"{self.outcomes[0].solver} found no answer, and no reason that could be confirmed "
                f"({said}). Try another solver=, or state the problem in other units."
            )
            error.claim = next(filter(None, (outcome.claim for outcome in self.outcomes)), None)
            raise error
        return self._checked(Iterate(point, system.program.is_equality))

    def raise_what_is_confirmed(self) -> None:
        """The search for such a certificate is made at most once."""
        problem, program = self._problem, self._system.program
        if not self._is_in_doubt:
            return
        self._is_in_doubt = False
        self._raise_if_infeasible(
            found := infeasibility.feasibility(program, problem.n, self._budget)
        )
        if not (found and found.duals[0]):
            return
        fall = infeasibility.falling_ray(program, problem.n, self._budget)
        if fall and infeasibility.has_finite_value(program, problem.n, self._budget):
            raise self._unbounded(fall)

    def _unbounded(self, fall: object) -> UnboundedError:
        return UnboundedError(
            f"The problem is unbounded: {self._problem.loss} falls without limit. Give lower= or "
            "upper=."
        ).about(self._problem, fall)

    @cached_property
    def _perturbed(self) -> tuple[Program, Ints]:
        return Statement.perturbed(self._problem)

    def _raise_if_infeasible(self, ray: Point | None) -> None:
        if ray is None or ray.duals[0]:
            return
        if exceeds_rounding(self._system.program, ray, *self._perturbed):
            error = InfeasibleError(
                "The problem is infeasible: no x satisfies the order together with the bounds, "
                "design, constraints and the loss's domain."
            )
            named = self._problem.statement.named_duals(ray.duals)
            error.ray = Duals(self._system.multipliers(ray.duals), named)
            raise error.about(self._problem)


def _on_its_blocks(problem: Problem, x: Floats, tol: float) -> Checked:
    """The verdict on a feasible ``x``, once each of its blocks has moved to its own minimum."""
    reach = 1e3 * float(np.abs([problem.y, x]).max())
    levels = block_minimizers(problem, problem.structure.blocks(x), x, reach)
    return certify(problem, problem.made_feasible(levels) + 0.0, tol)


def _excuses_a_cost(checked: Checked) -> bool:
    """Whether the rounding of curved terms' slopes is more than ``DIGITS`` of the costs."""
    if not checked.problem.is_general:
        return False
    at = linearized(checked.problem, checked.certificate.subgradient)
    costs = np.abs(at.program.costs[1 : checked.x.size + 1]).max()
    return bool(0 < DIGITS * costs < ROUNDING * at.curved_gradient_size[1:].max())


def _without_the_model(problem: Problem) -> Floats:
    if problem.loss.traits.black_box:
        return problem.usable_start
    plain = replace(problem, design=None, model=None)
    if partition.METHOD.refusal(plain, Options()) is None:
        with suppress(InputError):
            return partition.run(plain, Options()).x
    return problem.made_feasible(problem.y)


def _residual(program: Program, point: Point) -> float:
    """The greatest of the KKT residuals, each as a share of the terms that it is made of. For the
    gradient, those are the objective's, so that huge duals which cancel count against a point."""
    duals = np.where(program.is_inequality, np.maximum(point.duals, 0), point.duals)
    at = Linearization(program, point.with_duals(duals))
    excess = np.r_[findings.excess_of(at.rows, program.is_equality), np.abs(at.term_residual)]
    sizes = np.r_[at.row_size, at.term_residual_size]
    sizes += program.norms[: excess.size] * np.abs(point.z[1:]).max()
    shares = (
        np.max((excess / sizes)[1:], initial=0.0, where=excess[1:] != 0),
        (np.abs(at.gradient) + EPS * at.gradient_size)[1:].max() / (at.steepest or 1.0),
        np.abs(duals * at.rows)[1:].sum() / (np.abs(duals) @ at.row_size or 1.0),
    )
    return float(np.nan_to_num(np.max(shares), nan=1e300, posinf=1e300))
