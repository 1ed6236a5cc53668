"""What a row of a program may miss by, and what an entry of its Lagrangian's gradient may.

Both are sums of terms and one constant: the row's limit, or the unknown's cost. The rounding of the
terms is forgiven, but never so much of it that the constant would be lost.
"""

import numpy as np

from isocvx.expressions.program import Linearization, Program
from isocvx.kkt.check.slopes import UNDERFLOW
from isocvx.support.types import EPS, Floats

ROUNDING = 64 * EPS  # the share of a sum's size that may be rounding
DIGITS = 1e-9  # the share of its constant by which a sum may miss
# A constant below the rounding of its row may be a zero that was computed, or a true limit beside a
# far bound. These shares of the program's shortest length, or of 1, tell the two apart.
UNSEEN = 1e-9  # for a row whose terms cancel
VANISHING = 1e-12  # for a row whose terms all vanish
SEEN = 1e-3  # the share of its constants that a curved row's rounding may be, if x is far out
FAR = 1e4  # times the program's longest length


def tolerance(size: Floats, constant: Floats, most: Floats | float = np.inf) -> Floats:
    """For sums of these sizes. ``most`` is the limit where there is no constant to go by."""
    rounding, constant = ROUNDING * size, np.abs(constant)
    return np.minimum(rounding, np.where(constant > rounding, DIGITS * constant, most))


def row_tolerances(at: Linearization) -> Floats:
    program, constants = at.program, at.program.constants[: at.rows.size]
    allowed = tolerance(at.row_size, constants, UNSEEN * _units(program))
    allowed += program.roundings[0] * np.where(program.is_cone_row, at.row_size, at.curved_row_size)
    # The terms may all vanish, or else the constant may be a zero that was computed.
    doubtful = np.where(at.row_size <= VANISHING * _units(program), at.row_size, np.abs(constants))
    excess = np.where(program.is_equality | (at.point.duals != 0), np.abs(at.rows), at.rows)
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
    the program's longest length stands in for the unknowns."""
    count = program.is_equality.size
    rounding = ROUNDING * program.norms[:count] * program.longest
    constants = program.constants[:count]
    return constants * (np.abs(constants) <= np.minimum(rounding, UNSEEN * _units(program)))


def noise_of(at: Linearization) -> Floats:
    """The size below which a row counts as vanishing."""
    nearby = at.program.norms[: at.rows.size] * _greatest_nearby(at)
    return np.minimum(ROUNDING * nearby, VANISHING * _units(at.program))


def _greatest_nearby(at: Linearization) -> Floats:
    """For each row, the greatest unknown that rows with duals connect to its own. A row whose terms
    all vanish has the rounding of that (Arioli, Demmel and Duff, 1989)."""
    program, count = at.program, at.rows.size
    rows, columns, _ = program.affine
    is_held = (program.is_equality | (at.point.duals != 0))[1:]
    part = program.parts(np.r_[False, is_held, np.zeros(2 * at.d.size, bool)])
    kept = (rows < count) & (columns > 0)
    rows, columns = rows[kept], columns[kept]
    of_part, of_row = np.zeros(part.max() + 1), np.zeros(count)
    np.maximum.at(of_part, part, np.abs(at.point.z))
    np.maximum.at(of_row, rows, of_part[part[columns]])
    return of_row


def loses_a_constant(at: Linearization) -> bool:
    """Whether the rounding of a curved term hides a constant: that of its argument, or those of a
    tight row's tangent. Far out, ``norm([x, 1]) <= x`` holds to a rounding."""
    program, (count, terms) = at.program, at.program.weights.shape
    own, above, below = np.split(np.abs(program.constants), [count, count + terms])
    rounding = program.roundings[1] * np.abs(at.point.anchor * at.d)
    is_real = (above > UNSEEN * program.norms[count : count + terms]) & ~program.is_cone_term
    if np.any(is_real & (np.abs(at.miss) > 2 * rounding + SEEN * above)):
        return True
    is_far = at.miss_size > FAR * max(program.longest, above.max(initial=0.0))
    if not (is_far := program.weights @ (is_far & ~program.is_cone_term) > 0)[1:].any():
        return False
    of_tangent = own + program.weights @ (np.abs(at.slope) * above + np.abs(at.intercept) * below)
    allowed = row_tolerances(at)
    is_lost = (of_tangent > 0) & (SEEN * of_tangent < allowed) & (at.rows > -allowed)
    return bool((is_far & is_lost)[1:].any())


def gradient_tolerances(at: Linearization) -> Floats:
    costs = at.point.duals[0] * at.program.costs
    curved = at.program.roundings[2] * at.curved_gradient_size
    return tolerance(at.gradient_size, costs) + np.where(curved > 0, curved + UNDERFLOW, 0.0)
