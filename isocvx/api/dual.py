"""The dual of any convex problem."""

from typing import Any

from isocvx.api.formulate import problem_of


def dual(problem: Any) -> Any:
    """The Lagrange dual of a continuous, convex CVXPY problem, as a ``cvxpy.Problem``.

    Where strong duality holds, it has the same optimal value. The dual of ``constraints[k]`` is the
    variable ``var_dict[f"duals[{k}]"]``, in its shape, and the sign of its ``dual_value``. A cone
    has one for each argument, such as ``"duals[2][0]"``. Parameters are read at their present
    values. The problem is not changed.

    Parameters
    ----------
    problem : cvxpy.Problem or Formulation

    Examples
    --------
    >>> import cvxpy as cp
    >>> x = cp.Variable(3)
    >>> primal = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, 3, 2])), [cp.diff(x) >= 0])
    >>> found = iso.dual(primal)
    >>> round(float(found.solve()), 4), found.var_dict["duals[0]"].value.round(4).tolist()
    (0.5, [0.0, 1.0])
    """
    import cvxpy as cp

    from isocvx.pipeline.duality.problems import dual_problem

    stated = problem_of(problem)
    return dual_problem(
        stated, is_of_maximum=isinstance(getattr(problem, "objective", None), cp.Maximize)
    )
