"""Each route is in the diagram, and takes some model to Clarabel's optimum."""

import re
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from oracles.problems import minimum

import isocvx as iso
from isocvx.methods import active_set, conic, coupled, levels, partition, pava, support_reduction
from isocvx.pipeline import dispatch, routes
from isocvx.support.errors import NotNative

iso.register()

METHODS = {
    "active_set": active_set.METHOD,
    "levels": levels.METHOD,
    "pava": pava.METHOD,
    "partition": partition.METHOD,
    "conic": conic.METHOD,
    "conic_attempt": routes.CONIC_ATTEMPT,
    "support_reduction": support_reduction.METHOD,
    "steps": coupled.STEPS,
    "cuts": coupled.CUTS,
}
PAGE = (Path(__file__).parents[2] / "docs" / "architecture.md").read_text(encoding="utf-8")
ROWS = re.findall(r"^    (\w)  (.{31})(.{33})(\w+)$", PAGE, re.M)


def drawn(is_native):
    """The label, whether there is a condition, the reductions and the method of each route."""
    for label, when, reductions, method in (row for row in ROWS if row[0].isalpha() == is_native):
        names = re.findall(r"\w+", reductions)
        if method != "NATIVE":
            yield label, bool(when.strip()), names, METHODS[method]
        for inner, is_limited, more, own in drawn(True) if method == "NATIVE" else ():
            yield label + inner, is_limited, names + more, own


def test_the_diagram_is_the_table():
    table = [(bool(r.when), [k.__name__ for k in r.reductions], r.method) for r in routes.ROUTES]
    assert [row[1:] for row in drawn(False)] == table


@pytest.fixture
def taken(monkeypatch):
    """The labels of the routes that gave a result, and in brackets those that gave up."""
    labels = {id(route): row[0] for route, row in zip(routes.ROUTES, drawn(False), strict=True)}
    found, follow = [], dispatch.Plan._follow

    def recorded(plan, route):
        try:
            result = follow(plan, route)
        except (NotNative, iso.InputError):
            found.append(f"({labels[id(route)]})")
            raise
        found.extend([labels[id(route)]] * (result is not None))
        return result

    monkeypatch.setattr(dispatch.Plan, "_follow", recorded)
    return found


Y = np.array([1.0, 4, 2, 3, 7, 5])
x, t = cp.Variable(6), cp.Variable(6)
RISES, SQUARES, DROPS = cp.diff(x) >= 0, cp.sum_squares(x - Y), cp.sum(cp.neg(cp.diff(x)))
MODELS = {
    "4c": (cp.sum(t), [RISES, t >= x - Y, t >= Y - x]),
    "5": (cp.norm1(x - Y) + cp.sum_squares(x), [cp.sum(x) == 9]),
    "6a": (cp.sum(cp.exp(x - Y) - x), [RISES, cp.sum(x) == 20]),
    "6b": (SQUARES + DROPS, [cp.sum(x) == 9]),
    "6c": (cp.norm1(x - Y) + 0.7 * DROPS, []),
    "(6c) 6f": (SQUARES, [cp.diff(x, 2) <= 0]),
    "(6a) 7": (SQUARES + cp.norm(x), [RISES]),
}


@pytest.mark.parametrize("expected", MODELS)
def test_a_model_takes_its_route(expected, taken):
    cost, rules = MODELS[expected]
    problem = cp.Problem(cp.Minimize(cost), rules)
    value = problem.solve(method="isocvx")
    assert (" ".join(taken), problem.status) == (expected, "optimal")
    assert value == pytest.approx(minimum(cost, rules), rel=1e-7)


@pytest.mark.parametrize(
    ("expected", "stated"),
    [
        ("1", {"loss": iso.GLS(np.eye(6))}),
        ("2", {"loss": iso.Huber(100.0)}),
        ("3", {"method": "partition"}),
        ("8", {"x0": np.zeros(6)}),
    ],
)
def test_a_plain_problem_takes_its_route(expected, stated, taken):
    assert iso.solve(Y, **stated).x == pytest.approx([1, 3, 3, 3, 6, 6])
    assert taken == [expected]


@pytest.mark.parametrize(("loss", "route"), [(iso.Squared(), "6d"), (iso.Huber(100.0), "6e")])
def test_a_penalty_that_rounds_the_loss_away_is_lightened(loss, route, taken):
    y = np.random.default_rng(0).normal(size=30)
    fit = iso.solve(y, loss=loss, penalty=lambda x: 1e17 * (x[-1] - x[0]))
    assert (taken[-1], fit.status) == (route, "optimal")
    assert fit.x == pytest.approx(np.full(30, y.mean()), rel=1e-12)


@pytest.mark.parametrize("method", ["auto", "pava", "partition"])
def test_no_optimum_is_proved_and_ends_the_native_routes(method, taken):
    with pytest.raises(iso.InfeasibleError, match="The problem is infeasible"):
        iso.solve(Y, upper=3, constraints=lambda x: [x[0] >= 4], method=method)
    assert taken == ["(6c)", "(7)"][: 1 + (method == "auto")]


def test_a_loss_that_is_not_convex_takes_its_route(taken):
    assert iso.solve(Y, loss=iso.Tukey(1e9)).x == pytest.approx([1, 3, 3, 3, 6, 6])
    assert taken == ["0"]
