"""The subgradients of any CVXPY model, from the program that it is rewritten as."""

from functools import partial
from typing import Any

import numpy as np

from isocvx.expressions import affine
from isocvx.expressions.affine import Matrix, times
from isocvx.expressions.program import Linearization
from isocvx.kkt.check.cancellation import SHARE, Sizes, Sums, is_plainly_met, runaway
from isocvx.kkt.check.findings import Finding, found, peak, worst
from isocvx.kkt.check.rows import (
    ROUNDING,
    VANISHING,
    gradient_tolerances,
    loses_a_constant,
    row_tolerances,
)
from isocvx.kkt.check.slopes import Slopes
from isocvx.problem.problem import Problem
from isocvx.support.types import EPS, Bools, Floats, Ints

Nests = tuple[Ints, Ints]


def slopes(problem: Problem, x: Floats, at: Linearization) -> Slopes:
    """The gradient of a Lagrangian of tangents. It is the subgradient at ``x`` if each tangent
    is tight there, only tight rows have duals, and the auxiliaries are in balance."""
    program, (z, _, duals, z_low, duals_low) = at.program, at.point
    rows, allowed, rounding = at.rows[1:], row_tolerances(at)[1:], gradient_tolerances(at)
    is_equality, duals = program.is_equality[1:], duals[1:]
    points, auxiliaries = slice(1, x.size + 1), slice(x.size + 1, None)
    steepest = at.steepest or np.inf
    faults = {
        "x is not where the tangents are taken": np.abs(z[: x.size + 1] - np.r_[1, x]),
        "the objective's dual is not 1": np.abs(at.point.duals[:1] - 1),
        "a low part is more than a rounding": np.abs(np.r_[z_low, duals_low])
        - EPS * np.abs(np.r_[0, z[1:], 0, duals]),
        "the low parts leave the order or a bound": 1.0 * _strays(problem, x, z_low[points]),
        "a dual is negative": np.where(is_equality, 0.0, -duals),
        "a slack row has a dual": np.where(duals != 0, -rows - allowed, 0.0),
        "a tangent is not taken at x": np.abs(at.miss) - program.roundings[1] * at.miss_size,
        "an atom's kink is not in balance": (np.abs(at.gradient) - rounding)[auxiliaries],
        "large duals cancel": EPS * at.gradient_size[auxiliaries] - SHARE * steepest,
        "the duals are too large to be added up": -rounding[1:],
        "a large entry hides the small ones of a matrix": _hidden_entries(at),
        "a term overflows": 1.0 * ~np.isfinite(np.r_[at.gradient_size, at.row_size[1:]]),
    }
    messages = [f"No subgradient was found: {name}." for name, v in faults.items() if peak(v)[1]]
    fault = worst(*(found(np.inf, "multipliers", message) for message in messages))
    excess, breach = np.where(is_equality, np.abs(rows), rows), Finding()
    if peak(excess - allowed)[1]:
        breach = found(np.inf, "constraint", "x breaks a constraint, or leaves a domain.")
    elif program.curves and loses_a_constant(at):
        breach = found(np.inf, "constraint", "The rounding of x hides a constant of the model.")
    elif program.curves:  # their arguments have the rounding of x
        is_met = partial(is_plainly_met, excess, program.constants[1 : rows.size + 1])
        breach = runaway(problem, x, program.longest, lambda: _is_curved(at)[points], is_met)
    sums = partial(_sums, at, x.size, rounding)
    aim, rounding = at.gradient[points], (rounding + EPS * np.abs(at.gradient))[points]
    return Slopes(aim - rounding, aim, aim + rounding, fault, breach, sums)


def _hidden_entries(at: Linearization) -> Floats:
    """A semidefinite matrix is right to the rounding of its greatest entry. That must be small
    beside the problem's own constants, or beside each entry."""
    if not (is_cone := at.program.is_cone_term).any():
        return np.zeros(0)
    entries = (abs(at.program.numerators) @ np.abs(at.point.z))[is_cone]
    return np.abs(at.miss[is_cone]) - SHARE * np.maximum(entries, at.program.shortest)


def _is_curved(at: Linearization) -> Bools:
    """The unknowns that have a curved term to themselves."""
    numerators = abs(at.program.numerators)
    is_single = np.diff(numerators[:, 1:].indptr) == 1
    return numerators.T @ (is_single * at.curvature.diagonal()) > 0


def _sums(at: Linearization, n: int, allowed: Floats) -> Sums:
    program, aim = at.program, at.gradient[1 : n + 1]
    is_linking = np.r_[False, at.point.duals[1:] != 0, np.ones(2 * at.d.size, bool)]
    rounding = program.roundings[2] * at.curved_gradient_size + EPS * np.abs(at.gradient)
    rounding, nests = rounding[1 : n + 1], program.nests(n) if program.width > n + 1 else None
    if nests:
        rounding = rounding + _rounding_within(at, nests, n)
    return Sums(
        aim - rounding,
        aim + rounding,
        rounding,
        sizes_of(at, n, nests),
        np.unique(program.parts(is_linking)[1 : n + 1], return_inverse=True)[1],
        hessian=(lambda: _hessian(at, n)) if _has_plain_terms(at, n) else None,
        tolerance=allowed[1 : n + 1],
    )


def _rounding_within(at: Linearization, nests: Nests, n: int) -> Floats:
    """What reaches the points from the auxiliaries. If one is out of balance by some share of
    its terms, the duals of its nest may be off by that share."""
    of_unknowns, of_functions = nests
    errors = np.abs(at.gradient) + at.program.roundings[2] * at.curved_gradient_size
    shares = errors / np.where(at.gradient_size > 0, at.gradient_size, np.inf)
    worst = np.zeros(max(of_unknowns.max(), of_functions.max()) + 1)
    np.maximum.at(worst, of_unknowns[n + 1 :], shares[n + 1 :])
    doubts = worst[of_functions[: at.rows.size]] * at.point.duals
    return at.sizes_under(doubts)[0][1 : n + 1]


def _joins_points(at: Linearization, nests: Nests, n: int) -> Bools:
    """The terms whose nest holds several points."""
    (rows, columns, _), labels = at.program.affine, nests[1]
    kept = (columns > 0) & (columns <= n)
    own, some = labels[rows[kept]], np.zeros(labels.max() + 1, int)
    some[own] = columns[kept]
    has_several = np.bincount(own, columns[kept] != some[own], some.size) > 0
    return has_several[labels[at.rows.size :][: at.d.size]]


def _has_plain_terms(at: Linearization, n: int) -> bool:
    """Whether every term is a function of ``x`` alone, with a constant denominator."""
    program = at.program
    return bool(program.numerators.indices.max(initial=0) <= n) and not (
        program.denominators.indices.any()
    )


def _hessian(at: Linearization, n: int) -> Matrix:
    rows = times(at.d**-0.5, at.program.numerators[:, 1 : n + 1])
    return rows.T @ at.curvature @ rows


def sizes_of(at: Linearization, n: int, nests: Nests | None = None) -> Sizes:
    """Each summand reaches the points by its terms, its linear part and its atoms' rows."""
    program = at.program
    assert program.summands is not None
    linear, weights, owners = program.summands
    change = abs(at.curvature) @ (256 * EPS * at.miss_size) / np.where(at.load > 0, at.load, np.inf)
    is_shared = np.diff(program.denominators[:, 1:].indptr) > 0
    is_shared |= np.diff(at.bends.indptr) > 1
    is_shared |= _joins_points(at, nests, n) if nests else False
    norms = program.norms[at.rows.size :][: at.miss.size]
    noise = norms * min(ROUNDING * np.abs(at.point.z[1:]).max(), VANISHING)
    is_real = (at.miss_size > noise) | (np.abs(at.point.anchor) > noise)  # else it is at zero
    slope_sizes = (at.slope_size + change / SHARE) * is_real

    def of_terms(summands: Ints, loads: Matrix) -> Sizes:
        """Term by term, since their slopes may cancel."""
        row, term, load = affine.entries(loads)
        slopes, is_flat = load * slope_sizes[term], is_shared[term]
        return _entries(summands[row], program.numerators[term], slopes, True, n, is_flat)

    each = np.arange(linear.shape[0])
    entries = [
        of_terms(each, weights),
        _entries(each, linear, 1.0, False, n),
    ]
    if owners is not None and (rows := np.flatnonzero(owners >= 0)).size:
        # At a kink a dual may be zero, but it could be as large as its auxiliary's weight.
        own, weight = at.jacobian[rows], np.full(rows.size, np.inf)
        auxiliaries = abs(own[:, n + 1 :]).tocoo()
        np.fmin.at(
            weight,
            auxiliaries.row,
            at.gradient_size[n + 1 :][auxiliaries.col] / auxiliaries.data,
        )
        duals = np.maximum(np.abs(at.point.duals[rows]), np.nan_to_num(weight, posinf=0.0))
        counts = np.diff((loads := times(duals, program.weights[rows])).indptr)
        entries.append(_entries(owners[rows], program.linear[rows], duals, counts > 0, n))
        if loads.nnz:
            entries.append(of_terms(owners[rows], loads))
    return Sizes(*map(np.concatenate, zip(*entries, strict=True)))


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
    is_difference = np.abs(rows.sum(axis=1)) < 1e-9 * abs(rows).sum(axis=1)
    listed = times(factors, abs(rows)).tocoo()
    is_curved = np.broadcast_to(is_curved, summands.shape)
    kinds = is_curved, is_shared | (np.diff(rows.indptr) > 1), is_difference
    row = listed.row
    return Sizes(summands[row].astype(np.int64), listed.col, listed.data, *(v[row] for v in kinds))
