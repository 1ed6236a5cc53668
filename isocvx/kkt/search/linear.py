"""The factors of a sparse matrix with a symmetric pattern, a few of whose rows may be dense."""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from isocvx.support.types import Floats

NARROW = {"relax": 1, "panel_size": 1}  # these factors are too sparse for supernodes to pay


def _factored(matrix: Any) -> Any:
    """Pivoting is the more accurate. But where the graph has no narrow ordering, as with several
    orders on the same points, it would fill the factors far more than a symmetric elimination."""
    import os
    if (size := matrix.shape[0]) > 2_000 and os.environ.get("SYM"):
        place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
        width = np.mean(place - np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1]))
        if width > 4 * size**0.5:
            options = {"SymmetricMode": True}
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return splu(matrix, **NARROW)


class Factors:
    """Of a CSC matrix that stores its diagonal. A singular one raises RuntimeError."""

    def __init__(self, matrix: Any) -> None:
        lengths = np.diff(matrix.indptr)
        is_long = lengths > (200 if lengths.max() <= 200 else max(200, 10 * np.median(lengths)))
        is_long &= np.count_nonzero(is_long) < 0.1 * lengths.size
        self._long, self._short = np.flatnonzero(is_long), np.flatnonzero(~is_long)
        if self._long.size == 0:
            self._inner = _factored(matrix)
            return
        # Pivoting on a long row would fill the factors, so those come last, as a dense border.
        short, long = matrix[:, self._short], matrix[:, self._long]
        self._inner, self._across = _factored(short[self._short]), short[self._long]
        self._border = self._inner.solve(long[self._short].toarray())
        corner = long[self._long].toarray() - self._across @ self._border
        self._corner = linalg.lu_factor(corner, check_finite=False)

    def solve(self, right_side: Floats) -> Floats:
        result, inner = np.empty(right_side.size), self._inner.solve(right_side[self._short])
        if self._long.size:
            rest = right_side[self._long] - self._across @ inner
            result[self._long] = outer = linalg.lu_solve(self._corner, rest, check_finite=False)
            inner -= self._border @ outer
        result[self._short] = inner
        return result
