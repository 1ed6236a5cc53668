"""The units in which a conic solver sees a program. Such solvers are not scale-free."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isocvx.expressions import affine
from isocvx.expressions.program import Point
from isocvx.kkt.check.restatement import PATTERN
from isocvx.kkt.search.system import System
from isocvx.methods import partition
from isocvx.methods.method import Options
from isocvx.support.errors import InputError
from isocvx.support.floats import typical
from isocvx.support.types import Floats


class Frame(NamedTuple):
    """The solver's unknowns are ``(z - origin.z) / units``."""

    origin: Point
    units: Floats
    is_near: bool = False  # whether the origin is an earlier answer


def first_frame(system: System) -> Frame:
    """The program's constants say where ``x`` lies, and how far it spreads."""
    problem, program, n = system.problem, system.program, system.problem.n
    if not problem.loss.traits.has_atoms:  # its data are hidden in its terms
        x = problem.made_feasible(problem.y)
        with suppress(InputError):
            x = partition.run(replace(problem, design=None, model=None), Options()).x
        return Frame(*_probed(system, x, float(np.ptp(x) or np.ptp(problem.y) or problem.reach)))
    rows = affine.stacked(program.linear[1:], program.numerators)
    constants, points = rows @ np.eye(1, rows.shape[1])[0], rows[:, 1 : n + 1]
    totals, sizes = points @ np.ones(n), np.sqrt(points.power(2) @ np.ones(n))
    is_open = np.r_[system.is_inequality[1:], np.zeros(program.numerators.shape[0], bool)]

    def spread(center: float, with_slack: bool = False) -> float:
        values = constants + center * totals
        values *= np.abs(values) > 1e-13 * abs(center) * sizes * n**0.5
        counts = (sizes > 0) & (with_slack | ~is_open | (values > 0))
        return typical(np.abs(values[counts]) / sizes[counts])

    is_level = (np.abs(totals) > sizes / 2) & (constants != 0)
    least = np.abs(constants).min(where=constants != 0, initial=np.inf)
    is_level &= ~is_open | (constants > -1e14 * least)  # a far bound stands in for infinity
    is_level &= ~is_open if np.any(is_level & ~is_open) else True
    center = float(np.median(-constants[is_level] / totals[is_level])) if is_level.any() else 0.0
    center = center if spread(center) < spread(0.0) / 4 else 0.0
    scale, traits = spread(center), problem.loss.traits
    if traits.fits_mean and not (traits.of_residual or traits.logarithmic):
        scale = max(scale, float(problem.y.mean()))  # a likelihood has its data as factors
    scale = scale or spread(center, True) or abs(center) or problem.reach
    return Frame(*_probed(system, np.full(n, center), scale))


def frame_around(system: System, point: Point, old: Frame) -> Frame:
    """An answer says more about the scales than the constants did."""
    x = point.z[1 : system.problem.n + 1]
    units = _probed(system, x, float(np.ptp(x) or np.abs(x).max() or old.units[1]))[1]
    return Frame(point, units, True)


def _probed(system: System, x: Floats, scale: float) -> tuple[Point, Floats]:
    """Each auxiliary's unit is how far it moves when ``x`` moves by the scale."""
    origin, step = system.start(x), scale * np.resize(PATTERN, x.size)
    origin.z[~np.isfinite(origin.z)] = 0.0
    moves = np.fmax(*(np.abs(system.start(x + way * step).z - origin.z) for way in (1, -1)))
    is_unlike = np.isfinite(moves) & (moves > 0) & ~((scale / 30 < moves) & (moves < 30 * scale))
    return origin, np.where(is_unlike, moves, scale)
