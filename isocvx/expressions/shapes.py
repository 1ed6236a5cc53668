"""Recognize linear rows as the second differences of a sequence, evenly spaced or not."""

from typing import Any

import numpy as np

from isocvx.expressions.parts import Shape, Source
from isocvx.support.types import EPS


def shape_of(matrix: Any, source: Source) -> Shape | None:
    """From the rows ``matrix @ x <= 0``. Each must have three points that follow on the last's."""
    if matrix.shape[0] < 2 or np.any(np.diff(matrix.indptr) != 3):
        return None
    points, values = matrix.indices.reshape(-1, 3).astype(np.int64), matrix.data.reshape(-1, 3)
    rows, center = np.arange(len(points)), np.argmax(np.abs(values), axis=1)
    middle, left, right = points[rows, center], (center + 1) % 3, (center + 2) % 3
    is_swapped = np.r_[points[rows, left][:-1] == middle[1:], points[-1, right[-1]] == middle[-2]]
    left, right = np.where(is_swapped, right, left), np.where(is_swapped, left, right)
    sequence = np.r_[points[0, left[0]], middle, points[-1, right[-1]]]
    way = int(np.sign(values[0, center[0]]))
    before, inner, after = (way * values[rows, k] for k in (left, center, right))
    gaps = np.r_[1.0, np.cumprod(before / after)]
    places = np.r_[0.0, np.cumsum(gaps)]
    shape = Shape(sequence, gaps, places, way, source._replace(factor=-before * gaps[:-1]))
    is_shape = (
        np.array_equal(points[rows, left], sequence[:-2])
        and np.array_equal(points[rows, right], sequence[2:])
        and np.bincount(sequence).max() == 1
        and np.all((before < 0) & (after < 0) & (np.abs(before + inner + after) <= 8 * EPS * inner))
        and np.all(np.diff(places) > 0)
    )
    return shape if is_shape else None
