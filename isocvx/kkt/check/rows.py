"""The tolerance of a program's row, and that of an entry of its Lagrangian's gradient.

Both are sums of terms and one constant: the row's limit, or the unknown's cost. The rounding of the
terms is forgiven, but never so much of it that the constant would be lost.

A constant below the rounding of its row may be a zero that was computed, or a true limit beside a
far bound. The program's shortest length, or 1, tells the two apart. A row whose terms cancel must
hold to ``DIGITS`` of that length, and one whose terms all vanish to ``VANISHING`` of it.
"""

import numpy as np

from isocvx.expressions.program import Linearization, Program
from isocvx.kkt.check.constants import DIGITS, FAR, ROUNDING, SEEN, TWICE, UNDERFLOW, VANISHING
from isocvx.kkt.check.findings import excess_of
from isocvx.support.matrices import greatest_by
from isocvx.support.types import Bools, Floats


def tolerance(size: Floats, constant: Floats, most: Floats | float = np.inf) -> Floats:
    """For sums of these sizes. ``most`` is the limit where there is no constant to go by. It is
    negative where even twice the precision cannot show that much."""
    rounding, constant = ROUNDING * size, np.abs(constant)
    limit = np.where(constant > rounding, DIGITS * constant, most)
    return np.minimum(rounding, limit - TWICE * size)


def row_tolerances(at: Linearization) -> Floats:
    program, constants = at.program, at.program.constants[: at.rows.size]
    allowed = tolerance(at.row_size, constants, DIGITS * _units(program))
    allowed += program.roundings[0] * np.where(program.is_cone_row, at.row_size, at.curved_row_size)
    # The terms may all vanish, or else the constant may be a zero that was computed.
    doubtful = np.where(at.row_size <= VANISHING * _units(program), at.row_size, np.abs(constants))
    excess = excess_of(at.rows, program.is_equality | (at.point.duals != 0))
    if np.any((excess > allowed) & (doubtful > 0) & (doubtful <= VANISHING * _units(program))):
        is_noise = doubtful <= noise_of(at)
        allowed += np.where(is_noise & (doubtful > 0), doubtful + ROUNDING * at.row_size, 0.0)
    return allowed


def _units(program: Program) -> Floats:
    """What each row changes by over the program's shortest length, or over 1."""
    norms = program.norms[: program.is_equality.size]
    return np.where(norms > 0, norms, 1.0) * (max(program.shortest, 1.0) if program.longest else 1)


def doubtful_constants(program: Program) -> Floats:
    """The rows' constants that may be computed zeros, and 0 for the others. With no point to go by,
    the program's lengths stand in for the unknowns: the longest of all where a row may vanish, and
    the longest that is connected to it where its terms may cancel."""
    count, units = program.is_equality.size, _units(program)
    constants, rounding = program.constants[:count], ROUNDING * program.norms[:count]
    most = np.minimum(rounding * program.longest, VANISHING * units)
    if np.any((most < np.abs(constants)) & (np.abs(constants) <= DIGITS * units)):
        is_linking = np.arange(program.constants.size) > 0
        nearby = _greatest_nearby(program, is_linking, program.longest_by_unknown)
        most = np.maximum(most, np.minimum(rounding * nearby, DIGITS * units))
    return constants * (np.abs(constants) <= most)


def noise_of(at: Linearization) -> Floats:
    """The size below which a row counts as vanishing: the rounding of the greatest unknown that
    rows with duals connect to its own (Arioli, Demmel and Duff, 1989)."""
    program, is_held = at.program, at.program.is_equality | (at.point.duals != 0)
    is_linking = np.r_[False, is_held[1:], np.zeros(2 * at.d.size, bool)]
    nearby = program.norms[: at.rows.size] * _greatest_nearby(program, is_linking, at.point.z)
    return np.minimum(ROUNDING * nearby, VANISHING * _units(program))


def _greatest_nearby(program: Program, is_linking: Bools, values: Floats) -> Floats:
    """For each row, the greatest among the unknowns that these functions link to its own."""
    (rows, columns, _), count = program.affine, program.is_equality.size
    part, kept = program.parts(is_linking), (rows < count) & (columns > 0)
    of_part = greatest_by(part, np.abs(values))
    return greatest_by(rows[kept], of_part[part[columns[kept]]], count)


def loses_a_constant(at: Linearization) -> bool:
    """Whether the rounding of a curved term hides a constant: that of its argument, or those of a
    tight row's tangent. Far out, ``norm([x, 1]) <= x`` holds to a rounding."""
    program, (count, terms) = at.program, at.program.weights.shape
    own, above, below = np.split(np.abs(program.constants), [count, count + terms])
    rounding = program.roundings[1] * np.abs(at.point.linearized_at * at.d)
    is_real = (above > DIGITS * program.norms[count : count + terms]) & ~program.is_cone_term
    if np.any(is_real & (np.abs(at.term_residual) > 2 * rounding + SEEN * above)):
        return True
    is_far = at.term_residual_size > FAR * max(program.longest, above.max(initial=0.0))
    if not (is_far := program.weights @ (is_far & ~program.is_cone_term) > 0)[1:].any():
        return False
    of_tangent = own + program.weights @ (np.abs(at.slope) * above + np.abs(at.intercept) * below)
    allowed = row_tolerances(at)
    is_lost = (of_tangent > 0) & (SEEN * of_tangent < allowed) & (at.rows > -allowed)
    return bool((is_far & is_lost)[1:].any())


def gradient_tolerances(at: Linearization) -> Floats:
    """Duals that cancel can be of any size. So where their rounding covers an entry's cost, the
    limit is set by the objective's own slope there, or by its steepest if it has next to none."""
    costs, own = at.point.duals[0] * at.program.costs, at.objective_size
    most = DIGITS * np.where(own > VANISHING * at.steepest, own, at.steepest)
    most[:] = most if at.point.duals[0] and at.steepest else np.inf
    curved = at.program.roundings[2] * at.curved_gradient_size
    return tolerance(at.gradient_size, costs, most) + np.where(curved > 0, curved + UNDERFLOW, 0.0)
