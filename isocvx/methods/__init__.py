"""The four ways to solve a problem, and the choice among them."""

from typing import Any

from isocvx.losses import GLS
from isocvx.methods import active_set, conic, partition, pava
from isocvx.methods.method import Answer, Method, Options
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_choice

__all__ = ["METHODS", "Answer", "Method", "Options", "choose"]

METHODS = {m.name: m for m in (pava.METHOD, partition.METHOD, active_set.METHOD, conic.METHOD)}
SMALL_GLS = 150  # up to here, the active set finishes before CVXPY has been imported


def choose(problem: Problem, name: Any, options: Options) -> Method:
    """The named method, or for ``"auto"`` the fastest that can do the job."""
    if as_choice(name, "method", ("auto", *METHODS)) != "auto":
        refusal = METHODS[name].refusal(problem, options)
        if refusal is None:
            return METHODS[name]
        others = [f'"{m.name}"' for m in METHODS.values() if m.refusal(problem, options) is None]
        way_out = f' Use {", ".join(others)} or "auto".' if others else ""
        raise type(refusal)(f'method="{name}" {refusal}.{way_out}')
    ranking = ["pava", "partition", "cvxpy", "active_set"]
    is_poolable = options.trace and problem.is_separable and problem.structure.chain is not None
    if (isinstance(problem.loss, GLS) and problem.n <= SMALL_GLS) or (
        options.trace and not is_poolable
    ):
        ranking.insert(0, "active_set")
    refusals: dict[str, InputError] = {}
    for method in map(METHODS.__getitem__, ranking):
        if (refusal := method.refusal(problem, options)) is None:
            return method
        refusals[method.name] = refusal
    kind = next((type(r) for r in refusals.values() if type(r) is not InputError), InputError)
    reasons = "; ".join(f'"{name}" {refusal}' for name, refusal in refusals.items())
    raise kind(f"No method can solve this: {reasons}.")
