"""Monotone prediction from blocks of training points.

A new point gets a value between the greatest fit below it and the least fit above it.
Blocks are numbered by increasing fit, and only their extreme points are kept.
"""

from typing import Any, NamedTuple

import numpy as np

from isocvx.kernels import dominance
from isocvx.support.types import Floats, Ints


class Envelope(NamedTuple):
    bottoms: Floats  # the minimal points of each block, block by block
    bottom_blocks: Ints
    tops: Floats  # the maximal points, negated, from the last block to the first
    top_blocks: Ints

    @classmethod
    def of(cls, points: Floats, block: Ints) -> "Envelope":
        bottoms, tops = _minimal(points, block), _minimal(-points, -block)
        return cls(points[bottoms], block[bottoms], -points[tops], block[tops])

    def locate(self, queries: Floats) -> tuple[Ints, Ints]:
        """The highest block below each query and the lowest above it; -1 where there is none."""
        below = np.append(self.bottom_blocks, -1)[_last_below(self.bottoms, queries)]
        return below, np.append(self.top_blocks, -1)[_last_below(self.tops, -queries)]


def between(rule: str, start: Any, fit: Floats, below: Ints, above: Ints) -> Floats:
    """``start`` is the best constant. It is clipped; or under ``"midpoint"``, it serves only where
    no training point can be compared."""
    floor = np.where(below < 0, -np.inf, fit[below])
    ceiling = np.where(above < 0, np.inf, fit[above])
    if rule == "clip":
        return np.clip(start, floor, ceiling)
    floor, ceiling = np.where(below < 0, ceiling, floor), np.where(above < 0, floor, ceiling)
    with np.errstate(invalid="ignore"):
        return np.where((below < 0) & (above < 0), start, floor / 2 + ceiling / 2)


def _minimal(points: Floats, block: Ints) -> Ints:
    rows = np.lexsort((*points.T, block))
    return rows[dominance.is_minimal(np.ascontiguousarray(points[rows]), block[rows])]


def _last_below(points: Floats, queries: Floats) -> Ints:
    if points.shape[1] == 1:
        return np.searchsorted(points[:, 0], queries[:, 0], side="right") - 1
    return dominance.last_dominated(np.ascontiguousarray(points), np.ascontiguousarray(queries))
