"""What a method declares, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from isocvx.kkt.check import Checked
from isocvx.problem.problem import Problem
from isocvx.results.step import Step
from isocvx.support.budget import GRACE, Budget
from isocvx.support.errors import InputError
from isocvx.support.types import Floats, Ints

Need = Callable[[Problem], InputError | None]  # the error's text continues 'method="..." '


@dataclass(frozen=True)
class Options:
    solver: str | None = None
    x0: Floats | None = None
    trace: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)  # of a conic solver, if one runs
    budget: Budget = field(default_factory=lambda: Budget(grace=GRACE))


@dataclass(frozen=True)
class Answer:
    """A flat ``x``. A certificate that a method leaves out is found from ``x`` on first use."""

    x: Floats
    checked: Checked | None = None
    is_y: bool = False  # whether x is a plain copy of y, and so can double as the stored y
    solver: str | None = None
    trace: tuple[Step, ...] | None = None
    iterations: int = 0  # of a conic solver
    forest: Ints | None = None  # each point's parent, in a forest that carried the method's flow

    @classmethod
    def of(cls, checked: Checked, solver: str | None = None) -> "Answer":
        return cls(checked.x, checked, solver=solver)


class Fit(NamedTuple):
    """The answer to a problem with a coupling, before it is checked."""

    x: Floats
    residual: Floats | None = None  # of a quadratic form, with more digits than x has


@dataclass(frozen=True)
class Method:
    name: str
    run: Callable[[Problem, Options], Answer]
    needs: tuple[Need, ...]
    options: tuple[str, ...] = ()

    def refusal(self, problem: Problem, options: Options) -> InputError | None:
        """Why this method cannot do the job, if it cannot."""
        for name, value in vars(options).items():
            is_given = value is not None and value is not False
            if is_given and name not in (*self.options, "settings", "budget"):
                return InputError(
                    f"does not take {name}=" + (repr(value) if name == "solver" else "")
                )
        return next(filter(None, (need(problem) for need in self.needs)), None)


def plain_model(problem: Problem) -> InputError | None:
    return (
        InputError("does not take design=, penalty= or constraints=")
        if problem.design or problem.model
        else None
    )


def pointwise_loss(problem: Problem) -> InputError | None:
    if problem.is_separable or problem.loss.traits.minimax:
        return None
    return InputError(
        f"needs a separable loss or Chebyshev(), but {problem.loss} couples the points"
    )
