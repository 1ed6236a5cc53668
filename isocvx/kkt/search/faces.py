"""Newton's method on the face that a point lies near. A ratio test corrects the face."""

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isocvx.expressions.program import Linearization, Point, Program, point_at
from isocvx.kkt.check import TOL, Checked
from isocvx.kkt.check.program import ProgramDuals
from isocvx.kkt.check.rows import ROUNDING, gradient_tolerances, noise_of, row_tolerances
from isocvx.kkt.search import certify
from isocvx.kkt.search.newton import Newton, Pattern
from isocvx.kkt.search.system import System
from isocvx.problem.problem import Problem
from isocvx.support.budget import Budget
from isocvx.support.progress import Progress
from isocvx.support.types import Bools, Floats

RIDGE, LEAST_RIDGE = 1e-12, 1e-24
TOGETHER = 10  # rows that block within this many times the shortest step change at once
CAUTION = int(os.environ.get("CAU", 2))
STALLS = 4  # steps on one face that bring no progress
STEPS, MOST_STEPS, WORK = 30, 400, 2e5  # a small program gets more steps, for this much work
DEBUG = os.environ.get("DBG")


class Iterate(NamedTuple):
    """A point, and the rows that are held as equations."""

    point: Point
    active: Bools

    @property
    def is_ray(self) -> bool:
        """Whether it is a candidate for a contradiction: duals alone, with no objective."""
        return bool(self.point.duals[0] == 0)


def sharpened(problem: Problem, x: Floats) -> Checked:
    """The certificate of an ``x`` whose blocks are right, with their rounding taken out."""
    with np.errstate(all="ignore"):
        system = System(problem, problem.statement.program)
        start = Iterate(point := system.start(x), system.near_rows(point, 0.0))
        return finish(system, start) or system.checked(*start)


def unrefined(problem: Problem, x: Floats) -> Checked:
    """The verdict on ``x`` as it is."""
    if not problem.is_general:
        return certify(problem, x, TOL)
    program = problem.statement.program
    with np.errstate(all="ignore"):
        return certify(problem, x, ROUNDING, ProgramDuals(program, point_at(program, x)))


def finish(system: System, start: Iterate, budget: Budget | None = None) -> Checked | None:
    """A certificate that passes, if Newton's method leads to one from here."""
    with np.errstate(all="ignore"):
        points = (found for found in settled(system.program, start, budget) if not found.is_ray)
        return next((c for found in points if (c := system.checked(*found)).ok), None)


def settled(program: Program, start: Iterate, budget: Budget | None = None) -> Iterator[Iterate]:
    """The iterates that are worth checking: those that solve their face, or get no nearer to that.

    If the active rows contradict each other, the duals drift along a ray that shows it. That ray
    is then refined in the same way.
    """
    pattern, budget = Pattern(program, start.is_ray), budget or Budget()
    active = start.active | program.is_cone_row
    at = Linearization(program, _on_rows(start.point, active))
    steps = int(np.clip(WORK / program.affine[0].size, STEPS, MOST_STEPS))
    newton, ridge = None, np.full(program.width - 1 + sum(program.weights.shape), RIDGE)
    least, stalls, caution = np.inf, 0, 0
    with Progress("refining", None, "steps") as progress:
        for done in range(steps):
            if budget.is_spent or stalls > STALLS or not np.isfinite(at.gradient_size).all():
                return
            progress.show(done)
            budget.spend(1)
            try:
                newton = newton or Newton(pattern, at, active, ridge)
                step, size = newton.step(at)
            except RuntimeError:  # the matrix is singular to working precision
                if DEBUG: print("singular")
                newton, ridge, stalls = None, 10 * np.maximum(ridge, RIDGE), stalls + 1
                continue
            if not size < np.inf:
                return
            there = Linearization(program, newton.moved(at.point, step, size, 1.0))
            allowed = row_tolerances(there)
            ratios, errors = _ratios(at, there, active, allowed), _errors(there, active, allowed)
            if DEBUG:
                print("R" * start.is_ray, done, "size %.1e" % size, "err %.1e" % errors.max(), "viol", np.sum((ratios <= 1) & ~active), "neg", np.sum((ratios <= 1) & active), "ratio %.1e" % ratios.min(), "rows", np.sum(np.abs(there.rows * active) > allowed), "cols", np.sum((np.abs(there.gradient) > gradient_tolerances(there))[1:]), "miss", np.sum(np.abs(there.miss) > program.roundings[1] * there.miss_size), "ridge", ridge.min())
                if DEBUG == "2":
                    bad = np.flatnonzero(np.abs(there.rows * active) > allowed)[:4]
                    print("   rows", bad, there.rows[bad], there.row_size[bad], program.constants[bad], program.is_equality[bad], np.abs(there.point.z).max())
                    bad = np.flatnonzero((np.abs(there.gradient) > gradient_tolerances(there))[1:])[:4] + 1
                    print("   cols", bad, there.gradient[bad], there.gradient_size[bad], program.costs[bad], there.point.z[bad])
                if DEBUG == "3": print("   ", *there.point[:3], active * 1, sep="\n   ")
            if (length := ratios.min()) <= 1:
                caution = CAUTION if length == 0 else max(caution - 1, 0)
                active = active ^ (ratios <= (length if caution else min(TOGETHER * length, 1.0)))
                point = newton.moved(at.point, step, size, length)
                at = Linearization(program, _on_rows(point, active))
                newton, least, stalls = None, np.inf, 0
                continue
            at, is_stalled = there, size >= least / 1.2
            if errors.max() <= 1 or (is_stalled and stalls % 2):
                yield Iterate(at.point, active)
            if errors.max() <= 1:  # it did not pass, though one more step may take out its noise
                stalls += STALLS // 2
            elif is_stalled and not start.is_ray and _is_contradicted(at, step.duals):
                drift = Point.of(0 * step.z, at.point.anchor, step.duals)
                yield from settled(program, Iterate(drift, active), budget)
            if size > least / 10 and (program.is_quadratic or is_stalled):
                lighter = np.where(errors > 1, np.minimum(100 * errors, 1e4), 1.0)
                newton, ridge = None, np.maximum(ridge / lighter, LEAST_RIDGE)
            stalls, least = stalls + is_stalled, min(least, size)
            if size > 1e-7 and not program.is_quadratic:
                newton = None


def _on_rows(point: Point, active: Bools) -> Point:
    return point.with_duals(np.r_[point.duals[0], (point.duals * active)[1:]])


def _is_contradicted(at: Linearization, drift: Floats) -> bool:
    """Whether these duals nearly add the rows up to a constant, and one that is no mere noise."""
    ray = Linearization(at.program, Point.of(0 * at.point.z, at.point.anchor, drift))
    is_balanced = np.abs(ray.gradient[1:]).max() <= 1e-3 * ray.gradient_size[1:].max()
    return bool(is_balanced and ray.gradient[0] > np.abs(drift) @ noise_of(at))


def _ratios(
    here: Linearization, there: Linearization, active: Bools, allowed: Floats
) -> Floats:
    """The share of the way at which each slack or dual reaches zero, or infinity."""
    before = np.maximum(np.where(active, here.point.duals, -here.rows), 0.0)
    after = np.where(active, there.point.duals, -there.rows)
    is_blocking = here.program.is_inequality & (after < np.where(active, 0.0, -allowed))
    return np.where(is_blocking, before / (before - after), np.inf)


def _errors(at: Linearization, active: Bools, allowed: Floats) -> Floats:
    """The residual of each equation, as a multiple of its tolerance."""
    residuals = np.abs(np.concatenate([at.gradient[1:], at.miss, np.where(active, at.rows, 0)]))
    limits = gradient_tolerances(at)[1:], at.program.roundings[1] * at.miss_size, allowed
    return np.where(residuals != 0, residuals / np.concatenate(limits), 0.0)
