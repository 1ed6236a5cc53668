"""Running CVXPY's solvers: which to ask, and how tightly."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from isocvx.support.budget import Budget
from isocvx.support.errors import SettingError, UnfitSolverError
from isocvx.support.types import Floats

if TYPE_CHECKING:
    from isocvx.methods.conic.form import ConicForm

SOLVERS = ("OSQP", "ECOS", "CLARABEL")
INTERRUPTED: dict[str, Callable[[Any], bool]] = {
    "OSQP": lambda raw: raw.info.status == "interrupted",
    "ECOS": lambda raw: raw["info"]["exitFlag"] == -4,
    "SCS": lambda raw: raw["info"]["status_val"] == -5,
}
OF_OTHER_SOLVERS = {"eps", "eps_abs", "eps_rel", "eps_prim_inf", "eps_dual_inf"}
OF_OTHER_SOLVERS |= {"abstol", "reltol", "feastol", "polish", "polishing"}
OF_CVXPY = {"use_quad_obj", "accept_unknown"}  # its own settings, which it takes with Clarabel's
CLARABEL_STATUS = {
    "Solved": "optimal",
    "AlmostSolved": "optimal_inaccurate",
    "PrimalInfeasible": "infeasible",
    "AlmostPrimalInfeasible": "infeasible_inaccurate",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded_inaccurate",
    "MaxIterations": "user_limit",
    "MaxTime": "user_limit",
}
_SIGNALS = threading.Lock()


class Outcome(NamedTuple):
    """A solver's status in CVXPY's words, and its unknowns and duals if it has any."""

    solver: str
    status: str
    u: Floats | None = None
    y: Floats | None = None
    iterations: int = 0

    @property
    def has_solved(self) -> bool:
        """Whether it gives an optimum, perhaps of reduced accuracy."""
        return self.status.startswith("optimal")

    @property
    def claim(self) -> str | None:
        """The reason that it gives for having no optimum."""
        return next((c for c in ("infeasible", "unbounded") if self.status.startswith(c)), None)


def _clarabel(tol: float, **more: Any) -> dict[str, Any]:
    """Large data can pass its usual test of infeasibility at the first step."""
    return dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tol) | {
        "tol_infeas_rel": 1e-14,
        **more,
    }


def _ecos(tol: float) -> dict[str, Any]:
    return {"abstol": tol, "reltol": tol, "feastol": tol, "max_iters": 300}


def _osqp(tol: float, iterations: int) -> dict[str, Any]:
    return {"eps_abs": tol, "eps_rel": tol, "max_iter": iterations, "polishing": True}


# For the model in the user's units, then rescaled, and then with shorter steps, which stall less.
SETTINGS: dict[str, list[dict[str, Any]]] = {
    "CLARABEL": [_clarabel(1e-12), _clarabel(1e-12), _clarabel(1e-10, max_step_fraction=0.7)],
    "ECOS": [_ecos(1e-11), _ecos(1e-11), _ecos(1e-8)],
    "OSQP": [_osqp(1e-9, 20_000), _osqp(1e-9, 20_000), _osqp(1e-11, 400_000)],
}
# What each solver calls its limits on iterations and on seconds.
LIMITS: dict[str, tuple[Any, Any]] = {
    "CLARABEL": ("max_iter", "time_limit"),
    "ECOS": ("max_iters", None),
    "OSQP": ("max_iter", "time_limit"),
    "SCS": ("max_iters", "time_limit_secs"),
    "HIGHS": ("simplex_iteration_limit", "time_limit"),
}


def budget_of(solver: str | None, settings: dict[str, Any]) -> Budget:
    """The limits among a user's settings, which are taken out of them. They go by Clarabel's names
    or by the solver's own. With no solver named, any solver's names will do."""
    limits, known = [], [own for name, own in LIMITS.items() if solver in (None, name)]
    for general, *own in zip(LIMITS["CLARABEL"], *known, strict=True):
        given = {name: settings.pop(name) for name in {general, *own} if name in settings}
        for name, value in given.items():
            kind = Integral if general == "max_iter" else Real
            if not (isinstance(value, kind) and float(value) >= 0):
                noun = "a whole number" if kind is Integral else "a number of seconds"
                raise SettingError(f"{name} is {value!r}; it must be {noun}, and not negative.")
        limits.append(min(given.values(), default=np.inf))
    return Budget(iterations=limits[0], seconds=float(limits[1]))


def limited(solver: str, settings: dict[str, Any], budget: Budget) -> dict[str, Any]:
    """The settings, held to what is left of the budget."""
    left = budget.iterations, max(float(budget.seconds), 1e-9)
    names, limits = LIMITS.get(solver, (None, None)), {}
    for name, value in zip(names, left, strict=True):
        if name and value < np.inf:
            limits[name] = min(value, settings.get(name, 2**31 - 1))
    if solver == "HIGHS" and names[0] in limits:  # it has one for each of its methods
        limits["qp_iteration_limit"] = limits["ipm_iteration_limit"] = limits[names[0]]
    return settings | limits


def as_solver(solver: Any) -> str:
    import cvxpy as cp

    if isinstance(solver, str) and (
        solver.upper() in SOLVERS or solver.upper() in cp.installed_solvers()
    ):
        return solver.upper()
    raise UnfitSolverError(
        f"solver is {solver!r}; it must be one of {', '.join(cp.installed_solvers())}."
    )


def checked_settings(solver: str | None, settings: dict[str, Any]) -> dict[str, Any]:
    """With no solver named, those that only another solver knows are dropped."""
    if solver not in (None, "CLARABEL") or not settings:
        return settings
    own = {k: v for k, v in settings.items() if solver or k not in OF_OTHER_SOLVERS}
    _clarabel_settings(own)
    return own


def _clarabel_settings(given: dict[str, Any]) -> Any:
    import clarabel  # type: ignore[import-untyped]

    settings = clarabel.DefaultSettings()
    for name, value in ({"verbose": False} | given).items():
        try:
            if name not in OF_CVXPY:
                setattr(settings, name, value)
        except (AttributeError, TypeError) as error:
            raise SettingError(f"{name} is {value!r}, which Clarabel does not take.") from error
    return settings


def refusal(solver: str, form: "ConicForm") -> str | None:
    """Why a solver cannot take a problem, if it cannot."""
    if solver == "OSQP" and any(map(form.count, ("soc", "psd", "exp", "p3d"))):
        return "it takes only linear and quadratic programs"
    if solver == "ECOS" and (form.count("p3d") or form.count("psd")):
        return f"it has no {'power' if form.count('p3d') else 'semidefinite'} cone"
    return None


def run(form: "ConicForm", solver: str, options: dict[str, Any]) -> Outcome:
    import cvxpy as cp

    if reason := refusal(solver, form):
        raise UnfitSolverError(
            f'solver="{solver}" cannot solve this problem: {reason}. Use "CLARABEL".'
        )
    if not (np.isfinite(form.matrix.data).all() and np.isfinite(form.cost).all()):
        return Outcome(solver, "failed: the numbers overflow")
    if solver == "CLARABEL":
        return _by_clarabel(form, options)
    try:
        return _by_cvxpy(form, solver, options)
    except cp.SolverError as error:  # it has not run, since a run ends in a status
        raise UnfitSolverError(f'solver="{solver}" could not be run: {error}') from error


def _by_clarabel(form: "ConicForm", options: dict[str, Any]) -> Outcome:
    """The form is Clarabel's own, so CVXPY has nothing to compile."""
    import clarabel
    from scipy import sparse

    first, sizes = np.eye(1, form.cost.size)[0], form.cones.parameters
    hessian = sparse.csr_array((first.size, first.size))
    for a, matrix in form.quadratics:
        hessian = hessian + 2 * (a.T @ (matrix @ a))
    linear = (clarabel.ZeroConeT, "zero"), (clarabel.NonnegativeConeT, "nonneg")
    cones = [
        *(cone(form.count(kind)) for cone, kind in linear if form.count(kind)),
        *map(clarabel.SecondOrderConeT, sizes["soc"]),
        *map(clarabel.PSDTriangleConeT, sizes["psd"]),
        *[clarabel.ExponentialConeT()] * (form.count("exp") // 3),
        *map(clarabel.PowerConeT, sizes["p3d"]),
    ]
    objective = sparse.triu(hessian[1:, 1:], format="csc"), (form.cost + hessian @ first)[1:]
    rows = -form.matrix[:, 1:].tocsc(), form.matrix @ first
    with _surviving_a_panic():
        raw = clarabel.DefaultSolver(*objective, *rows, cones, _clarabel_settings(options)).solve()
        status = CLARABEL_STATUS.get(str(raw.status), "solver_error")
        if status.startswith("unbounded"):
            return Outcome("CLARABEL", status, iterations=raw.iterations)
        return Outcome("CLARABEL", status, np.array(raw.x), np.array(raw.z), raw.iterations)
    return Outcome("CLARABEL", "solver_error")


@contextmanager
def _surviving_a_panic() -> Iterator[None]:
    """Clarabel may end a failed run with Rust's PanicException, which is no Exception."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException":
            raise


def plainly(model: Any, solver: str, options: dict[str, Any]) -> Any:
    """CVXPY's solution of a problem, with nothing written into the problem; None after a panic.
    ``solve`` would warn about accuracy, which our own check judges, so its steps are taken here.

    Some solvers catch Ctrl-C. It is raised again, and they take turns, since each puts back the
    handler that it found.
    """
    verbose = bool((options := dict(options)).pop("verbose", False))
    data, chain, inverse = model.get_problem_data(solver, solver_opts=dict(options))
    raw = None
    with _SIGNALS if solver in INTERRUPTED else nullcontext(), _surviving_a_panic():
        raw = chain.solve_via_data(model, data, verbose=verbose, solver_opts=options)
    if raw is None:
        return None
    if solver in INTERRUPTED and INTERRUPTED[solver](raw):
        raise KeyboardInterrupt
    return chain.invert(raw, inverse)


def _by_cvxpy(form: "ConicForm", solver: str, options: dict[str, Any]) -> Outcome:
    model, u, rows = _model_of(form)
    if (solution := plainly(model, solver, options)) is None:
        return Outcome(solver, "solver_error")
    iterations = solution.attr.get("num_iters") or 0
    if solution.status not in ("optimal", "optimal_inaccurate", "user_limit"):
        return Outcome(solver, solution.status, iterations=iterations)
    model.unpack(solution)
    duals = np.concatenate([np.zeros(0), *(np.ravel(row.dual_value) for row in rows)])
    return Outcome(solver, solution.status, u.value, duals, iterations)


def _model_of(form: "ConicForm") -> tuple[Any, Any, list[Any]]:
    """A CVXPY problem, its variable, and the constraints whose duals are those of the cones."""
    import cvxpy as cp

    u, first = cp.Variable(form.cost.size - 1), np.eye(1, form.cost.size)[0]

    def value(matrix: Any) -> Any:
        return matrix[:, 1:] @ u + matrix @ first

    cost = form.cost[1:] @ u
    for a, matrix in form.quadratics:
        cost += quadratic_form(value(a), matrix)
    rows, cones, start = [], [], 0
    for kind in filter(form.count, form.cones.maps):
        part, start = value(form.matrix[start : start + form.count(kind)]), start + form.count(kind)
        if kind in ("zero", "nonneg"):
            rows.append(part >= 0 if kind == "nonneg" else -part == 0)
        else:
            rows.append((slack := cp.Variable(part.size)) - part == 0)
            cones += cone_constraints(kind, slack, form.cones.parameters.get(kind))
    return cp.Problem(cp.Minimize(cost), rows + cones), u, rows


def quadratic_form(vector: Any, matrix: Any) -> Any:
    import cvxpy as cp

    if matrix.nnz > np.count_nonzero(diagonal := matrix.diagonal()):
        return cp.quad_form(vector, cp.psd_wrap(matrix))
    return cp.sum_squares(cp.multiply(np.sqrt(diagonal), vector))


def cone_constraints(kind: str, slack: Any, parameters: Any) -> list[Any]:
    import cvxpy as cp

    from isocvx.expressions.curves import Semidefinite

    if kind in ("exp", "p3d"):
        triple = [slack[k::3] for k in range(3)]
        return [cp.ExpCone(*triple) if kind == "exp" else cp.PowCone3D(*triple, parameters)]
    orders = np.array(parameters)
    sizes = orders if kind == "soc" else orders * (orders + 1) // 2
    starts = np.cumsum(sizes) - sizes
    if kind == "soc":
        cells = [starts[sizes == size] + np.arange(size)[:, None] for size in np.unique(sizes)]
        return [cp.SOC(slack[own[0]], slack[own[1:]]) for own in cells]
    return [
        (Semidefinite(k).packing.T @ slack[start : start + size]).reshape((k, k), order="C") >> 0
        for k, start, size in zip(parameters, starts, sizes, strict=True)
    ]
