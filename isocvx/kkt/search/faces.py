"""Newton's method on the face that an answer lies near, with a few corrections of the face."""

from contextlib import suppress

import numpy as np

from isocvx.expressions.program import Linearization, Point
from isocvx.kkt.check import Checked
from isocvx.kkt.search.system import Newton, Sizes, System
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools, Floats

RIDGE = 1e-9


def near_rows(system: System, point: Point, reach: Floats | float) -> Bools:
    """The rows that moving each entry of ``x`` by its ``reach`` could make tight."""
    at, moves = Linearization(system.program, point), np.full(point.z.size, np.max(reach))
    moves[0], moves[1 : system.problem.n + 1] = 0.0, reach
    near = at.rows >= -(abs(at.jacobian) @ moves) - system.program.roundings[0] * at.row_size
    return np.where(system.is_inequality, near, system.program.is_equality)


def sharpened(problem: Problem, x: Floats, tol: float) -> Checked:
    """The certificate of an ``x`` whose blocks are right, with their rounding taken out."""
    with np.errstate(all="ignore"):
        system = System(problem, problem.statement.program)
        point = system.start(x)
        active = near_rows(system, point, 0.0)
        return settle(system, point, active, tol) or system.checked(point, active, tol)


def settle(
    system: System, point: Point, active: Bools, tol: float, rounds: int = 12
) -> Checked | None:
    """A certificate that passes, if Newton's method leads to one from here."""
    with np.errstate(all="ignore"), suppress(RuntimeError):  # raised for a singular matrix
        return _settle(system, point, active.copy(), tol, rounds)
    return None


def _settle(system: System, point: Point, active: Bools, tol: float, rounds: int) -> Checked | None:
    program, ridge, before = system.program, RIDGE, np.inf
    active |= program.is_cone_row
    point = point._replace(duals=np.r_[1.0, (point.duals * active)[1:]])
    at = Linearization(program, point)
    has_no_duals = at.jacobian is not program.linear and not point.duals[1:].any()
    for round_ in range(4 * rounds):
        if not np.isfinite(at.gradient_size).all():
            return None
        step = Newton(system, at, Sizes(system, at), active, 0 * at.rows, ridge).step(at.rows)
        if has_no_duals and round_ == 0:  # curved rows have no curvature until they have duals
            at = Linearization(program, point._replace(duals=point.duals + step.duals))
            continue
        at = _without_noise(system, Linearization(program, system.moved(at, step)), active)
        point, (of_rows, of_terms, of_unknowns) = at.point, program.roundings
        broken = system.is_inequality & ~active & (at.rows > of_rows * at.row_size / 2)
        is_negative = system.is_inequality & (point.duals < 0)
        error = max(
            _share(at.rows * active, of_rows * at.row_size),
            _share(at.miss, of_terms * at.miss_size),
            _share(at.gradient[1:], (of_unknowns * at.gradient_size)[1:]),
        )
        if not broken.any() and (error < 30 or error > before / 2):
            checked = system.checked(point, active, tol)
            if checked.ok:
                return checked
        if broken.any() or is_negative.any():
            active, before, rounds = (active | broken) & ~is_negative, np.inf, rounds - 1
            at = Linearization(program, point._replace(duals=point.duals * ~is_negative))
        else:
            is_slow = error > before / 100
            ridge, before, rounds = max(ridge / 100**is_slow, 1e-15), error, rounds - (error < 30)
        if rounds <= 0:
            break
    return None


def _share(residuals: Floats, allowed: Floats) -> float:
    return float(np.max(np.abs(residuals) / allowed, where=residuals != 0, initial=0.0))


def _without_noise(
    system: System, at: Linearization, active: Bools, rounds: int = 4
) -> Linearization:
    """An equation that should read ``0 = 0`` is left with tiny terms that do not balance."""
    (z, anchor, duals), (linear, numerators, denominators) = at.point, system.program.magnitudes
    rows = active & (np.abs(at.rows) > 1e-6 * at.row_size)
    unknowns = np.abs(at.gradient) > 1e-6 * at.gradient_size
    unknowns[0] = False
    terms = np.abs(at.miss) > 1e-6 * at.miss_size
    is_noise = linear.T @ rows + numerators.T @ terms + denominators.T @ terms + unknowns > 0
    is_noise &= np.abs(z) < 1e-17 * max(np.abs(z[1:]).max(), system.program.longest)
    loose = (linear @ unknowns > 0) & (np.abs(duals) < 1e-20 * at.gradient_size[1:].max())
    is_noise[0] = loose[0] = False
    flat = (numerators @ np.abs(z * ~is_noise) == 0) | (numerators @ unknowns > 0)
    flat &= (np.abs(anchor) < 1e-20 * np.abs(z[1:]).max()) & (
        np.abs(at.slope) < 1e-6 * np.abs(at.slope).max(initial=1.0)
    )
    if not rounds or not (z[is_noise].any() or duals[loose].any() or anchor[flat].any()):
        return at
    at = Linearization(system.program, Point(z * ~is_noise, anchor * ~flat, duals * ~loose))
    return _without_noise(system, at, active, rounds - 1)
