"""The subgradients of any CVXPY model, from the program that it is rewritten as."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from isocvx.expressions import affine
from isocvx.expressions.affine import Matrix, times
from isocvx.expressions.program import Linearization
from isocvx.kkt.check.cancellation import Sizes, Sums, too_far
from isocvx.kkt.check.constants import DIGITS, NEARBY, ROUNDING, SHARE, TWICE, VANISHING
from isocvx.kkt.check.findings import Finding, excess_of, found, peak, unless
from isocvx.kkt.check.rows import gradient_tolerances, loses_a_constant, row_tolerances
from isocvx.kkt.check.slopes import Slopes
from isocvx.problem.problem import Problem
from isocvx.support.matrices import greatest_by
from isocvx.support.types import EPS, Bools, Floats, Ints

Components = tuple[Ints, Ints]


def slopes(problem: Problem, x: Floats, at: Linearization) -> Slopes:
    """The gradient of a Lagrangian of tangents. It is the subgradient at ``x`` if each tangent
    is tight there, only tight rows have duals, and the auxiliaries are in balance."""
    points, allowed, of_rows = slice(1, x.size + 1), gradient_tolerances(at), row_tolerances(at)
    faults = [name for name, excess in _faults(problem, x, at, of_rows, allowed) if peak(excess)[1]]
    fault = unless(not faults, "multipliers", f"No subgradient was found: {'; '.join(faults)}.")
    aim, rounding = at.gradient[points], (allowed + EPS * np.abs(at.gradient))[points]
    breach, sums = _breach(problem, x, at, of_rows), partial(_sums, at, x.size)
    return Slopes(aim - rounding, aim, aim + rounding, fault, breach, sums)


def _faults(
    problem: Problem, x: Floats, at: Linearization, of_rows: Floats, of_gradient: Floats
) -> Iterator[tuple[str, Floats]]:
    """Each with what is positive where it occurs. A sum that overflows, or that is too large even
    for twice the precision, has a negative tolerance or none, and so fails its own test."""
    program, (z, _, duals, z_low, duals_low), n = at.program, at.point, x.size
    yield "x is not where the tangents are taken", np.abs(z[: n + 1] - np.r_[1, x])
    yield "the objective's dual is not 1", np.abs(duals[:1] - 1)
    most = EPS * np.abs(np.r_[0, z[1:], 0, duals[1:]])
    yield "a low part is more than a rounding", np.abs(np.r_[z_low, duals_low]) - most
    yield "the low parts leave the order or a bound", 1.0 * _strays(problem, x, z_low[1 : n + 1])
    yield "a dual is negative", np.where(program.is_equality, 0.0, -duals)
    yield "a slack row has a dual", np.where(duals != 0, -at.rows - of_rows, 0.0)[1:]
    yield (
        "a tangent is not taken at x",
        np.abs(at.term_residual) - program.roundings[1] * at.term_residual_size,
    )
    yield "an atom's kink is not in balance", (np.abs(at.gradient) - of_gradient)[n + 1 :]
    yield "large duals cancel", EPS * at.gradient_size[n + 1 :] - SHARE * (at.steepest or np.inf)
    yield "a large entry hides the small ones of a matrix", _hidden_entries(at)


def _breach(problem: Problem, x: Floats, at: Linearization, allowed: Floats) -> Finding:
    program = at.program
    if peak((excess_of(at.rows, program.is_equality) - allowed)[1:])[1]:
        return found(np.inf, "constraint", "x breaks a constraint, or leaves a domain.")
    if not program.curves:  # only their arguments have the rounding of x
        return Finding()
    if loses_a_constant(at):
        return found(np.inf, "constraint", "The rounding of x hides a constant of the model.")
    return too_far(problem, x, program.longest, lambda: _is_curved(at)[1 : x.size + 1])


def _hidden_entries(at: Linearization) -> Floats:
    """A semidefinite matrix is right to the rounding of its greatest entry. That must be small
    beside the problem's own constants, or beside each entry."""
    if not (is_cone := at.program.is_cone_term).any():
        return np.zeros(0)
    entries = (abs(at.program.numerators) @ np.abs(at.point.z))[is_cone]
    return np.abs(at.term_residual[is_cone]) - SHARE * np.maximum(entries, at.program.shortest)


def _is_curved(at: Linearization) -> Bools:
    """The unknowns that have a curved term to themselves."""
    numerators = abs(at.program.numerators)
    is_single = np.diff(numerators[:, 1:].indptr) == 1
    return numerators.T @ (is_single * at.curvature.diagonal()) > 0


def _sums(at: Linearization, n: int) -> Sums:
    program, aim = at.program, at.gradient[1 : n + 1]
    is_linking = np.r_[False, at.point.duals[1:] != 0, np.ones(2 * at.d.size, bool)]
    rounding = program.roundings[2] * at.curved_gradient_size + EPS * np.abs(at.gradient)
    rounding += TWICE * at.gradient_size
    rounding, components = (
        rounding[1 : n + 1],
        program.atom_components(n) if program.width > n + 1 else None,
    )
    if components:
        rounding = rounding + _rounding_within(at, components, n)
    return Sums(
        aim - rounding,
        aim + rounding,
        rounding,
        _sizes(at, n, components),
        np.unique(program.parts(is_linking)[1 : n + 1], return_inverse=True)[1],
        partial(_hessian, at, n) if _has_plain_terms(at, n) else None,
    )


def _rounding_within(at: Linearization, components: Components, n: int) -> Floats:
    """What reaches the points from the auxiliaries. If one is out of balance by some share of
    its terms, the duals of its component may be off by that share."""
    of_unknowns, of_functions = components
    errors = np.abs(at.gradient) + at.program.roundings[2] * at.curved_gradient_size
    shares = errors / np.where(at.gradient_size > 0, at.gradient_size, np.inf)
    worst = greatest_by(of_unknowns[n + 1 :], shares[n + 1 :], of_functions.max() + 1)
    doubts = worst[of_functions[: at.rows.size]] * at.point.duals
    return at.sizes_under(doubts)[0][1 : n + 1]


def _joins_points(at: Linearization, components: Components, n: int) -> Bools:
    """The terms whose component holds several points."""
    (rows, columns, _), labels = at.program.affine, components[1]
    kept = (columns > 0) & (columns <= n)
    own, some = labels[rows[kept]], np.zeros(labels.max() + 1, int)
    some[own] = columns[kept]
    has_several = np.bincount(own, columns[kept] != some[own], some.size) > 0
    return has_several[labels[at.rows.size :][: at.d.size]]


def _has_plain_terms(at: Linearization, n: int) -> bool:
    """Whether every term is a function of ``x`` alone, with a constant denominator."""
    numerators, denominators = at.program.numerators, at.program.denominators
    return bool(numerators.indices.max(initial=0) <= n and not denominators.indices.any())


def _hessian(at: Linearization, n: int) -> Matrix:
    rows = times(at.d**-0.5, at.program.numerators[:, 1 : n + 1])
    return rows.T @ at.curvature @ rows


def _sizes(at: Linearization, n: int, components: Components | None) -> Sizes:
    """Each summand reaches the points by its terms, its linear part and its atoms' rows."""
    program, slope_sizes = at.program, _slope_sizes(at)
    assert program.summands is not None
    linear, weights, owners = program.summands
    is_shared = (np.diff(program.denominators[:, 1:].indptr) > 0) | (np.diff(at.bends.indptr) > 1)
    is_shared |= _joins_points(at, components, n) if components else False

    def of_terms(summands: Ints, loads: Matrix) -> Sizes:
        """Term by term, since their slopes may cancel."""
        row, term, load = affine.entries(loads)
        slopes, is_flat = load * slope_sizes[term], is_shared[term]
        return _entries(summands[row], program.numerators[term], slopes, True, n, is_flat)

    each = np.arange(linear.shape[0])
    entries = [of_terms(each, weights), _entries(each, linear, 1.0, False, n)]
    if owners is not None and (rows := np.flatnonzero(owners >= 0)).size:
        duals = _greatest_duals(at, rows, n)
        counts = np.diff((loads := times(duals, program.weights[rows])).indptr)
        entries.append(_entries(owners[rows], program.linear[rows], duals, counts > 0, n))
        if loads.nnz:
            entries.append(of_terms(owners[rows], loads))
    return Sizes(*map(np.concatenate, zip(*entries, strict=True)))


def _slope_sizes(at: Linearization) -> Floats:
    """At a term's minimum, its slope's change nearby stands in. One at zero has no size."""
    change = (
        abs(at.curvature)
        @ (NEARBY * at.term_residual_size)
        / np.where(at.load > 0, at.load, np.inf)
    )
    norms = at.program.norms[at.rows.size :][: at.term_residual.size]
    noise = norms * min(ROUNDING * np.abs(at.point.z[1:]).max(), VANISHING)
    is_real = (at.term_residual_size > noise) | (np.abs(at.point.linearized_at) > noise)
    return (at.slope_size + change / SHARE) * is_real


def _greatest_duals(at: Linearization, rows: Ints, n: int) -> Floats:
    """At a kink a row's dual may be zero, but it could be as large as its auxiliary's weight."""
    own, weight = abs(at.jacobian[rows][:, n + 1 :]).tocoo(), np.full(rows.size, np.inf)
    np.fmin.at(weight, own.row, at.gradient_size[n + 1 :][own.col] / own.data)
    return np.maximum(np.abs(at.point.duals[rows]), np.nan_to_num(weight, posinf=0.0))


def _strays(problem: Problem, x: Floats, low: Floats) -> Bools:
    """The order and the bounds are checked on ``x``. They hold for ``x + low`` too, if ``low`` is
    the same within each block and zero on a bound."""
    block = problem.structure.blocks(x)
    level = np.zeros(block.max() + 1)
    level[block] = low
    return (low != level[block]) | ((low != 0) & ((x == problem.box[0]) | (x == problem.box[1])))


def _entries(
    summands: Ints,
    rows: Matrix,
    factors: Floats | float,
    is_curved: Bools | bool,
    n: int,
    is_shared: Any = False,
) -> Sizes:
    """``factors * abs(rows)`` on the points, for rows that belong to these summands."""
    rows = rows[:, 1 : n + 1]
    is_difference = np.abs(rows.sum(axis=1)) < DIGITS * abs(rows).sum(axis=1)
    listed = times(factors, abs(rows)).tocoo()
    is_curved = np.broadcast_to(is_curved, summands.shape)
    kinds = is_curved, is_shared | (np.diff(rows.indptr) > 1), is_difference
    row = listed.row
    return Sizes(summands[row].astype(np.int64), listed.col, listed.data, *(v[row] for v in kinds))
