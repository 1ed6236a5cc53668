"""The dual as a ``cvxpy.Problem``: by a loss's conjugate, or else by the conic form."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from isocvx.kkt.search.system import System
from isocvx.methods.conic.form import KINDS, ConicForm
from isocvx.methods.conic.solvers import cone_constraints, quadratic_form
from isocvx.problem.problem import Problem
from isocvx.support.errors import InputError
from isocvx.support.types import Expression, Ints


def dual_problem(problem: Problem, is_of_maximum: bool = False) -> Any:
    """``is_of_maximum`` says that the user maximizes the negative of the objective."""
    if not problem.loss.traits.has_atoms:
        raise InputError(
            f"{problem.loss} has no CVXPY expression, and so its dual has none. dual_value takes "
            "a separable loss in NumPy."
        )
    problem = problem.on_listed_edges()
    found = _by_the_conjugate(problem) if problem.is_plain else None
    value, constraints = found or _by_the_conic_form(problem)
    return cp.Problem(cp.Minimize(-value) if is_of_maximum else cp.Maximize(value), constraints)


def _by_the_conjugate(problem: Problem) -> tuple[Expression, list[Any]] | None:
    """``-F*(A.T @ multipliers)`` (de Leeuw, Hornik and Mair, 2009, section 2), with the bounds."""
    slopes, value, constraints = cp.Constant(np.zeros(problem.n)), 0.0, list[Any]()
    if count := len(problem.order.edges):
        multipliers = cp.Variable(count, nonneg=True, name="multipliers")
        slopes = problem.order.matrix().T @ multipliers
    for way, name in ((1, "lower"), (-1, "upper")):
        bound = np.broadcast_to(problem.linked_bounds[name == "upper"], problem.n)
        if (points := np.flatnonzero(np.isfinite(bound))).size:
            own, rules = _of_bounds(name, points, problem.shape)
            slopes = slopes + way * own
            value, constraints = value + way * bound[points] @ own[points], constraints + rules
    found = problem.loss.conjugate(slopes, problem.y, problem.weights)
    return found and (value - found[0], constraints + found[1])


def _of_bounds(name: str, points: Ints, shape: tuple[int, ...]) -> tuple[Expression, list[Any]]:
    """The flat multipliers of a bound, which are zero but at these points."""
    flat = cp.Variable(shape, nonneg=True, name=f"{name}_multipliers").flatten(order="C")
    others = np.setdiff1d(np.arange(flat.size), points)
    return flat, [flat[others] == 0] if others.size else []


def _by_the_conic_form(problem: Problem) -> tuple[Expression, list[Any]]:
    """The Lagrangian is ``cost @ v - duals @ matrix @ v``, and a tangent of each quadratic form. It
    is bounded below only where its slope is zero, and its constant is then the dual function."""
    system = System(problem.linked(), problem.statement.program)
    with np.errstate(all="ignore"):
        form = ConicForm(system.program, None, keeps_all_rows=True)
    place = np.full(system.program.is_equality.size, -1)  # of each row's dual, among the cones'
    for start, rows in zip((0, form.count("zero")), form.rows, strict=True):
        place[rows] = start + np.arange(rows.size)
    parts, constraints = [], []
    for rows, flat, rules in _named(problem, system):
        parts.append((place[rows], flat))
        constraints += rules
    parts += _unnamed(form, np.concatenate([[], *(own for own, _ in parts)]), constraints)
    slope = cp.Constant(form.cost)
    if parts:
        matrix = form.matrix[np.concatenate([own for own, _ in parts])]
        slope = slope - matrix.T @ cp.hstack([flat for _, flat in parts])
    value = 0.0
    for k, (argument, matrix) in enumerate(form.quadratics):
        point = cp.Variable(argument.shape[0], name=f"tangent {k}")
        slope, value = (
            slope + 2 * (matrix @ argument).T @ point,
            value - quadratic_form(point, matrix),
        )
    return value + slope[0], [*constraints, slope[1:] == 0]


def _named(problem: Problem, system: System) -> Iterator[tuple[Any, Expression, list[Any]]]:
    """Rows of the program, their duals in variables that a user can find, and any rules on them."""
    statement = problem.statement
    if count := len(problem.order.edges):
        yield system.edges, cp.Variable(count, nonneg=True, name="multipliers"), []
    for name, (rows, points) in zip(("lower", "upper"), system.bound_rows, strict=True):
        if points.size:
            flat, rules = _of_bounds(name, points, problem.shape)
            yield rows, flat[points], rules
    for key, own in statement.rows.items():
        for k, (span, shape) in enumerate(own):
            if np.prod(shape):
                is_free = bool(statement.program.is_equality[span][0])
                name = f"duals[{key!r}]" + f"[{k}]" * (len(own) > 1)
                flat = cp.Variable(shape, nonneg=not is_free, name=name).flatten(order="C")
                factors = statement.factors[span]
                yield span, flat if np.all(factors == 1) else cp.multiply(factors, flat), []


def _unnamed(form: ConicForm, taken: Any, constraints: list[Any]) -> list[tuple[Any, Expression]]:
    """The duals of all other rows and cones. This adds the dual cones to ``constraints``."""
    found, start = [], 0
    for kind in KINDS:
        places = np.setdiff1d(np.arange(start, start := start + form.count(kind)), taken)
        if not places.size:
            continue
        duals = cp.Variable(places.size, nonneg=kind == "nonneg", name=f"{kind} cones")
        parameters = form.cones.parameters.get(kind)
        if kind not in ("zero", "nonneg"):
            constraints += cone_constraints(kind, _in_the_cone(kind, duals, parameters), parameters)
        found.append((places.astype(int), duals))
    return found


def _in_the_cone(kind: str, duals: Expression, shares: Any) -> Expression:
    """A linear map that takes the dual cone to the cone itself. The others are self-dual."""
    if kind == "exp":
        turn = np.array([[1.0, -1, 0], [-1, 0, 0], [0, 0, 1]])
        return sparse.kron(sparse.eye_array(duals.size // 3), turn, format="csr") @ duals
    if kind == "p3d":
        shares = np.array(shares)
        return cp.multiply(1 / np.column_stack([shares, 1 - shares, 1 + 0 * shares]).ravel(), duals)
    return duals
