"""What NumPy and SciPy do not offer for matrices: a sparse test, and accurate products."""

from typing import Any

import numpy as np

from isocvx.support.types import Floats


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


def accurate_sums(matrix: Any, vector: Floats, sizes: Floats) -> Floats:
    """``matrix @ vector`` for a CSR matrix, with seven more digits where it cancels.

    ``sizes`` is the same product of magnitudes. The leading parts of a row's terms are multiples
    of one power of two, so that their sum is exact.
    """
    rows = np.repeat(np.arange(sizes.size), np.diff(matrix.indptr))
    (a, a_rest), (b, b_rest) = _halves(matrix.data), _halves(vector[matrix.indices])
    products, shift = a * b, np.ldexp(4.0, np.frexp(np.minimum(sizes, 1e300))[1])[rows]
    leading = (products + shift) - shift
    rest = (products - leading) + (a * b_rest + a_rest * (b + b_rest))
    return np.bincount(rows, leading, sizes.size) + np.bincount(rows, rest, sizes.size)
