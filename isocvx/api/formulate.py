"""The CVXPY model of a problem, to inspect, extend, or solve many times."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from isocvx.api import supplied
from isocvx.losses import Loss
from isocvx.methods import Options, conic
from isocvx.methods.conic.solvers import as_solver
from isocvx.methods.result import Result
from isocvx.order import Order
from isocvx.pipeline.assembly import assemble, solved
from isocvx.pipeline.duality.function import dual_value
from isocvx.problem.cvxpy_problem import stacked
from isocvx.problem.describe import describe, extended, read
from isocvx.problem.problem import Problem
from isocvx.procedures.batch import SplitBatch
from isocvx.results.solution import Solution
from isocvx.support.errors import InputError
from isocvx.support.inputs import as_choice, as_unchecked_floats, listed, per_point
from isocvx.support.labels import labels_of, warn_of_disagreement
from isocvx.support.types import Expression, Floats

NEEDS_CONVEXITY = "formulate(), with its CVXPY model and its dual,"


class Formulation:
    """An unsolved CVXPY model in the user's own units, from :func:`formulate`.

    Attributes
    ----------
    x : cvxpy.Variable
        The fit, in the shape of ``y``. For ``Gamma()``, and ``Tweedie`` above the power 1, it is
        ``exp`` of a variable.
    b : cvxpy.Variable or None
        The coefficients, if there is a design.
    objective : cvxpy.Minimize
        The loss and any penalty; ``objective.expr`` is the expression.
    constraints : list
        The order first, if it has edges; then bounds, the design and your own constraints.
    problem : cvxpy.Problem
        An ``Elementwise`` loss has no CVXPY expression, and so neither this nor ``objective``.
    """

    def __init__(self, problem: Problem, functions: dict[str, Any]) -> None:
        import cvxpy as cp

        model, design, traits = problem.model, problem.design, problem.loss.traits
        name = "log_x" if traits.logarithmic else "x"
        variable = model.layout.variables[0] if model else cp.Variable(problem.shape, name=name)
        flat = variable if variable.ndim == 1 else cp.reshape(variable, (problem.n,), order="C")
        self.x: Expression = cp.exp(variable) if traits.logarithmic else variable
        self.b = None if design is None else cp.Variable(design.matrix.shape[1], name="b")
        self.constraints: list[Any] = problem.order.constrain(flat) + _bounds(problem, flat)
        if design is not None:
            self.constraints.append(flat == design.matrix @ self.b)
        self.constraints += model.constraints.values() if model else ()
        if traits.has_atoms or not traits.separable:
            costs = list(model.costs if model else ())
            if not traits.expression:
                costs.insert(0, problem.loss.conic_form(variable, problem.y, problem.weights))
            self.objective = cp.Minimize(sum(costs[1:], costs[0]))
            self.problem = cp.Problem(self.objective, self.constraints)
        self._stated, self._functions = problem, functions
        self._last_fit: Floats | None = None
        self._solves_in_a_row = 0

    def solve(
        self, y: Any = None, loss: Loss | None = None, *, solver: str | None = None
    ) -> Solution:
        """A certified solution for the stated problem, or for another ``y`` or ``loss``.

        The model goes straight to the solver, so CVXPY compiles nothing. The attributes above stay
        as they are, and your changes to them are not seen here.

        Unless you name a ``solver``, a curved separable loss with no design, penalty or constraints
        may first try the blocks of the last fit. If they pass the check, no solver runs, and the
        solution's ``solver`` is None. Among many optima, the one you get may depend on the last.

        Examples
        --------
        >>> model = iso.formulate([9, 0, 0], loss=iso.Huber(1.0))
        >>> [round(float(model.solve(loss=iso.Huber(d)).x[0]), 5) for d in (1.0, 2.0)]
        [0.5, 1.0]
        """
        problem, solver = self._restated(y, loss), None if solver is None else as_solver(solver)
        result = None if solver else self._from_the_last_fit(problem)
        method = "cvxpy" if solver or not problem.loss.traits.on_trust else "auto"
        fit = assemble(result) if result else solved(problem, Options(method, solver))
        self._last_fit = fit.record.x.ravel()
        return fit

    def dual(self) -> Any:
        """The dual problem, as a ``cvxpy.Problem`` with the same optimal value.

        A built-in loss ``F`` with only an order and bounds has the form
        ``maximize -F*(A.T @ multipliers)``, with the conjugate ``F*``. The dual of any other model
        comes from its conic form.

        Its ``var_dict`` has ``"multipliers"``, row for row with ``order.edges``, and where they
        apply, ``"lower_multipliers"``, ``"upper_multipliers"`` and such as ``"duals['total']"``.
        Where :attr:`x` is ``exp`` of a variable, they are those of the constraints on ``log(x)``.

        Examples
        --------
        >>> dual = iso.formulate([1, 3, 2]).dual()
        >>> round(float(dual.solve()), 4), dual.var_dict["multipliers"].value.round(4).tolist()
        (0.5, [0.0, 1.0])
        """
        from isocvx.pipeline.duality.problems import dual_problem  # it loads CVXPY

        return dual_problem(self._restated(None, None))

    def dual_value(
        self,
        multipliers: Any,
        *,
        edges: Any = None,
        lower_multipliers: Any = None,
        upper_multipliers: Any = None,
        duals: Any = None,
    ) -> float:
        """The dual function: the least of the Lagrangian, which is at most the optimal value.

        The arguments are those of :func:`verify`. A bound or a constraint whose multipliers are
        left out stays a constraint, so ``dual_value(sol.multipliers)`` is ``sol.objective``. Where
        :attr:`x` is ``exp`` of a variable, a multiplier is that of ``log(x)``: the solution's,
        times the fit at its edge.

        The value is ``-inf`` if a multiplier is negative, or the Lagrangian falls without limit.
        What is off by 1e-9 of its size is taken to be a rounding.

        Examples
        --------
        >>> model = iso.formulate([1, 3, 2])
        >>> [round(model.dual_value([0, price]), 9) for price in (0, 0.5, 1, 2, -1)]
        [0.0, 0.375, 0.5, 0.0, -inf]
        """
        problem = self._restated(None, None)
        if multipliers is None:
            raise InputError("multipliers is None; give one for each row of order.edges.")
        bounds = {"lower_multipliers": lower_multipliers, "upper_multipliers": upper_multipliers}
        own = (read(value, name, problem.order) for name, value in bounds.items())
        given = supplied.of_order(problem, listed(multipliers), edges, *own)
        return dual_value(problem, given.edges, {**given.duals, **supplied.named(duals, problem)})

    def latex(self, part: str = "primal") -> str:
        r"""One part of the problem as LaTeX, for a display with amsmath and amssymb.

        Up to 8 points, it is written out with the numbers and the labels. A larger problem is
        written with the order's matrix ``A``, and sums. The multipliers are ``\lambda`` for the
        order, ``\alpha`` and ``\beta`` for the bounds, and ``\nu`` for your constraints.

        Parameters
        ----------
        part : {"primal", "lagrangian", "dual", "kkt"}

        Examples
        --------
        >>> print(iso.formulate([3, 1]).latex("lagrangian"))
        \begin{aligned}
        L(x, \lambda) = {} & (x_{0} - 3)^2 + (x_{1} - 1)^2 + \lambda_{01} (x_{0} - x_{1})
        \end{aligned}
        """
        from isocvx.pipeline import latex  # it loads SciPy

        return latex.written(self._restated(None, None), as_choice(part, "part", latex.PARTS))

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"

    def _from_the_last_fit(self, problem: Problem) -> Result | None:
        """A wrong guess costs a quarter of a solve. So while they fail, guesses get rarer: one is
        made when the number of solves since the last right one is zero or a power of two."""
        if problem.loss.traits.piecewise_linear:
            return None  # such a loss changes its blocks often, and has many optima
        result = None
        if self._last_fit is not None and self._solves_in_a_row.bit_count() <= 1:
            result = conic.from_a_neighbour(problem, self._last_fit)
        self._solves_in_a_row = 0 if result else self._solves_in_a_row + 1
        return result

    def _restated(self, y: Any, loss: Loss | None) -> Problem:
        """A new problem every time, since a CVXPY parameter in it may have changed."""
        stated = self._stated
        if y is None:
            y = stated.given_y if stated.has_y else None
        else:
            y, is_flat = read(y, "y", stated.order), len(stated.shape) == 1
            if stated.order.names is None:
                warn_of_disagreement({"the model": stated.labels, "y": labels_of(y, is_flat)})
            y = per_point(as_unchecked_floats(y, "y", None), "y", stated.shape).copy()
        bounds = stated.lower, stated.upper
        problem = describe(
            y, stated.order, loss or stated.loss, stated.weights, *bounds, is_bare=True
        )
        problem.loss.require_convex(NEEDS_CONVEXITY)
        problem = replace(problem, shape=stated.shape, labels=stated.labels, is_detached=True)
        return extended(problem, stated.design, **self._functions)

    if not TYPE_CHECKING:  # a type checker would take any name to be an attribute

        def __getattr__(self, name: str) -> Any:
            if name in ("objective", "problem"):
                raise AttributeError(
                    f"{self._stated.loss} has no CVXPY expression, so the model has no {name}. "
                    "iso.Separable and iso.Objective have one."
                )
            return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        return f"<Formulation: {self._stated.loss} on {self._stated.order}>"


def problem_of(given: Any) -> Problem:
    """That of a Formulation or a ``cvxpy.Problem``, as it stands now."""
    import cvxpy as cp

    if not isinstance(given, Formulation | cp.Problem):
        raise InputError(
            f"problem is a {type(given).__name__}; it must be a cvxpy.Problem, or come from "
            "iso.formulate."
        )
    if isinstance(given, Formulation):
        return given._restated(None, None)  # noqa: SLF001
    if not any(variable.size for variable in given.variables()):  # a program needs an unknown
        objective = type(given.objective)(given.objective.expr + 0 * cp.Variable())
        return stacked(cp.Problem(objective, given.constraints))
    return stacked(given)


def _bounds(problem: Problem, variable: Expression) -> list[Any]:
    constraints = []
    for is_lower, bound in zip((True, False), problem.linked_bounds, strict=True):
        limit = np.broadcast_to(bound, problem.n)
        if (rows := np.flatnonzero(np.isfinite(limit))).size:
            constraints.append(
                variable[rows] >= limit[rows] if is_lower else variable[rows] <= limit[rows]
            )
    return constraints


def formulate(
    y: Any,
    order: Order | None = None,
    loss: Loss | None = None,
    *,
    weights: Any = None,
    lower: Any = None,
    upper: Any = None,
    increasing: bool | None = None,
    axis: int | None = None,
    design: Any = None,
    penalty: Callable[..., Any] | None = None,
    constraints: Callable[..., Any] | None = None,
) -> Formulation:
    """The unsolved CVXPY model of the problem that :func:`solve` would take.

    Examples
    --------
    >>> model = iso.formulate([1, 3, 2])
    >>> round(float(model.problem.solve()), 6)
    0.5
    >>> np.abs(model.constraints[0].dual_value).round(4).tolist()
    [0.0, 1.0]
    """
    extras = {"design": design, "penalty": penalty, "constraints": constraints}
    problem = SplitBatch.of(
        y, order, loss, weights, lower, upper, axis=axis, increasing=increasing, **extras
    ).only()
    problem.loss.require_convex(NEEDS_CONVEXITY)
    if problem.n == 0:
        raise InputError("y is empty, and CVXPY has no empty variables. iso.solve takes it.")
    return Formulation(problem.detached(), {"penalty": penalty, "constraints": constraints})
