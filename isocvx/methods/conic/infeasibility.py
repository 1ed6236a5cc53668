"""A solver's "infeasible" or "unbounded", proved as the optimum of another program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from isocvx.expressions import affine
from isocvx.expressions.builder import Builder
from isocvx.expressions.curves import Exponential, Root, Softplus
from isocvx.expressions.program import Program, Summands
from isocvx.expressions.semidefinite import Semidefinite
from isocvx.kkt.check import Checked
from isocvx.kkt.check.program import ProgramDuals
from isocvx.kkt.search.system import System
from isocvx.losses import Squared
from isocvx.methods.conic.attempts import attempts
from isocvx.methods.conic.refine import minimize
from isocvx.methods.result import Duals
from isocvx.problem.problem import Problem
from isocvx.support.types import Bools

CLEAR = 1e-13  # the share of its terms by which an optimum must differ from zero


def _system(problem: Problem, program: Program) -> System:
    low, high = problem.box
    bare = replace(problem, loss=Squared(), design=None, model=None, lower=low, upper=high)
    return System(bare, program)


def _optimum(problem: Problem, program: Program) -> Checked | None:
    system = _system(problem, program)
    for outcome, start in attempts(system, "CLARABEL"):
        is_usable = start and outcome.status != "solver_error"
        if start and is_usable and (checked := minimize(system, start, start.point.z)):
            return checked
    return None


def _has_sign(optimum: Checked | None, sign: int) -> bool | None:
    """None if the optimum could not be proved."""
    if optimum is None:
        return None
    assert isinstance(optimum.certificate.support, ProgramDuals)
    at = optimum.certificate.support.at
    return bool(sign * at.rows[0] > CLEAR * (np.abs(at.point.duals) @ at.row_size))


def _least_easing(problem: Problem) -> tuple[Checked | None, Bools]:
    """The least amount by which some rows must be eased to be met, and those rows. The linear ones
    are tried alone first."""
    program = problem.statement.program
    is_linear = np.diff(program.weights.indptr) == 0
    optimum = _optimum(problem, _eased(program, is_linear))
    if _has_sign(optimum, 1) or is_linear[1:].all():
        return optimum, is_linear
    eased = _eased(program, kept := np.ones(is_linear.size, bool))
    return _optimum(problem, eased) or _without_faded_terms(problem, eased), kept


def _without_faded_terms(problem: Problem, eased: Program) -> Checked | None:
    """The least easing may not be attained, since exponentials only tend to zero. Leaving those out
    relaxes the program, so a positive optimum still proves infeasibility."""
    start = next(attempts(_system(problem, eased), "CLARABEL"), (None, None))[1]
    is_kept = np.ones(eased.weights.shape[1], bool)
    for terms, curve in eased.curves:
        if start and type(curve) in (Exponential, Softplus):
            is_kept[terms] = start.point.anchor[terms] > -12
    weights = sparse.csr_array(eased.weights @ sparse.diags_array(1.0 * is_kept))
    weights.eliminate_zeros()
    relaxed = replace(eased.with_only(is_kept), weights=weights)
    optimum = None if is_kept.all() else _optimum(problem, relaxed)
    return optimum if _has_sign(optimum, 1) else None


def is_infeasible(problem: Problem) -> bool | None:
    """None if it could not be decided."""
    return _has_sign(_least_easing(problem)[0], 1)


def certificate(problem: Problem) -> Duals | None:
    """Duals under which the constraints add up to a contradiction."""
    with np.errstate(all="ignore"):
        optimum, kept = _least_easing(problem)
    if optimum is None or not _has_sign(optimum, 1):
        return None
    assert isinstance(optimum.certificate.support, ProgramDuals)
    found, duals = optimum.certificate.support.point.duals, np.zeros(kept.size)
    rows = np.flatnonzero(kept[1:]) + 1
    duals[rows] = found[1 : rows.size + 1]
    duals[problem.statement.program.is_equality] -= found[rows.size + 1 : -1]
    return Duals(optimum.certificate.multipliers, problem.statement.named_duals(duals))


def _eased(program: Program, kept: Bools) -> Program:
    rows = np.flatnonzero(kept[1:]) + 1
    program = program.with_only(np.diff(program.weights[rows].tocsc().indptr) > 0)
    twice = np.flatnonzero(program.is_equality)
    linear = sparse.vstack([program.linear[rows], -program.linear[twice]], "csr")
    none = sparse.csr_array((1 + twice.size, program.weights.shape[1]))
    weights = sparse.vstack([none[:1], program.weights[rows], none[1:], none[:1]], "csr")
    eased = -1.0 * np.r_[~program.is_cone_row[rows], np.ones(twice.size)][:, None]
    width = linear.shape[1] + 1
    easing = affine.unknowns(np.array([width - 1]))
    return Program(
        linear=affine.stacked(easing, sparse.hstack([linear, eased], "csr"), -easing),
        weights=weights,
        is_equality=np.zeros(weights.shape[0], bool),
        numerators=affine.widened(program.numerators, width),
        denominators=affine.widened(program.denominators, width),
        curves=program.curves,
        summands=Summands(affine.widened(easing, width), none[:1], None),
        complete=lambda x: np.r_[program.complete(x), 0.0],
        is_complete=program.is_complete,
    )


def has_falling_ray(problem: Problem) -> bool:
    """Whether there is a feasible direction along which the objective falls without limit."""
    lower = np.where(np.isfinite(problem.lower), 0.0, -1.0)
    upper = np.where(np.isfinite(problem.upper), 0.0, 1.0)
    rays = replace(problem, loss=Squared(), design=None, model=None, lower=lower, upper=upper)
    programs = (_recession(problem.statement.program, problem.n, roots) for roots in (False, True))
    return any(_has_sign(_optimum(rays, program), -1) for program in programs)


def _recession(program: Program, n: int, by_roots: bool) -> Program:
    """The program as it looks from far away: constants vanish, and curves are their asymptotes.

    A logarithm or root falls without limit, but with no slope. ``by_roots`` asks for a ray on which
    the argument of one grows, and the objective does not.
    """
    builder, width = Builder(n), program.linear.shape[1]
    auxiliaries = builder.auxiliaries(width - 1 - n, lambda value: np.zeros(width - 1 - n))
    z, terms = affine.stacked(affine.constant(0.0), builder.x, auxiliaries), []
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
        terms.append(builder.auxiliaries(a.shape[0], lambda value, k=a.shape[0]: np.zeros(k)))  # type: ignore[misc]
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
    return builder.finish(-growth if by_roots else rows[:1])
