"""The four ways to solve a problem, and the choice among them."""

from typing import Any

from isocvx.methods import active_set, conic, partition, pava
from isocvx.methods.method import Answer, Method, Options
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_choice

__all__ = ["METHODS", "Answer", "Method", "Options", "choose"]

METHODS = {m.name: m for m in (pava.METHOD, partition.METHOD, active_set.METHOD, conic.METHOD)}
SMALL_GLS = 150  # up to here, the active set finishes before CVXPY has been imported


def choose(problem: Problem, name: Any, options: Options, obstacle: str | None = None) -> Method:
    """The named method, or for ``"auto"`` the fastest that can do the job.

    ``obstacle`` is what kept a problem with extras from the native methods.
    """
    if as_choice(name, "method", ("auto", *METHODS)) != "auto":
        refusal = METHODS[name].refusal(problem, options)
        if refusal is None:
            return METHODS[name]
        others = [f'"{m.name}"' for m in METHODS.values() if m.refusal(problem, options) is None]
        way_out = f' Use {", ".join(others)} or "auto".' if others else ""
        reason = f"does not take {obstacle}" if obstacle else refusal
        raise type(refusal)(f'method="{name}" {reason}.{way_out}')
    ranking = ["pava", "partition"][:: 1 if pava.suits(problem.structure) else -1]
    ranking += ["cvxpy", "active_set"]
    is_poolable = options.trace and problem.is_separable and problem.structure.chain is not None
    if (problem.loss.traits.quadratic_form and problem.n <= SMALL_GLS) or (
        options.trace and not is_poolable
    ):
        ranking.insert(0, "active_set")
    refusals: dict[str, InputError] = {}
    for method in map(METHODS.__getitem__, ranking):
        if (refusal := method.refusal(problem, options)) is None:
            return method
        refusals[method.name] = refusal
    if obstacle:
        refusals |= dict.fromkeys(("pava", "partition"), InputError(f"does not take {obstacle}"))
    kind = next((type(r) for r in refusals.values() if type(r) is not InputError), InputError)
    reasons = "; ".join(f'"{name}" {refusal}' for name, refusal in refusals.items())
    raise kind(f"No method can solve this: {reasons}.")
