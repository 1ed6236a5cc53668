"""The search for a certificate that a problem has no optimum. ``kkt/check/rays`` judges it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.expressions.affine import Matrix
from isocvx.expressions.curves import Root, Semidefinite
from isocvx.expressions.program import Builder, Linearization, Point, Program
from isocvx.kkt.check import rays
from isocvx.kkt.check.constants import ROUNDING
from isocvx.kkt.search.faces import Iterate, settled
from isocvx.kkt.search.newton import equilibrated
from isocvx.methods.conic import farkas
from isocvx.methods.conic.attempts import attempts
from isocvx.methods.method import Options
from isocvx.support.budget import Budget
from isocvx.support.types import Bools, Floats, Ints

FADED = -12.0  # below this argument, an exponential is probably on its way to zero
ROUGH_RAYS = {"tol_infeas_rel": 1e-12}  # a rounded matrix may have no better one


def contradiction(program: Program, ray: Point) -> Point | None:
    """The ray if it passes, perhaps without its tiny duals, and with the asymptotes of faded
    exponentials for their tangents. A row such as ``0 <= 1``, which stands for an infinite limit,
    gets no dual."""
    count = ray.duals.size
    has_unknowns = (program.norms[:count] > 0) | (np.diff(program.weights.indptr) > 0)
    ray = ray.with_duals(ray.duals * (has_unknowns | (ray.duals * program.constants[:count] > 0)))
    faded = ray.linearized_at.copy()
    for terms, curve in program.curves:
        faded[terms][(faded[terms] < FADED) & (curve.asymptotes[0] == 0)] = -1e4
    is_kept = np.abs(ray.duals) > ROUNDING * np.abs(ray.duals).max()
    trials = ray, ray._replace(linearized_at=faded).with_duals(ray.duals * is_kept)
    return next((trial for trial in trials if rays.is_contradiction(program, trial)), None)


def vertex(program: Program, budget: Budget, linearized_at: Floats | None = None) -> Point | None:
    """A contradiction among few rows, if a vertex of Farkas's system passes the check.

    Curved rows take part by their tangents at ``linearized_at``. Without that, they take no part.
    """
    is_kept = np.arange(program.is_equality.size) > 0
    if linearized_at is None:
        is_kept &= np.diff(program.weights.indptr) == 0
    part = with_rows(program, kept := np.flatnonzero(is_kept))
    places = np.ones(program.weights.shape[1]) if linearized_at is None else linearized_at
    start = Point.of(np.zeros(part.width), places, np.zeros(kept.size + 1))
    rows = Linearization(part, start).jacobian if part.weights.nnz else part.linear
    for duals in farkas.vertices(rows, part.is_equality, budget):
        used = np.flatnonzero(duals)  # Newton's method sees only these rows
        few, guess = with_rows(part, used), Point.of(start.z, places, np.r_[0.0, duals[used]])
        refined = settled(few, Iterate(guess, guess.duals != 0), budget)
        for point in chain([guess], (candidate.point for candidate in refined)):
            if ray := contradiction(few, point):
                return on_all_rows(program, kept[used - 1], ray)
    return None


def is_feasible_on(program: Program, active: Bools, budget: Budget) -> bool:
    """Whether Newton's method finds a feasible point of linear rows, from where these are tight."""
    count = program.is_equality.size
    start = Point.of(
        np.eye(1, program.width)[0], np.ones(program.weights.shape[1]), np.eye(1, count)[0]
    )
    for found in islice(settled(program, Iterate(start, active | program.is_equality), budget), 2):
        if not found.is_ray and rays.is_feasible(program, found.point):
            return True
    return False


def on_all_rows(program: Program, rows: Ints, ray: Point) -> Point:
    """From a ray of the program that has only these rows."""
    duals, low = np.zeros((2, program.is_equality.size))
    duals[rows], low[rows] = ray.duals[1:], ray.duals_low[1:]
    return ray._replace(duals=duals, duals_low=low)


def _candidates(program: Program, n: int, budget: Budget) -> Iterator[Iterate]:
    for _, start in attempts(program, n, Options(settings=ROUGH_RAYS, budget=budget)):
        yield from settled(program, start, budget) if start else ()


def _from_phase_one(program: Program, n: int, budget: Budget) -> Iterator[Iterate]:
    """Candidates for curved constraints. Where they only just fail to meet, a solver finds no ray.
    So it minimizes the greatest violation of an inequality, whose duals are one."""
    count = program.is_equality.size
    eased = -1.0 * program.is_inequality * np.where(program.norms > 0, program.norms, 1.0)[:count]
    eased[0] = 1.0
    phase_one = _with_bound_on(sparse.csr_array((1, program.weights.shape[1])), program, eased)
    for (z, linearized_at, duals, z_low, duals_low), active in _candidates(phase_one, n, budget):
        point = Point(z[:-1], linearized_at, duals[:-1], z_low[:-1], duals_low[:-1])
        yield Iterate(point, active[:-1])
        if duals[0] and not active[-1]:
            ray = point.with_duals(np.r_[0.0, duals[1:-1]])._replace(z=0 * z[:-1], z_low=0 * z[:-1])
            yield from settled(program, Iterate(ray, active[:-1]), budget)


def _with_bound_on(weights: Matrix, program: Program, column: Floats) -> Program:
    """With a last unknown that lies above this sum of terms, and has this column in the rows."""
    width = program.width + 1
    rows = sparse.hstack([program.linear, sparse.csr_array(column[:, None])], format="csr")
    return replace(
        program,
        linear=affine.stacked(rows, -affine.unknowns(np.array([width - 1]))),
        weights=sparse.vstack([program.weights, weights], format="csr"),
        is_equality=np.r_[program.is_equality, False],
        numerators=affine.widened(program.numerators, width),
        denominators=affine.widened(program.denominators, width),
        complete=lambda x: np.r_[program.complete(x), 0.0],
    )


def feasibility(program: Program, n: int, budget: Budget) -> Point | None:
    """A feasible point, or duals under which the constraints contradict each other. The dual of the
    objective is zero in that case. None if neither is found.

    The linear rows are tried alone first, since they may leave a term's domain empty.
    """
    is_linear, found = np.diff(program.weights.indptr) == 0, None
    is_linear[0] = True
    for is_kept in (is_linear, np.ones(is_linear.size, bool))[: 2 - is_linear.all()]:
        part, found = with_rows(program, kept := np.flatnonzero(is_kept)[1:]), None
        for candidate in (_from_phase_one if part.weights.nnz else _candidates)(part, n, budget):
            if candidate.is_ray and (ray := contradiction(part, candidate.point)):
                return on_all_rows(program, kept, ray)
            if not candidate.is_ray and rays.is_feasible(part, candidate.point):
                found = candidate.point
                break
    return found


def with_rows(program: Program, rows: Ints) -> Program:
    """These constraints alone, with no objective."""
    pick = affine.times(np.r_[0.0, np.ones(rows.size)], affine.unknowns(np.r_[0, rows]))
    pick = affine.widened(pick, program.is_equality.size)
    weights, is_equality = pick @ program.weights, program.is_equality[np.r_[0, rows]]
    part = replace(program, linear=pick @ program.linear, weights=weights, is_equality=is_equality)
    return part.with_only(np.bincount(weights.indices, None, weights.shape[1]) > 0)


def has_finite_value(program: Program, n: int, budget: Budget) -> bool:
    """Whether a feasible program has a point off its objective's poles, such as ``log(0)``. Its
    rows say only that it has one on the closure of the domain."""
    has_pole = np.diff(program.denominators[:, 1:].indptr) > 0
    has_pole &= ~(program.denominators @ _may_grow(program) > 0)
    for terms, curve in program.curves:
        has_pole[terms] |= isinstance(curve, Root) and curve.p <= 0
    if not (costs := program.weights[:1].toarray() * has_pole).any():
        return True
    bounded = _with_bound_on(sparse.csr_array(costs), program, np.zeros(program.is_equality.size))
    return bool((found := feasibility(bounded, n, budget)) and found.duals[0])


def _may_grow(program: Program) -> Bools:
    """The unknowns that no constraint holds down, such as the denominator of a norm in the
    objective."""
    constraints, below = program.linear[1:], program.denominators
    limits = (
        constraints > 0,
        constraints[program.is_equality[1:]],
        program.numerators,
        below < 0,
        below[program.weights[1:].sum(axis=0) > 0],
    )
    return np.r_[False, abs(sparse.vstack(limits, dtype=float)).sum(axis=0)[1:] == 0]


@dataclass(frozen=True, eq=False)
class Fall:
    """A direction of the points that has passed the check, in the units of a program's
    recession. The objective of that changes by ``slope`` along it."""

    program: Program
    by_roots: bool
    direction: Floats
    slope: float

    def in_few_entries(self) -> Floats:
        """In the user's units. The steepest direction also moves entries that do not matter, so
        one is sought that still falls if each move costs half as much as this one gains."""
        program, n = self.program, self.direction.size
        toll = -self.slope / (2 * np.abs(self.direction).sum())
        recession, found = _recession(program, n, self.by_roots, toll), self.direction
        for point, _ in _candidates(recession, n, Budget()):
            if falling := _falling(recession, point):
                found = falling.z[1 : n + 1]
                break
        return found * _units(program)[1 : n + 1]


def _falling(recession: Program, point: Point) -> Point | None:
    """The direction if it passes, and without its tiny entries if it can do without them."""
    is_kept = np.abs(point.z) > ROUNDING * np.abs(point.z[1:]).max()
    trials = point._replace(z=point.z * is_kept, z_low=point.z_low * is_kept), point
    return next((trial for trial in trials if rays.is_falling(recession, trial)), None)


def falling_ray(program: Program, n: int, budget: Budget) -> Fall | bool | None:
    """A direction that keeps the constraints, along which the objective falls without limit. False
    if there is none, and None if the search for the steepest one is inconclusive."""
    has_roots = any(isinstance(curve, Root) and curve.p >= 0 for _, curve in program.curves)
    verdict: bool | None = False
    for by_roots in (False, True)[: 1 + has_roots]:
        recession = _recession(program, n, by_roots)
        for point, _ in _candidates(recession, n, budget):
            if falling := _falling(recession, point):
                slope = Linearization(recession, falling).rows[0]
                return Fall(program, by_roots, falling.z[1 : n + 1], slope)
            if rays.rules_out_a_fall(recession, point):
                break
        else:
            verdict = None
    return verdict


def _units(program: Program) -> Floats:
    """A linear or quadratic program is equilibrated by powers of two, so that raw units do not make
    a fall look like a rounding."""
    if not program.is_quadratic:
        return np.ones(program.width)
    return 2.0 ** np.frexp(equilibrated(program))[1]


def _recession(program: Program, n: int, by_roots: bool, toll: float = 0.0) -> Program:
    """The program as it looks from far away: constants vanish, and curves are their asymptotes.

    A logarithm or root falls without limit, but with no slope. ``by_roots`` asks for a ray on which
    the argument of one grows, and the objective does not. ``toll`` times the 1-norm of the points
    is added to the objective.
    """
    builder, width = Builder(n), program.linear.shape[1]
    auxiliaries = builder.auxiliaries(width - 1 - n)
    z, terms = affine.stacked(affine.constant(0.0), builder.x, auxiliaries), []
    z = affine.times(_units(program), z)
    is_used = np.diff(program.weights.tocsc().indptr) > 0
    growth, costs = affine.constant(0.0), program.weights[:1].toarray()
    for rows, curve in program.curves:
        a, d = program.numerators[rows] @ z, program.denominators[rows] @ z
        if d.count_nonzero() or isinstance(
            curve, Semidefinite
        ):  # these look the same at every distance
            terms.append(builder.terms(curve, a, d if d.count_nonzero() else None))
            continue
        if isinstance(curve, Root) and curve.p >= 0:
            growth = affine.plus(growth, sparse.csr_array(costs[:, rows]) @ a)
        a, slopes = curve.far_away(affine.times(1.0 * is_used[rows], a))
        terms.append(builder.auxiliaries(a.shape[0]))
        for way, slope in zip((-1, 1), slopes, strict=True):
            builder.require(way * a if np.isinf(slope) else affine.minus(slope * a, terms[-1]))
        if np.isinf(slopes).all():
            builder.require(-terms[-1])
    rows = program.linear @ z
    rows = affine.plus(rows, program.weights @ affine.stacked(*terms)) if terms else rows
    for is_equality in (False, True):
        builder.require(rows[1:][program.is_equality[1:] == is_equality], is_equality)
    if by_roots:
        builder.require(rows[:1])
    builder.require(
        affine.minus(affine.stacked(builder.x, -builder.x), affine.constant(np.ones(2 * n)))
    )
    objective = -growth if by_roots else rows[:1]
    if toll:
        sizes = builder.auxiliaries(n)
        builder.require(affine.stacked(*(affine.minus(way * builder.x, sizes) for way in (1, -1))))
        objective = affine.stacked(objective, toll * sizes)
    return builder.finish(objective)
