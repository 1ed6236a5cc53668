"""Warn where a power in a user's expression holds the fit back without their knowing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from isocvx.expressions.convexity import brief
from isocvx.expressions.tangents import evaluator
from isocvx.expressions.trees import hidden_domains
from isocvx.problem.problem import Problem
from isocvx.support.errors import DomainWarning, warn
from isocvx.support.types import Floats


def powers_with_domains(problem: Problem) -> Iterator[tuple[Any, str]]:
    """Each power that confines its argument, and a sentence about it."""
    is_users = problem.loss.traits.calls_user_code and problem.loss.traits.has_atoms
    if problem.n == 0 or not (is_users or (problem.extras and problem.extras.penalty)):
        return
    import cvxpy as cp

    extras = problem.extras
    x = (
        extras.variable
        if extras and extras.variable is not None
        else cp.Variable(problem.shape, name="x")
    )
    loss = problem.loss.conic_form(x, problem.y, None) if is_users else None
    for expression in (loss, extras.penalty_on(x) if extras else None):
        for power, p in () if expression is None else hidden_domains(expression):
            yield (
                power,
                f"CVXPY takes the power {p:g} of {brief(power.args[0])} only where that is not "
                f"negative, just as (x - y)**{p:g} also means x >= y. For both signs, write "
                f"cp.abs(...)**{p:g}.",
            )


def warn_of_hidden_domain(problem: Problem, x: Floats) -> None:
    for power, sentence in powers_with_domains(problem):
        with np.errstate(all="ignore"):
            base = evaluator(power.args[0])(x.reshape(problem.shape), 0.0)[0]
        if np.any(base <= 1e-12 * np.abs(x).max()):
            warn(f"A hidden domain binds. {sentence}", DomainWarning)
            return
