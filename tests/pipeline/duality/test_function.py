"""The dual function, against CVXPY's least of the Lagrangian and against formulas."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.problems import LOSSES, minimum, random_case

import isocvx as iso

NAMES = [name for name in LOSSES if name != "smooth"]


def model_of(case):
    return iso.formulate(case.y, case.order, case.loss, **case.options)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(NAMES))
def test_it_meets_the_optimum_at_the_solutions_multipliers(seed, name):
    case = random_case(seed, name)
    fit, model = case.solve(), model_of(case)
    unit = fit.x if name == "gamma" else np.ones(fit.x.size)
    flow, expected = fit.multipliers * unit[fit.edges[:, 0]], pytest.approx(fit.objective, abs=1e-8)
    bounds = {k: getattr(fit, k) * unit for k in ("lower_multipliers", "upper_multipliers")}
    assert model.dual_value(flow) == expected
    assert model.dual_value(flow, **bounds) == expected
    assert model.dual_value(flow / 2) <= fit.objective + 1e-8


@pytest.mark.parametrize("name", NAMES)
def test_it_is_the_least_of_the_lagrangian(name):
    case = random_case(7, name, "dag", n=6)
    case.options.pop("lower", 0), case.options.pop("upper", 0)
    fit, x = case.solve(), cp.Variable(6)
    flow = 0.4 * fit.multipliers * (fit.x[fit.edges[:, 0]] if name == "gamma" else 1)
    rules = {"poisson": [x >= 0], "bernoulli": [x >= 0, x <= 1]}.get(name, [])
    least = minimum(case.objective(x) - flow @ (case.order.matrix() @ x), rules)
    assert model_of(case).dual_value(flow) == pytest.approx(least, abs=1e-6)


@pytest.mark.parametrize(
    ("loss", "end", "value"),
    [
        (iso.Absolute(), 1, 2),
        (iso.Huber(0.3), 0.3, 0.51),
        (iso.Quantile(0.1), 0.1, 0.2),
        (iso.SmoothAbsolute(1.0), 1, 2),
        (iso.Chebyshev(), 0.5, 1),
        (iso.Separable(lambda x, y: cp.abs(x - y)), 1, 2),
        (
            iso.Elementwise(
                lambda x, y: np.hypot(x - y, 1), lambda x, y: (x - y) / np.hypot(x - y, 1)
            ),
            1,
            2,
        ),
        (iso.Objective(lambda x: cp.norm1(x - [3, 1])), 1, 2),
    ],
    ids=str,
)
def test_only_more_than_a_rounding_leaves_the_domain(loss, end, value):
    model = iso.formulate([3, 1], loss=loss)
    for share in (1, 1 + 4e-16, 1 + 1e-13):
        assert model.dual_value([end * share]) == pytest.approx(value, abs=1e-6)
    assert model.dual_value([end * (1 + 1e-6)]) == model.dual_value([-1e-3]) == -np.inf


def test_an_open_end_is_outside_the_domain():
    assert iso.formulate([3, 1], loss=iso.Poisson()).dual_value([1]) == -np.inf
    assert iso.formulate([3, 0], loss=iso.Poisson()).dual_value([1]) == pytest.approx(
        3 - 3 * np.log(1.5)
    )
    assert iso.formulate([2, 1], loss=iso.Gamma()).dual_value([1]) == pytest.approx(2)
    falling = {"order": iso.Order.from_edges([], 1), "lower": 1}
    for term, least in (
        (cp.inv_pos, 0),
        (lambda x: -cp.log(x), -np.inf),
        (lambda x: cp.exp(-x), 0),
    ):
        model = iso.formulate([1], loss=iso.Separable(lambda x, y, f=term: f(x)), **falling)
        assert model.dual_value([]) == pytest.approx(least, abs=1e-12)


@pytest.mark.parametrize(("offset", "scale"), [(1e9, 1), (0, 1e-12), (0, 1e12)])
@pytest.mark.parametrize("loss", [iso.Squared(), iso.Absolute(), iso.Chebyshev()], ids=str)
def test_raw_units(loss, offset, scale):
    random = np.random.default_rng(0)
    y, w = offset + scale * random.normal(size=3000), 10 ** random.uniform(-4, 4, 3000)
    fit = iso.solve(y, loss=loss, weights=w)
    value = iso.formulate(y, loss=loss, weights=w).dual_value(fit.multipliers)
    assert value == pytest.approx(fit.objective, rel=1e-6, abs=0)


def test_constraints_stay_unless_they_have_duals():
    stated = {"constraints": lambda x: {"total": cp.sum(x) == 3, "cap": x <= 9}}
    model, fit = iso.formulate([1, 3, 2], **stated), iso.solve([1, 3, 2], **stated)
    assert model.dual_value([0, 0]) == pytest.approx(3)
    assert model.dual_value([0, 0], duals={"total": 1}) == pytest.approx(3 - 3 / 4)
    assert model.dual_value(fit.multipliers, duals=fit.duals) == pytest.approx(fit.objective)
    assert model.dual_value([0, 0], duals={"cap": [0, -1, 0]}) == -np.inf


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"multipliers": [1]}, "there are 2 edges"),
        ({"multipliers": None}, "multipliers is None"),
        ({"multipliers": [0, np.nan]}, r"multipliers\[1\] is NaN"),
        ({"multipliers": [0, 0], "duals": {"a": 1}}, r"duals\['a'\] is given"),
    ],
)
def test_bad_multipliers(arguments, words):
    with pytest.raises(iso.InputError, match=words):
        iso.formulate([1, 3, 2]).dual_value(**arguments)


def test_the_domain_does_not_depend_on_other_scales():
    assert iso.formulate([1e-10, 0], loss=iso.Huber(1)).dual_value([1]) == pytest.approx(-1)
    assert iso.formulate([3, 1], loss=iso.Huber(1e10)).dual_value([1e10]) == pytest.approx(-1e20)
    apart, w = iso.Order.from_edges([(0, 1), (2, 3)]), [1e9, 1e9, 1e-9, 1e-9]
    model = iso.formulate([1e-9, 0, 1e9, 0], apart, iso.Absolute(), weights=w)
    assert model.dual_value([1e9, 1e-7]) == -np.inf


def test_a_derivative_that_overflows_far_out():
    logistic = iso.Elementwise(
        lambda x, y: np.logaddexp(0, x) - y * x, lambda x, y: np.exp(x) / (1 + np.exp(x)) - y
    )
    model = iso.formulate([0.1, 0.9], loss=logistic, increasing=False)
    assert model.dual_value([0.4]) == pytest.approx(2 * np.log(2))
    assert model.dual_value([0.95]) == -np.inf
