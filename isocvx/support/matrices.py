"""What NumPy and SciPy do not offer for matrices: sparse tests, scaling, and accurate products."""

from typing import Any

import numpy as np

from isocvx.support.types import Floats, Ints

SWEEPS = 4  # of equilibration


def is_definite(matrix: Any) -> bool:
    """Whether elimination without pivoting succeeds on a symmetric matrix, dense or sparse."""
    try:
        if isinstance(matrix, np.ndarray):
            np.linalg.cholesky(matrix)
            return True
        from scipy import sparse
        from scipy.sparse.linalg import splu

        options = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
        factors = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", **options)
        return bool(np.all(factors.U.diagonal() > 0) and np.all(factors.perm_r == factors.perm_c))
    except (np.linalg.LinAlgError, RuntimeError):
        return False


def is_well_conditioned(matrix: Any, group: Any, least: float) -> bool:
    """Whether a sparse symmetric matrix, summed over groups of rows and columns and scaled to a
    unit diagonal, has no eigenvalue below ``least``."""
    from scipy import sparse

    sums = sparse.csr_array((np.ones(group.size), (np.arange(group.size), group)))
    margin = least * (abs(matrix.diagonal()) @ sums) + 1e-300
    return is_definite(sums.T @ matrix @ sums - sparse.diags_array(margin))


def greatest_by(groups: Ints, values: Floats, count: int = 0) -> Floats:
    """The greatest value in each group, and at least zero. There are ``count`` groups or more."""
    greatest = np.zeros(max(count, groups.max(initial=-1) + 1))
    np.maximum.at(greatest, groups, values)
    return greatest


def equilibration(
    rows: Ints, columns: Ints, entries: Floats, shape: tuple[int, int]
) -> tuple[Floats, Floats]:
    """Factors for the rows and the columns of a sparse matrix, which bring the greatest entry of
    each near 1 (Ruiz, 2001)."""
    sizes, by_row, by_column = np.abs(entries), np.ones(shape[0]), np.ones(shape[1])
    for _ in range(SWEEPS):
        in_row, in_column = (
            greatest_by(rows, sizes, shape[0]),
            greatest_by(columns, sizes, shape[1]),
        )
        in_row, in_column = (np.where(v > 0, v, 1.0) ** -0.5 for v in (in_row, in_column))
        sizes = sizes * in_row[rows] * in_column[columns]
        by_row, by_column = by_row * in_row, by_column * in_column
    return by_row, by_column


def _slices(matrix: Floats, bits: int, count: int) -> list[Floats]:
    """Parts that add up to a matrix with entries up to 1, each a multiple of one power of two."""
    parts = []
    for k in range(1, count):
        parts.append(np.ldexp(np.rint(np.ldexp(matrix, k * bits)), -k * bits))
        matrix = matrix - parts[-1]
    return [*parts, matrix]


def accurate_product(left: Floats, right: Floats) -> Floats:
    """``left @ right`` as if in twice the precision, for entries of at most 1.

    The slices are so short that their products are exact, and these are summed with their errors.
    """
    bits = (52 - int(np.ceil(np.log2(left.shape[1] + 1)))) // 2
    total, lost = np.zeros((2, left.shape[0], right.shape[1]))
    for a in _slices(left, bits, 4):
        for b in _slices(right, bits, 4):
            term = a @ b
            new = total + term
            taken = new - total
            lost += (total - (new - taken)) + (term - taken)
            total = new
    return total + lost


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """The first 26 bits, whose products are exact, and the rest."""
    high = (values.view(np.int64) & ~np.int64(2**27 - 1)).view(np.float64)
    return high, values - high


def accurate_sums(
    places: Ints, left: Floats, right: Floats, low: Floats, count: int
) -> tuple[Floats, Floats]:
    """The sum of ``left * (right + low)`` at each place, as if in twice the precision; and the sum
    of its terms' magnitudes.

    The leading parts of a sum's terms are multiples of one power of two, so they add up exactly.
    """
    products, (a, a_rest), (b, b_rest) = left * right, _halves(left), _halves(right)
    lost = (a * b - products) + a * b_rest + a_rest * b + a_rest * b_rest + left * low
    sizes = np.bincount(places, np.abs(products), count)
    shift = np.ldexp(4.0, np.frexp(np.minimum(sizes, 1e300))[1])[places]
    leading = (products + shift) - shift
    rest = np.bincount(places, (products - leading) + lost, count)
    return (np.bincount(places, leading, count) + rest).astype(float), sizes.astype(float)


def accurate_add(high: Floats, low: Floats, change: Floats) -> tuple[Floats, Floats]:
    """``high + low + change``, as the nearest floats and what those leave out."""
    total = high + change
    taken = total - high
    low = low + ((high - (total - taken)) + (change - taken))
    high = total + low
    return high, low - (high - total)
