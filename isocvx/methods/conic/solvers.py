"""Running CVXPY's solvers: which to ask, and how tightly."""

import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from typing import Any

import numpy as np

from isocvx.support.errors import InputError

SOLVERS = ("OSQP", "ECOS", "CLARABEL")
OSQP_LIMIT = 200  # variables; beyond this, a first-order method is slow to reach high accuracy
INTERRUPTED: dict[str, Callable[[Any], bool]] = {
    "OSQP": lambda raw: raw.info.status == "interrupted",
    "ECOS": lambda raw: raw["info"]["exitFlag"] == -4,
    "SCS": lambda raw: raw["info"]["status_val"] == -5,
}
_SIGNALS = threading.Lock()


def _clarabel(tol: float, **more: Any) -> dict[str, Any]:
    return {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol, "max_iter": 300, **more}


def _ecos(tol: float) -> dict[str, Any]:
    return {"abstol": tol, "reltol": tol, "feastol": tol, "max_iters": 300}


def _osqp(tol: float, iterations: int) -> dict[str, Any]:
    return {"eps_abs": tol, "eps_rel": tol, "max_iter": iterations, "polishing": True}


# Tight, then tighter, then settings that give up accuracy to avoid stalling.
SETTINGS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [
        _clarabel(1e-10),
        _clarabel(1e-14, max_step_fraction=0.9, static_regularization_constant=1e-11),
        _clarabel(1e-8, max_step_fraction=0.7),
    ],
    "ECOS": [_ecos(1e-11), _ecos(1e-14), _ecos(1e-8)],
    "OSQP": [_osqp(1e-9, 20_000), _osqp(1e-11, 400_000)],
}


def as_solver(solver: Any) -> str:
    import cvxpy as cp

    if isinstance(solver, str) and (
        solver.upper() in SOLVERS or solver.upper() in cp.installed_solvers()
    ):
        return solver.upper()
    raise InputError(
        f"solver is {solver!r}; it must be one of {', '.join(cp.installed_solvers())}."
    )


def refusal(solver: str, model: Any) -> str | None:
    """Why a solver cannot take a CVXPY problem, if it cannot."""
    if solver == "OSQP" and not model.is_qp():
        return "it takes only what CVXPY sees as linear and quadratic programs"
    if solver == "ECOS" and any(atom.__name__ in ("Power", "Pnorm") for atom in model.atoms()):
        return "it has no power cone"
    return None


def ranked_solvers(model: Any) -> list[str]:
    """The solvers that can take a CVXPY problem, the best suited first."""
    small = sum(variable.size for variable in model.variables()) <= OSQP_LIMIT
    if model.is_qp() and model.objective.expr.is_pwl():
        ranking = ["ECOS", "CLARABEL"] if small else ["CLARABEL", "ECOS"]
    elif model.is_qp() and small:
        ranking = ["OSQP", "CLARABEL", "ECOS"]
    else:
        ranking = ["CLARABEL", "ECOS"]
    return [solver for solver in ranking if refusal(solver, model) is None]


def attempts(model: Any, solvers: list[str]) -> Iterator[tuple[str, str]]:
    """Solve with each solver and setting in turn, yielding the solver and its status."""
    import cvxpy as cp

    for solver in solvers:
        settings = SETTINGS.get(solver, [{}])
        for options in settings[:1] if solver == "OSQP" and len(solvers) > 1 else settings:
            try:
                with np.errstate(all="ignore"):
                    status = _solve(model, solver, options)
            except cp.SolverError as error:
                status = f"failed: {error}"
            yield solver, status


def _solve(model: Any, solver: str, options: dict[str, Any]) -> str:
    """``model.solve``, but with no warning about accuracy, which our own check judges.

    Some solvers catch Ctrl-C. It is raised again, and they take turns, since each puts back the
    handler that it found.
    """
    for variable in model.variables():
        variable.value = None  # CVXPY would seed its helpers from it, and fail outside a domain
    is_rebuilt = bool(model.parameters()) and not model.is_dpp()  # saying so spares a warning
    data, chain, inverse = model.get_problem_data(
        solver, ignore_dpp=is_rebuilt, solver_opts=dict(options)
    )
    with _SIGNALS if solver in INTERRUPTED else nullcontext():
        raw = chain.solve_via_data(model, data, solver_opts=dict(options))
    if solver in INTERRUPTED and INTERRUPTED[solver](raw):
        raise KeyboardInterrupt
    solution = chain.invert(raw, inverse)
    if solution.status != "solver_error":
        model.unpack(solution)
    return solution.status


def is_solved(status: str) -> bool:
    return status in ("optimal", "optimal_inaccurate", "user_limit")
