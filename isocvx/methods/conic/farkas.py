"""Guesses at a vertex of Farkas's system: duals under which few linear rows add up to a positive
constant. The rows of a vertex are irreducible (Gleeson and Ryan, 1990)."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from isocvx.expressions import affine
from isocvx.expressions.affine import Matrix
from isocvx.kkt.check.constants import ROUNDING
from isocvx.support.budget import Budget
from isocvx.support.matrices import equilibration
from isocvx.support.types import Bools, Floats

SECONDS = 10.0  # the simplex method cannot be interrupted, and a conic solver can do its work too
MANY, SWEEPS = 5_000, 4  # from this many rows on, a cycle is sought first, in this many sweeps
FAINT, SLIGHT = 1e-9, 1e-5  # shares of the greatest dual


def vertices(rows: Matrix, is_equality: Bools, budget: Budget) -> Iterator[Floats]:
    """Each row is in ``[1, z]``, and is at most zero unless it is an equality."""
    if not (np.isfinite(rows.data).all() and affine.constants(rows).any()):
        return
    origins = np.r_[: rows.shape[0], np.flatnonzero(is_equality)]
    signs = np.where(np.arange(origins.size) < rows.shape[0], 1.0, -1.0)
    both_ways = affine.times(signs, rows[origins])
    both_ways.eliminate_zeros()
    if rows.shape[0] >= MANY and (duals := _negative_cycle(both_ways)) is not None:
        yield np.bincount(origins, signs * duals)
    for duals in _by_simplex(both_ways, budget):
        yield np.bincount(origins, signs * duals)


def _by_simplex(rows: Matrix, budget: Budget) -> list[Floats]:
    """Duals of least total. Faint ones mark long tails of rows that cancel each other's last
    digits. The system is then solved again without the slight rows, so that bounds end the tails.
    """
    slopes, constants = rows[:, 1:], affine.constants(rows)
    by_row, by_column = equilibration(*affine.entries(slopes), slopes.shape)
    unit = 100 * np.median(np.abs(by_row * constants)[constants != 0])
    scaled = affine.times(by_row, rows) @ sparse.diags_array(np.r_[1 / unit, by_column])
    is_bound, is_kept, found = np.diff(slopes.indptr) == 1, np.ones(by_row.size, bool), []
    for _ in range(3):
        answer = linprog(
            np.ones(np.count_nonzero(is_kept)),
            A_eq=scaled[is_kept].T,
            b_eq=np.eye(1, rows.shape[1])[0],
            method="highs-ds",
            options={
                "time_limit": min(budget.seconds, SECONDS),
                "primal_feasibility_tolerance": 1e-10,
            },
        )
        if answer.status != 0 or not answer.x.any():
            break
        shares = np.zeros(by_row.size)
        shares[is_kept] = answer.x / answer.x.max()
        shares[shares < ROUNDING] = 0.0
        found.append(by_row * shares)
        if shares[shares > 0].min() > FAINT:
            break
        is_kept = is_bound | (shares > SLIGHT)
    return found[::-1]


def _negative_cycle(rows: Matrix) -> Floats | None:
    """Among the bounds and the differences, by the method of Bellman and Ford.

    The row ``z[head] - z[tail] <= length`` is an arc, and node 0 stands for zero. Each sweep
    goes up and then down (Yen, 1970), so that it crosses a chain of any length.
    """
    slopes = rows[:, 1:]
    counts, first = np.diff(slopes.indptr), slopes.indptr[:-1]
    is_arc = (counts == 1) | ((counts == 2) & (slopes.sum(axis=1) == 0))
    own, first = np.flatnonzero(is_arc), first[is_arc]
    factors, one = slopes.data[first], slopes.indices[first] + 1
    other = (slopes.indices[first + counts[own] - 1] + 1) * (counts[own] == 2)
    tails, heads = np.where(factors > 0, [other, one], [one, other])
    lengths = -affine.constants(rows)[own] / np.abs(factors)
    sequence = np.lexsort((np.where(tails < heads, tails, -tails), tails > heads))
    arcs = list(
        zip(
            *(v.tolist() for v in (sequence, tails[sequence], heads[sequence], lengths[sequence])),
            strict=True,
        )
    )
    distance, came_by = [0.0] * rows.shape[1], [-1] * rows.shape[1]
    for _ in range(SWEEPS):
        last = None
        for arc, tail, head, length in arcs:
            if distance[tail] + length < distance[head]:
                distance[head], came_by[head], last = distance[tail] + length, arc, head
        if last is None:
            return None
        way_back: dict[int, int] = {}
        while came_by[last] >= 0 and last not in way_back:
            way_back[last], last = len(way_back), int(tails[came_by[last]])
        if last in way_back:
            cycle = [came_by[node] for node in list(way_back)[way_back[last] :]]
            return np.bincount(own[cycle], 1 / np.abs(factors[cycle]), rows.shape[0])
    return None
