"""Why a model has no optimum."""

from typing import Any

from isocvx.api.formulate import problem_of
from isocvx.results.diagnosis import Diagnosis
from isocvx.support.errors import NoOptimumError


def diagnose(problem: Any) -> Diagnosis:
    """Say whether a problem is feasible, infeasible or unbounded, and why.

    An infeasible problem gets an irreducible set of constraints that contradict each other, and
    the least repair. An unbounded one gets a ray. The problem is not changed.

    Parameters
    ----------
    problem : cvxpy.Problem or Formulation
        It must be continuous, and convex by CVXPY's rules.

    Returns
    -------
    Diagnosis

    Raises
    ------
    SolverError
        If no certificate of any of the three passes the check.

    Examples
    --------
    >>> model = iso.formulate([1, 3, 2], constraints=lambda x: {"lo": x[0] >= 2, "hi": x[2] <= 1})
    >>> found = iso.diagnose(model)
    >>> found.status, {key: entries.tolist() for key, entries in found.conflict.items()}
    ('infeasible', {'lo': [0], 'hi': [0], 'order': [0, 1]})
    """
    from isocvx.pipeline.diagnosis import assembly  # it loads SciPy

    try:
        stated = problem_of(problem)
    except NoOptimumError as error:  # a parameter has moved the loss's domain past a bound
        return assembly.of_error(error)
    return assembly.of_problem(stated)


def _of_error(error: NoOptimumError) -> Diagnosis:
    from isocvx.pipeline.diagnosis import assembly

    return assembly.of_error(error)


NoOptimumError.diagnose = _of_error
