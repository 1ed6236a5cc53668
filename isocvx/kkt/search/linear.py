"""Solve the sparse, nearly singular system of a Newton step. Its entries are at most about 1."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from isocvx.support.types import EPS, Floats

Operator = Callable[[Floats], Floats]
SMALL = 500  # up to this size, pivoting costs little
STEADY = 1e-8  # a diagonal of this size makes pivoting needless
ROUNDS, MATRIX_FREE_ROUNDS = 15, 300  # of GMRES
PIVOTING = {"relax": 1, "panel_size": 1}  # these factors are too sparse for supernodes to pay
SYMMETRIC = PIVOTING | {
    "permc_spec": "MMD_AT_PLUS_A",
    "diag_pivot_thresh": 0,
    "options": {"SymmetricMode": True},
}


class Equations:
    """``matrix @ x + correction(x)``, for a CSC matrix with a symmetric pattern whose diagonal has
    these ``signs``. The correction is too dense to be formed.

    Pivoting can fill the factors a hundredfold. So a large matrix is first factored without it, and
    with a heavier diagonal, which GMRES takes out again. A singular matrix raises RuntimeError.
    """

    def __init__(self, matrix: Any, signs: Floats, correction: Operator | None = None) -> None:
        self._matrix, self._correction, self._rough = matrix, correction, None
        self.accuracy = 1e-7 if correction else 1e-12  # as a share of the greatest entry
        if signs.size > SMALL:
            with suppress(RuntimeError):
                self._rough = _factored(matrix + STEADY * sparse.diags_array(signs), SYMMETRIC)
        self._usual_fill = self._rough[1] if self._rough else np.inf

    @cached_property
    def _exact(self) -> tuple[Operator, int]:
        return _factored(self._matrix, PIVOTING)

    def _product(self, x: Floats) -> Floats:
        return self._matrix @ x + self._correction(x) if self._correction else self._matrix @ x

    def solve(self, right_side: Floats) -> tuple[Floats, float]:
        """The solution, and the effort that it took as a multiple of the usual."""
        if self._rough or self._correction:
            most = MATRIX_FREE_ROUNDS if self._correction else ROUNDS
            inverse, length = (self._rough or self._exact)[0], np.linalg.norm(right_side)
            found, rounds = _gmres(self._product, inverse, right_side, most, self.accuracy)
            rounding = 100 * (self.accuracy * length + EPS * np.linalg.norm(found))
            if self._correction or np.linalg.norm(right_side - self._product(found)) <= rounding:
                return found, 1 + rounds / (2 * ROUNDS)
            self._rough = None
        inverse, fill = self._exact
        return inverse(right_side), 1 + fill / self._usual_fill


def _factored(matrix: Any, how: dict[str, Any]) -> tuple[Operator, int]:
    """The inverse, and the size of the factors. A few long rows would fill those, so they come
    last, as a dense border."""
    lengths = np.diff(matrix.indptr)
    is_long = lengths > (200 if lengths.max() <= 200 else max(200, 10 * np.median(lengths)))
    if not 0 < np.count_nonzero(is_long) < 0.1 * lengths.size:
        return (whole := splu(matrix, **how)).solve, whole.nnz
    long, short = np.flatnonzero(is_long), np.flatnonzero(~is_long)
    left, right = matrix[:, short], matrix[:, long]
    inner, across = splu(left[short], **how), left[long]
    border = inner.solve(right[short].toarray())
    corner = linalg.lapack.dgetrf(right[long].toarray() - across @ border)[:2]

    def inverse(right_side: Floats) -> Floats:
        result, first = np.empty(right_side.size), inner.solve(right_side[short])
        result[long] = linalg.lapack.dgetrs(*corner, right_side[long] - across @ first)[0]
        result[short] = first - border @ result[long]
        return result

    return inverse, inner.nnz + border.size


def _gmres(
    apply: Operator, inverse: Operator, right_side: Floats, rounds: int, tol: float
) -> tuple[Floats, int]:
    """The solution and the rounds taken, with a rough ``inverse`` on the right. SciPy's has it on
    the left, where a nearly singular one distorts the residual."""
    if not (length := float(np.linalg.norm(right_side))) > 0:
        return right_side, 0
    basis, images = np.empty((2, rounds + 1, right_side.size))
    hessenberg, normal = np.zeros((rounds + 1, rounds)), np.ones(rounds + 1)
    basis[0] = right_side / length
    for k in range(1, rounds + 1):
        images[k - 1] = inverse(basis[k - 1])
        new, column = apply(images[k - 1]), hessenberg[:, k - 1]
        for _ in range(2):
            shares = basis[:k] @ new
            new, column[:k] = new - shares @ basis[:k], column[:k] + shares
        column[k] = np.linalg.norm(new)
        basis[k], normal[k] = new / column[k], -(normal[:k] @ column[:k]) / column[k]
        # The residual lies along the one vector that is normal to the Hessenberg matrix.
        if not np.linalg.norm(normal[: k + 1]) < 1 / tol:
            break
    if not np.isfinite(hessenberg).all():
        return right_side * np.nan, k
    orthogonal, triangle = np.linalg.qr(hessenberg[: k + 1, :k])
    return length * linalg.lapack.dtrtrs(triangle, orthogonal[0])[0] @ images[:k], k
