"""The dual problem, against the primal as CVXPY solves it."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from oracles.cvxpy_problems import PROBLEMS
from oracles.problems import LOSSES, minimum, random_case

import isocvx as iso

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::RuntimeWarning")


def maximum(dual):
    assert isinstance(dual.objective, cp.Maximize)
    return -minimum(-dual.objective.expr, dual.constraints)


@pytest.mark.parametrize("seed", [1, 4, 22])
@pytest.mark.parametrize("name", [name for name in LOSSES if name != "smooth"])
def test_strong_duality_for_every_loss(name, seed):
    case = random_case(seed, name)
    dual = iso.formulate(case.y, case.order, case.loss, **case.options).dual()
    assert maximum(dual) == pytest.approx(case.optimum(), rel=1e-5, abs=1e-5)
    assert dual.var_dict["multipliers"].shape == (len(case.order.edges),)


def test_a_built_in_loss_has_the_papers_form():
    y, tree = np.array([6.0, 3, 2, 1, 8]), iso.Order.tree([-1, 0, 0, 1, 1])
    dual = iso.formulate(y, tree).dual()
    assert list(dual.var_dict) == ["multipliers"] and not dual.constraints
    dual.var_dict["multipliers"].value = flow = np.array([1.0, 2, 3, 4])
    push = tree.matrix().T @ flow
    assert dual.objective.value == pytest.approx(-push @ y - push @ push / 4)


@pytest.mark.parametrize("penalty", [None, cp.sum_squares])
def test_the_variables_are_laid_out_as_the_solutions_multipliers(penalty):
    y, upper = np.array([[3.0, 1, 5], [-4, 9, 8]]), [[9, 9, 1], [9, np.inf, 9]]
    stated = {"axis": None, "lower": -1, "upper": upper, "penalty": penalty}
    order = iso.Order.grid(y.shape)
    fit, dual = iso.solve(y, order, **stated), iso.formulate(y, order, **stated).dual()
    assert maximum(dual) == pytest.approx(fit.objective)
    for name in ("multipliers", "lower_multipliers", "upper_multipliers"):
        assert_allclose(dual.var_dict[name].value, getattr(fit, name), atol=1e-4)


def test_an_order_with_auxiliaries_has_one_multiplier_for_each_edge():
    order, y = iso.Order.layers(np.repeat([0, 1], 170)), np.cos(np.arange(340.0))
    assert order.structure.network.size > order.n
    for penalty in (None, cp.sum_squares):
        dual = iso.formulate(y, order, penalty=penalty).dual()
        assert dual.var_dict["multipliers"].size == 170**2
    fit = iso.solve(y, order)
    value = iso.formulate(y, order).dual_value(fit.multipliers, edges=fit.edges)
    assert value == pytest.approx(fit.objective)


@pytest.mark.parametrize("name", PROBLEMS)
def test_any_problem_has_a_dual(name):
    primal = PROBLEMS[name]()
    dual = iso.dual(primal)
    assert all(variable.value is None for variable in primal.variables())
    value = primal.solve("CLARABEL")
    value = value if np.isfinite(value) else primal.solution.opt_val  # at the edge of a domain
    assert dual.solve("CLARABEL") == pytest.approx(value, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("sense", [cp.Minimize, cp.Maximize])
def test_each_constraint_has_its_dual_value(sense):
    X, t, u = cp.Variable((2, 3)), cp.Variable(), cp.Variable(4)
    cost = cp.sum_squares(X - np.arange(6).reshape(2, 3)) + (t + 1) ** 2
    cost += cp.sum_squares(u - [0, -3, -1, 4]) - cp.sum(cp.log(X[0, :1] + 9))
    rules = [X[:, 1:] <= 3.5, cp.sum(X) == 7, cp.SOC(t, X[1] - 4), cp.diff(u, 2) <= 0]
    rules += [cp.ExpCone(u[0], t + 1, u[3] + 2), cp.NonNeg(X[0, 0] + 1), X[0, :1] + 9 >= 0]
    rules += [X[:, :2] >> 0, cp.PowCone3D(u[3], t, u[1] - 5, 0.3)]
    primal = cp.Problem(sense(cost if sense is cp.Minimize else -cost), rules)
    dual, tight = iso.dual(primal), {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11}
    assert dual.solve("CLARABEL", **tight) == pytest.approx(primal.solve("CLARABEL", **tight))
    for k, rule in enumerate(rules):
        for part, variable in enumerate(rule.dual_variables):
            name = f"duals[{k}]" + f"[{part}]" * (len(rule.dual_variables) > 1)
            assert_allclose(
                np.ravel(dual.var_dict[name].value), np.ravel(variable.value), atol=3e-3
            )


def test_the_dual_of_a_problem_with_no_optimum():
    x = cp.Variable()
    assert iso.dual(cp.Problem(cp.Minimize(x), [x >= 1, x <= 0])).solve("CLARABEL") == np.inf
    assert iso.dual(cp.Problem(cp.Minimize(x), [x <= 0])).solve("CLARABEL") == -np.inf
    assert iso.dual(cp.Problem(cp.Minimize(3))).solve() == pytest.approx(3)
    assert iso.formulate([4.0]).dual().solve() == 0


def test_what_has_no_dual_is_refused():
    x = cp.Variable(integer=True)
    with pytest.raises(iso.InputError, match="integer"):
        iso.dual(cp.Problem(cp.Minimize(x)))
    with pytest.raises(iso.NotConvexError):
        iso.dual(cp.Problem(cp.Maximize(cp.Variable() ** 2)))
    with pytest.raises(iso.InputError, match="problem is a list"):
        iso.dual([1, 2])
    model = iso.formulate([2, 1], loss=iso.Elementwise(lambda x, y: x**2, lambda x, y: 2 * x))
    with pytest.raises(iso.InputError, match="dual_value"):
        model.dual()
    with pytest.raises(AttributeError, match="no CVXPY expression"):
        model.problem.solve()
