"""Every way from a problem to a result, in the sequence in which they are tried."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isocvx.methods import Method, Options, active_set, conic, coupled, levels, partition, pava
from isocvx.methods import support_reduction as support
from isocvx.methods.result import Result
from isocvx.problem.problem import Problem
from isocvx.reductions import Reduction
from isocvx.reductions.elimination import EliminateVariables
from isocvx.reductions.penalties import LightenPenalties
from isocvx.reductions.recognition import Recognize
from isocvx.support.errors import NotNative, SolverError

SMALL_GLS = 150  # up to here, the active set finishes before CVXPY has been imported
NO_ORDER = "a linear constraint with no order, which a conic solver meets sooner"


class Route(NamedTuple):
    """Some reductions, and then a method. ``method="auto"`` takes it only ``when`` that holds of
    the reduced problem."""

    method: Method
    reductions: tuple[type[Reduction], ...] = ()
    when: Callable[[Problem, Options], bool] | None = None


def _after(reductions: tuple[type[Reduction], ...], routes: tuple[Route, ...]) -> Iterator[Route]:
    return (route._replace(reductions=reductions + route.reductions) for route in routes)


def _suits_the_active_set(problem: Problem, options: Options) -> bool:
    if options.trace and not (problem.is_separable and problem.structure.chain is not None):
        return True
    return problem.loss.traits.quadratic_form and problem.n <= SMALL_GLS


def _is_not_convex(problem: Problem, options: Options) -> bool:
    return not problem.loss.traits.convex


def _is_chain(problem: Problem, options: Options) -> bool:
    return pava.suits(problem.structure)


def _has_costly_row(problem: Problem, options: Options) -> bool:
    """Each trial of a row's multiplier would be a whole search, unless the loss is quadratic."""
    has_rows = problem.coupling and problem.coupling.rows and problem.is_separable
    return bool(has_rows and not np.all(problem.terms.has_true_flats))


def _has_no_costly_row(problem: Problem, options: Options) -> bool:
    return not _has_costly_row(problem, options)


def _is_knapsack(problem: Problem, options: Options) -> bool:
    """Whether one row is all that joins the points. Unless the loss is a weighted sum of squares,
    each trial of the row's multiplier is then a search of many rounds."""
    if problem.weight_range[0] == 0:  # a solver leaves such a point anywhere, and not near its y
        return False
    if not (problem.model and problem.loss.traits.has_atoms and problem.model.reading.rows):
        return False
    if problem.structure.network.tails.size:
        return False
    parts = (recognized := Recognize().apply(problem)).coupling
    if not (parts and parts.row and parts.can_be_pooled) or parts.differences or parts.quadratic:
        return False
    return not (recognized.loss.traits.squares and recognized.weight_range[0] > 0)


def _conic_attempt(problem: Problem, options: Options) -> Result:
    """If it gives up within the user's limits, the routes that follow get new work."""
    with suppress(SolverError):
        result = conic.run(problem, options)
        if result.checked().ok or options.budget.is_at_users_limit:
            return replace(result, obstacle=NO_ORDER)
    options.budget.start_afresh()
    raise NotNative(NO_ORDER)


CONIC_ATTEMPT = Method("cvxpy", _conic_attempt, conic.METHOD.needs, asked_as=(), may_give_up=True)

# For a separable loss with a coupling, which is what Recognize makes of a model.
NATIVE = (
    Route(support.METHOD, when=_has_costly_row),
    Route(coupled.STEPS),
    Route(coupled.CUTS),
    Route(coupled.STEPS, (LightenPenalties,)),
    Route(coupled.CUTS, (LightenPenalties,)),
    Route(support.METHOD, when=_has_no_costly_row),
)

ROUTES = (
    Route(levels.METHOD, when=_is_not_convex),
    Route(active_set.METHOD, when=_suits_the_active_set),
    Route(pava.METHOD, when=_is_chain),
    Route(partition.METHOD),
    *_after((EliminateVariables, Recognize), NATIVE),
    Route(CONIC_ATTEMPT, when=_is_knapsack),
    *_after((Recognize,), NATIVE),
    Route(conic.METHOD),
    Route(active_set.METHOD),
)
