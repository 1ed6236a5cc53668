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
        if signs.size > SMALL:
            with suppress(RuntimeError):
                self._rough = _factored(matrix + STEADY * sparse.diags_array(signs), SYMMETRIC)

    @cached_property
    def _exact(self) -> Operator:
        return _factored(self._matrix, PIVOTING)

    def solve(self, right_side: Floats) -> Floats:
        if correction := self._correction:
            whole, inverse = (lambda x: self._matrix @ x + correction(x)), self._rough or self._exact
            return _gmres(whole, inverse, right_side, MATRIX_FREE_ROUNDS, 1e-7)[0]
        if self._rough:
            found, is_solved = _gmres(self._matrix.dot, self._rough, right_side, ROUNDS, 1e-12)
            if is_solved:
                return found
            import os
            if os.environ.get("DBG"): print("fallback")
            self._rough = None
        return self._exact(right_side)


def _factored(matrix: Any, how: dict[str, Any]) -> Operator:
    """The inverse. A few long rows would fill the factors, so those come last, as a dense border."""
    lengths = np.diff(matrix.indptr)
    is_long = lengths > (200 if lengths.max() <= 200 else max(200, 10 * np.median(lengths)))
    if not 0 < np.count_nonzero(is_long) < 0.1 * lengths.size:
        return splu(matrix, **how).solve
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

    return inverse


def _gmres(
    apply: Operator, inverse: Operator, right_side: Floats, rounds: int, tol: float
) -> tuple[Floats, bool]:
    """With a rough ``inverse`` on the right; and whether the residual came down to ``tol`` of the
    right side, or to the solution's rounding. SciPy's cannot stop at the latter."""
    if not (length := float(np.linalg.norm(right_side))) > 0:
        return right_side, True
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
        return right_side * np.nan, False
    orthogonal, triangle = np.linalg.qr(hessenberg[: k + 1, :k])
    found = length * linalg.lapack.dtrtrs(triangle, orthogonal[0])[0] @ images[:k]
    residual = np.linalg.norm(right_side - apply(found))
    return found, bool(residual <= 100 * tol * length + 100 * EPS * np.linalg.norm(found))
