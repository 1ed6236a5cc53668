"""That linear constraints need every one of their rows to contradict each other."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from isocvx.expressions.affine import Matrix, times, totals
from isocvx.kkt.check.constants import ROUNDING
from isocvx.support.matrices import is_definite
from isocvx.support.types import Floats, Ints

MAX_CELLS = 10**7


def is_circuit(rows: Matrix, duals: Floats) -> bool:
    """Whether the rows, which these duals add up to zero, have no other linear dependence.

    Without a row that has a dual, the others are then independent. So they can all be met, even as
    equations. The rows are scaled by their duals, and so one whose dual is mere noise reads as a
    second dependence.
    """
    rows, is_used = rows.copy(), duals != 0
    rows.eliminate_zeros()
    scaled = _by_column(times(duals, rows), rows)
    lengths = np.sqrt(scaled.power(2).sum(axis=1))
    scaled = times(np.where(is_used, duals, 1 / np.where(lengths > 0, lengths, 1.0)), scaled)
    # A column with two entries fixes the ratio of their rows' duals, so those rows act as one.
    columns = rows.tocsc()
    firsts = columns.indptr[:-1][np.diff(columns.indptr) == 2]
    pairs = np.array([columns.indices[firsts], columns.indices[firsts + 1]])
    pairs = pairs[:, is_used[pairs].all(axis=0)]
    links = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (duals.size,) * 2)
    count, group = connected_components(links, directed=False)
    if count == 1:
        return True
    merged = totals(scaled, group)
    left_out = np.argmax(
        np.diff(merged.indptr) + 1.0 * merged.nnz * (np.bincount(group, is_used) > 0)
    )
    return _are_independent(merged[np.arange(count) != left_out])


def ends_of_a_path(unknowns: Matrix) -> Ints:
    """The first and the last row, if each shares unknowns with just the one before and the one
    after; and else none. ``unknowns`` says which each row has."""
    if unknowns.shape[0] < 2 or unknowns.sum(axis=0).max() > 2:
        return np.zeros(0, int)
    links = (1.0 * unknowns) @ unknowns.T
    neighbours = np.diff(links.tocsr().indptr) - 1
    is_path = (
        neighbours.max() <= 2 and neighbours.min() == 1 and connected_components(links)[0] == 1
    )
    return np.flatnonzero((neighbours == 1) & is_path)


def _by_column(weighted: Matrix, rows: Matrix) -> Matrix:
    """The rows, with each column over its size among the weighted rows, or else over its own."""
    sizes, own = abs(weighted).sum(axis=0), abs(rows).sum(axis=0)
    sizes = np.where(sizes > 0, sizes, np.where(own > 0, own, 1.0))
    return sparse.csr_array(rows @ sparse.diags_array(1 / sizes))


def _are_independent(rows: Matrix) -> bool:
    """By more than the rounding of entries that are at most 1. The sparse test is quick, but
    keeps only half of the digits."""
    rows = rows[:, np.unique(rows.indices)]
    if (count := rows.shape[0]) > rows.shape[1]:
        return False
    if np.sum(np.bincount(rows.indices) ** 2.0) <= MAX_CELLS:  # these are the product's terms
        gram = rows @ rows.T
        if is_definite(
            gram - ROUNDING * max(abs(gram).sum(axis=0).max(), 1) * sparse.eye_array(count)
        ):
            return True
    if count * rows.shape[1] > MAX_CELLS:
        return False
    return bool(np.linalg.svd(rows.toarray(), compute_uv=False)[-1] > count * ROUNDING)
