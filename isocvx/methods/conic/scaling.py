"""Other units for a program whose answer did not pass. Conic solvers are not scale-free."""

from typing import NamedTuple

import numpy as np

from isocvx.expressions.program import Linearization, Point, Program, point_at
from isocvx.kkt.check.restatement import PATTERN
from isocvx.support.types import Floats


class Frame(NamedTuple):
    """The solver's unknowns are ``(z - origin.z) / units``."""

    origin: Point
    units: Floats


def frame_around(
    program: Program, x: Floats, answer: Point | None = None, least: float = 0.0
) -> Frame:
    """The unit of ``x`` is its spread, or its distance from the data and the constraints. That of
    an auxiliary is how far it moves when ``x`` moves by one unit."""
    start = point_at(program, x)
    start.z[~np.isfinite(start.z)] = 0.0
    scale = max(float(np.ptp(x)), _distance(program, start, x.size), least)
    scale = scale or np.abs(x).max() or 1.0
    step = scale * np.resize(PATTERN, x.size)
    moves = np.fmax(*(np.abs(program.complete(x + way * step) - start.z) for way in (1, -1)))
    is_unlike = np.isfinite(moves) & (moves > 0) & ~((scale / 30 < moves) & (moves < 30 * scale))
    return Frame(
        answer or start._replace(anchor=0 * start.anchor), np.where(is_unlike, moves, scale)
    )


def _distance(program: Program, point: Point, n: int) -> float:
    """A typical one, to where a broken row is met or a term's argument is zero."""
    rows, columns, data = program.affine
    values = np.bincount(rows, data * point.z[columns], program.constants.size)
    norms = np.sqrt(np.bincount(rows, data**2 * (columns > 0) * (columns <= n), values.size))
    count = program.is_equality.size
    values[:count] = Linearization(program, point).rows
    values[0] = 0.0
    values[:count][program.is_inequality & (values[:count] < 0)] = 0.0
    lengths = np.abs(values[norms > 0]) / norms[norms > 0]
    return float(lengths.max(initial=0.0, where=np.isfinite(lengths)))
