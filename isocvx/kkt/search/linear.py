"""Sparse linear systems whose rows lie on very different scales, and a few of which are dense."""

from typing import Any

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from isocvx.support.types import Floats

REFINEMENTS = 6
NARROW = {"relax": 1, "panel_size": 1}  # these factors are too sparse for supernodes to pay


def _factored(matrix: Any) -> Any:
    """Pivoting is the more accurate. But where the graph has no narrow ordering, as with several
    orders on the same points, it would fill the factors far more than a symmetric elimination."""
    if (size := matrix.shape[0]) > 2_000:
        place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
        width = np.mean(place - np.minimum.reduceat(place[matrix.indices], matrix.indptr[:-1]))
        if width > 4 * size**0.5:
            options = {"SymmetricMode": True}
            return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return splu(matrix.tocsc(), **NARROW)


class Factors:
    """Factors of ``matrix + diag(ridge)``, for a CSR matrix that stores its diagonal.

    ``sizes`` has the natural size of each equation."""

    def __init__(self, matrix: Any, ridge: Floats, sizes: Floats) -> None:
        self._scale = np.ldexp(1.0, -np.frexp(sizes)[1].clip(-900, 900))
        self._matrix, whole = matrix, matrix.copy()
        whole.setdiag(whole.diagonal() + ridge)
        whole.data *= np.repeat(self._scale, np.diff(whole.indptr))
        lengths = np.diff(whole.indptr)
        is_long = lengths > max(200, 10 * np.median(lengths))
        is_long &= np.count_nonzero(is_long) < 0.1 * lengths.size
        self._long, self._short = np.flatnonzero(is_long), np.flatnonzero(~is_long)
        if self._long.size == 0:
            self._inner = _factored(whole)
            return
        # Pivoting on a long row would fill the factors, so those come last, as a dense border.
        short, long = whole[self._short], whole[self._long]
        self._inner = _factored(short[:, self._short])
        self._across = long[:, self._short]
        self._border = self._inner.solve(short[:, self._long].toarray())
        corner = long[:, self._long].toarray() - self._across @ self._border
        self._corner = linalg.lu_factor(corner, check_finite=False)

    def _roughly(self, right_side: Floats) -> Floats:
        scaled, result = self._scale * right_side, np.empty(right_side.size)
        inner = self._inner.solve(scaled[self._short])
        if self._long.size:
            rest = scaled[self._long] - self._across @ inner
            result[self._long] = outer = linalg.lu_solve(self._corner, rest, check_finite=False)
            inner -= self._border @ outer
        result[self._short] = inner
        return result

    def solve(self, right_side: Floats) -> Floats:
        """Refinement takes the ridge out again, wherever the matrix is not singular."""
        result, before = self._roughly(right_side), np.inf
        for _ in range(REFINEMENTS):
            rest = right_side - self._matrix @ result
            size = np.abs(rest * self._scale).max()
            if not 1e-25 < size < before / 2:
                break
            result, before = result + self._roughly(rest), size
        return result
