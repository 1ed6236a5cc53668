"""Ask a conic solver about a program as it is stated, and then in units taken from its answer."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from isocvx.expressions.curves import BlackBox
from isocvx.expressions.program import Linearization, Point, Program, point_at
from isocvx.kkt.check.restatement import PATTERN
from isocvx.kkt.search.faces import Iterate
from isocvx.methods.conic import solvers
from isocvx.methods.conic.form import ConicForm, Scaling
from isocvx.methods.method import Options
from isocvx.support.types import Floats

MODELS = 60  # the most quadratic stand-ins, one after another, for a loss that is written in NumPy
Attempt = tuple[solvers.Outcome, Iterate | None]


def attempts(
    program: Program, n: int, options: Options, guess: Floats | None = None
) -> Iterator[Attempt]:
    """``n`` counts the points. A loss in NumPy needs a ``guess`` at them, for its first model."""
    solver, budget = options.solver or "CLARABEL", options.budget
    scaling = None if guess is None else _scaling_around(program, guess, point_at(program, guess))
    for settings in solvers.SETTINGS.get(solver, [{}, {}]):
        if budget.is_spent:
            return
        outcome, start = _run(ConicForm(program, scaling), solver, settings, options)
        for k in range(0 if guess is None else MODELS - 1):
            if not start or start.is_ray or budget.is_at_users_limit or _is_settled(scaling, start):
                break
            point = _damped(program, scaling, start.point, is_first=k == 0)
            scaling = _scaling_around(program, point.z[1 : n + 1], point)
            budget.refund_last_solve()  # the models of one loss count as one solve
            outcome, start = _run(ConicForm(program, scaling), solver, settings, options)
        yield outcome, start
        if not budget.covers_another_solve:
            return
        if start and not start.is_ray and (not scaling or outcome.has_solved):
            scaling = _scaling_around(program, start.point.z[1 : n + 1], start.point)
        elif scaling is None:  # with no answer to go by, the data give the units
            reach = program.longest if outcome.claim == "unbounded" else 0.0  # a far bound's
            scaling = _scaling_around(program, np.zeros(n), least=reach)


def _run(form: ConicForm, solver: str, settings: dict[str, Any], options: Options) -> Attempt:
    settings = solvers.limited(solver, settings | dict(options.settings), options.budget)
    outcome = solvers.run(form, solver, settings)
    options.budget.spend_on_solve(form.size, outcome.iterations)
    if outcome.u is None or outcome.y is None or not np.isfinite(np.r_[outcome.u, outcome.y]).all():
        return outcome, None
    return outcome, form.invert(outcome.u, outcome.y, outcome.claim == "infeasible")


def _damped(program: Program, old: Scaling | None, new: Point, is_first: bool) -> Point:
    """A black box has no secants to keep its model from overshooting. So the step is halved while
    that lowers the objective. The first is from a guess that may not be feasible, and is halved
    only to stay in the domain."""
    if old is None or not any(isinstance(c, BlackBox) for _, c in program.curves):
        return new

    def part(share: float) -> tuple[float, Point]:
        z = old.origin.z + share * (new.z - old.origin.z)
        d = program.denominators @ z
        point = Point.of(z, program.numerators @ z / np.where(d > 0, d, np.inf), new.duals)
        return float(np.fmin(Linearization(program, point).rows[0], np.inf)), point

    best = part(1.0)
    for share in 0.5 ** np.arange(1, 40):
        shorter = part(share)
        if best[0] < np.inf and (is_first or shorter[0] >= best[0]):
            break
        best = shorter
    return best[1]


def _is_settled(old: Scaling | None, start: Iterate) -> bool:
    return bool(old and np.all(np.abs(start.point.z - old.origin.z) <= 1e-5 * old.units))


def _scaling_around(
    program: Program, x: Floats, answer: Point | None = None, least: float = 0.0
) -> Scaling:
    """Other units for a program whose answer did not pass. Conic solvers are not scale-free.

    The unit of ``x`` is its spread, or its distance from the data and the constraints. That of an
    auxiliary is how far it moves when ``x`` moves by one unit.
    """
    start = point_at(program, x)
    start.z[~np.isfinite(start.z)] = 0.0
    scale = max(float(np.ptp(x)), _distance(program, start, x.size), least)
    scale = scale or np.abs(x).max() or 1.0
    step = scale * np.resize(PATTERN, x.size)
    moves = np.fmax(*(np.abs(program.complete(x + way * step) - start.z) for way in (1, -1)))
    is_unlike = np.isfinite(moves) & (moves > 0) & ~((scale / 30 < moves) & (moves < 30 * scale))
    return Scaling(
        answer or start._replace(linearized_at=0 * start.linearized_at),
        np.where(is_unlike, moves, scale),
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
