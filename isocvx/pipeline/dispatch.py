"""Try the routes in turn, until one gives a result."""

from dataclasses import replace

import numpy as np

from isocvx.methods import METHODS, Options, conic
from isocvx.methods.result import Result
from isocvx.pipeline.routes import ROUTES, Route
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduced, Reduction
from isocvx.reductions.recognition import Recognize
from isocvx.support.errors import InfeasibleError, InputError, NoOptimumError, NotNative

NO_OPTIMUM = "a problem that seems to have no optimum"
LONG = 1_000  # points, from which a vertex shows a conflict sooner than a conic solver does


def solve(problem: Problem, options: Options | None = None) -> Result:
    plan = Plan(problem, options := options or Options())
    if not problem.loss.traits.convex:
        named = [f'method="{options.method}"'] * (options.method != "auto")
        for feature in (*(f"{name}=" for name in options.given), *named):
            problem.loss.require_convex(feature)
    if (result := plan.first_result(ROUTES)) is None:
        raise plan.refusal()
    return result


class Plan:
    """One problem on its way along the routes. Those that begin alike share their reductions."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem = problem = problem.detached() if problem.is_general else problem
        self._options = options
        self._reduced: dict[tuple[type[Reduction], ...], Reduced | None] = {(): Reduced(problem)}
        self._obstacle: str | None = None  # why the last route gave up

    def first_result(self, routes: tuple[Route, ...]) -> Result | None:
        for route in routes:
            try:
                result = self._attempt(route) if route.method.may_give_up else self._follow(route)
            except NotNative as reason:
                self._obstacle = str(reason)
                continue
            if result is None:
                continue
            is_fallback = self._obstacle and not route.method.may_give_up
            return replace(result, obstacle=self._obstacle) if is_fallback else result
        return None

    def _attempt(self, route: Route) -> Result | None:
        """That a reduced problem has no optimum is only a guess. A vertex of Farkas's system may
        prove it, or else the conic path."""
        if route.reductions and self._obstacle == NO_OPTIMUM:
            return None
        try:
            with np.errstate(all="ignore"), self._options.budget.timing():
                return self._follow(route)
        except NoOptimumError as error:
            if not route.reductions and self._problem.coupling is None:
                raise
            is_long_conflict = isinstance(error, InfeasibleError) and self._problem.n >= LONG
        if is_long_conflict and self._problem.is_general and self._problem.has_listed_edges:
            from isocvx.pipeline.diagnosis.conflicts import ConflictSearch  # it loads SciPy

            ConflictSearch(self._problem).raise_if_linear_rows_conflict(self._options.budget)
        raise NotNative(NO_OPTIMUM)

    def _follow(self, route: Route) -> Result | None:
        """None if the route is not for this problem."""
        method, options = route.method, self._options
        if not method.takes(options) or (reduced := self._after(route.reductions)) is None:
            return None
        problem = reduced.problem
        if options.method == "auto" and route.when and not route.when(problem, options):
            return None
        if not method.accepts(problem, options):
            return None
        if problem.n == 0:
            return Result.of(problem, np.zeros(0), method.name, trace=() if options.trace else None)
        return reduced.invert(method.run(problem, options))

    def _after(self, kinds: tuple[type[Reduction], ...]) -> Reduced | None:
        if kinds not in self._reduced:
            self._reduced[kinds] = None  # a reduction that gives up is not asked again
            if before := self._after(kinds[:-1]):
                self._reduced[kinds] = before.by(kinds[-1]())
        return self._reduced[kinds]

    def refusal(self) -> InputError:
        """Why no route took the problem. That it has no optimum would be the better reason."""
        problem, options, asked = self._problem, self._options, self._options.method
        if self._reduced.get((Recognize,)) and conic.METHOD.accepts(problem, options):
            conic.raise_if_there_is_no_optimum(problem, options)
        refusals = {
            name: refusal
            for name, method in METHODS.items()
            if (refusal := method.refusal(problem, options))
        }
        if self._obstacle:
            native = InputError(f"does not take {self._obstacle}")
            refusals |= dict.fromkeys(("pava", "partition"), native)
        if asked == "auto":
            kinds = [type(r) for r in refusals.values() if type(r) is not InputError] + [InputError]
            reasons = "; ".join(f'"{name}" {refusal}' for name, refusal in refusals.items())
            return kinds[0](f"No method can solve this: {reasons}.")
        others = [f'"{name}"' for name in METHODS if name not in refusals]
        way_out = f' Use {", ".join(others)} or "auto".' if others else ""
        return type(refusals[asked])(f'method="{asked}" {refusals[asked]}.{way_out}')
