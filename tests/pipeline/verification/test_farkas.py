"""Certificates of infeasibility that solvers leave in a problem."""

import cvxpy as cp
import numpy as np
import pytest

import isocvx as iso

iso.register()
x, z = cp.Variable(3), cp.Variable(3, bounds=[np.array([2, 0, 0]), np.array([9, 9, 1])])
RULES = {
    "linear": lambda: [cp.diff(x) >= 0, x[0] >= 2, x[2] == 1, x[1] <= 1e6],
    "curved": lambda: [cp.norm(x) <= 1, cp.sum(x) >= 3, cp.exp(x) <= 9],
    "exponential": lambda: [cp.ExpCone(x[:2], np.ones(2), x[1:]), x[0] >= 1, x[2] <= 2],
    "cones": lambda: [cp.SOC(x[0], x[1:]), x[0] <= 1, x[2] >= 2],
    "a loop": lambda: [x[k % 3] <= k for k in range(25)] + [x[1] >= 2],
    "bounds": lambda: [cp.diff(z) >= 0],
    "a shape": lambda: [cp.diff(w := cp.Variable(4), 2) <= 0, w[1:] == [0, -1, 0]],
}


def solved(name, **how):
    (problem := cp.Problem(cp.Minimize(0), RULES[name]())).solve(**how or {"method": "isocvx"})
    assert problem.status == "infeasible"
    return problem


@pytest.mark.parametrize("how", [{}, {"solver": "CLARABEL"}], ids=["ours", "clarabel"])
@pytest.mark.parametrize("name", RULES)
def test_a_true_certificate_passes(name, how):
    if (problem := solved(name, **how)).constraints[0].dual_variables[0].value is None:
        pytest.skip("This version of CVXPY keeps no certificate.")
    report = iso.verify_cvxpy(problem, tol=1e-4 if how else 1e-6)
    assert report.ok and report.is_of_infeasibility and "infeasible" in str(report)


@pytest.mark.parametrize(
    ("duals", "condition"),
    [
        ([[1, 1], 1, 1, 0], None),
        ([[1e9, 1e9], 1e9, 1e9, 0], None),
        ([[1, 1], 1.001, 1, 0], "stationarity"),
        ([[1, 0], 1, 1, 0], "stationarity"),
        ([[-1, -1], -1, -1, 0], "dual_feasibility"),
        ([[0, 0], 0, 0, 0], "complementarity"),
        ([[1, 0], 1, 0, 1], "stationarity"),
    ],
)
def test_a_spoiled_certificate_fails(duals, condition):
    problem = solved("linear")
    for rule, dual in zip(problem.constraints, duals, strict=True):
        rule.dual_variables[0].value = np.array(dual, float)
    report = iso.verify_cvxpy(problem)
    assert [name for name, own in report.residuals.items() if own > 1e-6] == [condition] * bool(
        condition
    )


def test_duals_that_add_up_to_zero_show_nothing():
    problem = cp.Problem(cp.Minimize(0), [x >= [1, 1, 0], x <= [1, 0, 0]])
    problem.solve(method="isocvx")
    for rule in problem.constraints:
        rule.dual_variables[0].value = np.array([1.0, 0, 0])
    assert not iso.verify_cvxpy(problem).ok


def test_a_feasible_problem_has_none():
    cap = cp.Parameter(value=0.0)
    (problem := cp.Problem(cp.Minimize(0), [x >= 1, x <= cap])).solve(method="isocvx")
    cap.value = 1.0
    assert "feasible point" in str(iso.verify_cvxpy(problem).witness)
    problem.constraints[0].dual_variables[0].value = None
    with pytest.raises(iso.InputError, match="left no certificate"):
        iso.verify_cvxpy(problem)


def test_rows_of_many_scales_and_the_size_of_an_error():
    t, rows = cp.Variable(), np.array([-1e4, 200, 1e-4, 1e-4])
    problem = cp.Problem(cp.Minimize(0), [rows * t <= np.array([-3e4, -200, -3e-4, 1e-4])])
    problem.solve(method="isocvx")
    assert iso.verify_cvxpy(problem).ok
    (problem := cp.Problem(cp.Minimize(0), [t >= 2, t <= 1])).solve(method="isocvx")
    for rule, dual in zip(problem.constraints, (1, 1 + 1e-5), strict=True):
        rule.dual_variables[0].value = dual
    assert iso.verify_cvxpy(problem).stationarity == pytest.approx(5e-6, rel=1e-2)
