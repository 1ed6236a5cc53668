"""The range of each dual on the optimal face, by two linear programs."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import connected_components

from isocvx.expressions import affine
from isocvx.expressions.affine import Matrix
from isocvx.expressions.curves import Power
from isocvx.expressions.program import Linearization, Point, Program, point_at
from isocvx.expressions.trees import residual
from isocvx.kernels import threads
from isocvx.kkt.check.constants import DIGITS, TOL, VANISHING
from isocvx.kkt.check.rows import noise_of, row_tolerances
from isocvx.kkt.search import faces
from isocvx.kkt.search.system import System
from isocvx.methods import Options, conic
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduced
from isocvx.reductions.stacking import Stack, StackConstraints
from isocvx.support.errors import InputError, IsocvxError, SolverError, TooLargeError
from isocvx.support.matrices import equilibration
from isocvx.support.progress import Progress
from isocvx.support.types import Bools, Floats, Ints

MAX_WORK, CALL = 2 * 10**7, 2_000  # a linear program counts as its coefficients, and CALL more


class Apex(NamedTuple):
    """The terms of norms that are zero. Their subgradients fill a ball, and not a polyhedron."""

    terms: Ints
    powers: Floats


def dual_range(problem: Problem, x: Floats, objective: float) -> dict[Hashable, tuple[Any, Any]]:
    """``x`` and ``objective`` are those of a certified fit."""
    assert problem.model is not None
    shapes = {name: constraint.shape for name, constraint in problem.model.constraints.items()}
    for name in (k for k, own in problem.model.constraints.items() if residual(own) is None):
        raise InputError(f"dual_range() does not cover constraints[{name!r}], which is a cone.")
    problem = Reduced(problem.on_listed_edges()).by_those_that_accept(StackConstraints()).problem
    statement = problem.statement
    asked = np.zeros(statement.factors.size, bool)
    for ((rows, _),) in statement.rows.values():
        asked[rows] = True
    with np.errstate(all="ignore"):
        at = _optimum(problem, x, objective)
        ends = _ends(at, np.pad(asked, (0, at.rows.size - asked.size)))
    found: dict[Hashable, Any] = {}
    first, second = map(statement.named_duals, ends)
    for key in first:
        low, high = np.minimum(first[key], second[key]), np.maximum(first[key], second[key])
        if isinstance(key, Stack):
            found |= {name: (low[k], high[k]) for k, name in enumerate(key.names)}
        found[key] = low, high
    return {k: tuple(np.reshape(end, shape) for end in found[k]) for k, shape in shapes.items()}


def _optimum(problem: Problem, x: Floats, objective: float) -> Linearization:
    """With the duals of all rows. Every optimum has the same duals, so any will do. That of a conic
    solver comes first, since it gives a dual to every row that can have one."""
    try:
        checked = conic.run(problem, Options()).checked()
    except IsocvxError:
        checked = None
    if not (checked and checked.ok or (checked := faces.sharpened(problem, x)).ok):
        raise SolverError("No certificate with the duals of all rows was found for this fit.")
    values = np.array([problem.objective(x), problem.objective(checked.x)])
    size = max(abs(objective), abs(problem.objective(0 * x)), abs(problem.objective(x + 1)))
    if np.any(np.isfinite(values) & (np.abs(values - objective) > TOL * size)):
        raise InputError("dual_range() does not cover a model whose arrays have changed since.")
    system, found = System(problem, problem.statement.program), checked.certificate
    point: Point = found.subgradient.point  # type: ignore[union-attr]
    (_, floored), (_, capped), own = *system.bound_rows, found.multipliers
    added = np.r_[own.flow, own.lower[floored], own.upper[capped]]
    duals, low = np.r_[point.duals, added], np.r_[point.duals_low, 0 * added]
    point = point._replace(duals=duals, duals_low=low)
    return Linearization(system.program, _with_idle_terms_placed(system.program, point, problem.n))


def _with_idle_terms_placed(program: Program, point: Point, n: int) -> Point:
    """Where a term has no dual, nothing has put its auxiliaries at their best."""
    is_idle = program.weights.T @ point.duals == 0
    if not (is_idle.any() and program.is_complete):
        return point
    fresh = point_at(program, point.z[1 : n + 1])
    is_moved = is_idle @ (abs(program.numerators) + abs(program.denominators)) > 0
    return point._replace(
        z=np.where(is_moved, fresh.z, point.z),
        z_low=point.z_low * ~is_moved,
        linearized_at=np.where(is_idle, fresh.linearized_at, point.linearized_at),
    )


def _ends(at: Linearization, asked: Bools) -> Floats:
    """The least and the greatest dual of the rows that are asked for.

    Other valid duals differ from these by a change on the tight rows, which leaves the Lagrangian's
    gradient as it is, and no dual of an inequality negative.
    """
    program, duals = at.program, at.point.duals
    rows = np.flatnonzero(is_tight := _tight_rows(at))[1:]
    apex = _apex(at, is_tight)
    extra = affine.stacked(program.numerators[apex.terms], program.denominators[apex.terms])
    gradients = sparse.vstack([_without_noise(at)[rows], extra], format="csr")[:, 1:]
    gradients.eliminate_zeros()
    is_loose = _may_change(gradients)
    links = abs(affine.times(1.0 * is_loose, gradients))
    links.eliminate_zeros()
    part = connected_components(sparse.block_array([[None, links], [links.T, None]]))[1]
    part, wanted = part[: is_loose.size], np.flatnonzero(asked[rows] & is_loose[: rows.size])
    if apex.terms.size:  # the ball and the dual that it is scaled by join parts too
        part[:] = 0
    sizes = np.bincount(part, np.diff(links.indptr))
    if (work := np.sum(sizes[part[wanted]] + CALL)) > MAX_WORK:
        raise TooLargeError(
            f"{wanted.size:,} duals may not be unique, and each needs two linear programs. Their "
            f"coefficients, with {CALL:,} more for each dual, add up to {work:,.0f}; the limit is "
            f"{MAX_WORK:,}."
        )
    ends, done = np.array([duals, duals]), 0
    with Progress("ranging", wanted.size, "duals") as progress:
        for label in np.unique(part[wanted]):
            members = np.flatnonzero((part == label) & (is_loose | (apex.terms.size > 0)))
            face = Face(at, rows[members[members < rows.size]], gradients[members], apex)
            for k in np.flatnonzero(np.isin(members, wanted)):
                ends[:, rows[members[k]]] = face.range(int(k))
                progress.show(done := done + 1)
    return ends


def _tight_rows(at: Linearization) -> Bools:
    """A curved row places the point only to its own rounding, which other rows then show too."""
    program, allowed = at.program, row_tolerances(at)
    is_held = (at.point.duals != 0) | program.is_equality
    norms = abs(at.jacobian[:, 1:]).sum(axis=1)
    is_placing = is_held & (at.curved_row_size > 0) & (norms > 0) & program.is_inequality
    rounding = np.max(allowed / norms, initial=0.0, where=is_placing)
    return is_held | (at.rows >= -np.max([allowed, noise_of(at), rounding * norms], axis=0))


def _without_noise(at: Linearization) -> Matrix:
    """The rows' gradients. A slope that should be zero is left with a rounding of its row's others,
    and would then seem to decide a dual."""
    program = at.program
    of_terms = affine.plus(
        affine.times(at.slope_size, abs(program.numerators)),
        affine.times(np.abs(at.intercept), abs(program.denominators)),
    )
    curved = (program.weights @ of_terms)[:, 1:]
    greatest = curved.max(axis=1).toarray().ravel()
    is_curved = (program.weights @ (abs(program.numerators) + abs(program.denominators))) != 0
    is_real = abs(at.jacobian) > affine.times(VANISHING * greatest, 1.0 * is_curved)
    return sparse.csr_array(at.jacobian.multiply(is_real))


def _apex(at: Linearization, is_tight: Bools) -> Apex:
    program = at.program
    is_used = program.weights.T @ is_tight > 0
    is_at_apex, powers = is_used & ((at.d <= 0) | program.is_cone_term), np.zeros(at.d.size)
    for terms, curve in program.curves:
        powers[terms] = curve.p if isinstance(curve, Power) else 0.0
    if not powers[is_at_apex].all():
        raise InputError(
            "dual_range() does not cover an atom that has a semidefinite cone, or that is at the "
            "tip of a cone other than a norm's."
        )
    return Apex(np.flatnonzero(is_at_apex), powers[is_at_apex])


def _may_change(gradients: Matrix) -> Bools:
    """A row that is alone with an unknown keeps its dual, and may leave another one alone."""
    columns, is_loose = gradients.tocsc(), np.ones(gradients.shape[0], bool)
    counts = np.diff(columns.indptr)
    pending = np.flatnonzero(counts == 1).tolist()
    while pending:
        own = columns.indices[slice(*columns.indptr[(column := pending.pop()) : column + 2])]
        for row in own[is_loose[own]]:
            others = gradients.indices[slice(*gradients.indptr[row : row + 2])]
            is_loose[row], counts[others] = False, counts[others] - 1
            pending += others[counts[others] == 1].tolist()
    return is_loose


class Face:
    """The changes to the duals of some rows, in units in which a solver's tolerances are fair."""

    def __init__(self, at: Linearization, rows: Ints, gradients: Matrix, apex: Apex) -> None:
        self._at, self._rows, self._apex = at, rows, apex
        gradients = gradients[:, (columns := np.unique(gradients.indices))]
        by_row, by_column = equilibration(*affine.entries(gradients), gradients.shape)
        self._matrix = affine.times(by_column, affine.times(by_row, gradients).T.tocsr())
        self._duals = np.pad(at.point.duals[rows], (0, by_row.size - rows.size))
        self._is_signed = np.pad(at.program.is_inequality[rows], (0, by_row.size - rows.size))
        sizes = np.abs(self._duals / by_row)[self._is_signed & (self._duals != 0)]
        typical = max(np.median(sizes), DIGITS * sizes.max()) if sizes.size else 1.0
        if apex.terms.size:  # a conic solver needs the units of the objective's own slopes
            typical = np.max(by_column * at.objective_size[1:][columns]) or 1.0
        self._units = by_row * typical
        self._floor = np.where(self._is_signed, -self._duals / self._units, -np.inf)
        self._has_vanished = self._is_signed & (self._duals == 0)

    def range(self, k: int) -> list[float]:
        low = 0.0 if self._has_vanished[k] else min(self._extreme(k, 1), self._duals[k])
        return [low, max(self._extreme(k, -1), self._duals[k])]

    def _extreme(self, k: int, way: int) -> float:
        """The least dual if ``way`` is 1, and the greatest if it is -1."""
        cost = way * np.eye(1, self._floor.size, k)[0]
        change = (self._by_cones if self._apex.terms.size else self._by_simplex)(cost)
        if change is None:
            return -way * np.inf
        self._has_vanished |= change <= self._floor * (1 - DIGITS)
        if change[k] <= self._floor[k] * (1 - DIGITS):
            return 0.0
        return self._duals[k] + self._units[k] * change[k]

    def _by_simplex(self, cost: Floats) -> Floats | None:
        """None if it is unbounded. It cannot be infeasible, since no change at all will do."""
        stated = {
            "A_eq": self._matrix,
            "b_eq": np.zeros(self._matrix.shape[0]),
            "bounds": np.column_stack([self._floor, np.full(cost.size, np.inf)]),
        }
        for presolve in (True, False):  # HiGHS's presolve may call an unbounded program infeasible
            options = {
                "presolve": presolve,
                "primal_feasibility_tolerance": DIGITS,
                "dual_feasibility_tolerance": DIGITS,
            }
            found = _interruptibly(
                lambda own=options: linprog(cost, **stated, options=own), cost.size
            )
            if found.status in (0, 3):
                return found.x if found.status == 0 else None
        raise SolverError(f"HiGHS found no end of a dual's range: {found.message}")

    def _by_cones(self, cost: Floats) -> Floats | None:
        """The last rows are each term's numerator and denominator, whose factors are its slope and
        its intercept. Any pair will do that is a tangent of ``load * abs(t)**p``."""
        import cvxpy as cp

        at, (terms, p), change = self._at, self._apex, cp.Variable(cost.size)
        moved, count = cp.multiply(self._units, change), self._rows.size
        load = at.load[terms] + at.program.weights[self._rows][:, terms].T @ moved[:count]
        slope = cp.multiply(at.slope[terms], load) + moved[count : count + terms.size]
        intercept = cp.multiply(at.intercept[terms], load) + moved[count + terms.size :]
        rules = [
            self._matrix @ change == 0,
            change[self._is_signed] >= self._floor[self._is_signed],
        ]
        unit = np.maximum(at.load[terms], self._units[count : count + terms.size])
        room, load, slope = (
            cp.multiply(1 / unit, v) for v in (-intercept / (p - 1), load, slope / p)
        )
        if np.all(p == 2):  # second-order cones are the more robust
            rules.append(cp.SOC(room + load, cp.vstack([2 * slope, room - load])))
        else:
            rules.append(cp.PowCone3D(room, load, slope, 1 - 1 / p))
        (model := cp.Problem(cp.Minimize(cost @ change), rules)).solve("CLARABEL")
        if model.status not in ("optimal", "unbounded"):
            raise SolverError(f"Clarabel found no end of a dual's range: {model.status}.")
        return change.value


def _interruptibly(solve: Any, size: int) -> Any:
    """A large program is solved in a thread, which Ctrl-C leaves behind."""
    return threads.in_threads(solve, [()])[0] if size > CALL else solve()
