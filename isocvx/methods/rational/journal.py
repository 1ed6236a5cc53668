"""The steps of an exact fit."""

from dataclasses import replace

from isocvx.kkt.search.exact import balance
from isocvx.methods.pava.pooling import MAX_WITH_MULTIPLIERS
from isocvx.problem.rational import RationalProblem
from isocvx.results.step import Step
from isocvx.support.rationals import Rationals, printed_as_fractions


class ExactJournal:
    def __init__(self, problem: RationalProblem) -> None:
        self.steps: list[Step] = []
        self._problem, self._is_small = problem, problem.y.size <= MAX_WITH_MULTIPLIERS

    def note(self, action: str, x: Rationals, reason: str) -> None:
        """It keeps a copy of ``x``. Only the last step has multipliers."""
        self.add(Step(action, x.copy(), reason), action == "stop")

    def add(self, step: Step, is_balanced: bool) -> None:
        """If each block is at its best, it has multipliers already."""
        problem, x, flow = self._problem, step.x, None
        if is_balanced and (self._is_small or step.action == "stop"):
            flow = printed_as_fractions(balance(problem, x)[0].flow)
        self.steps.append(
            replace(
                step,
                x=printed_as_fractions(x.reshape(problem.rough.shape)),
                reason=problem.rough.named(step.reason),
                multipliers=flow,
                objective=problem.objective(x) if self._is_small else None,
            )
        )
