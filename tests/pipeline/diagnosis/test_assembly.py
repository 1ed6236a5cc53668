"""Statuses, rays, errors, and the words and pictures of a diagnosis."""

import copy
import pickle
import pickletools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import isocvx as iso


def clash(x):
    return {"lo": x[0] >= 2, "hi": x[-1] <= 1, "ok": x[1] <= 9}


def error_of(call, kind=iso.InfeasibleError):
    with pytest.raises(kind) as caught:
        call()
    return caught.value


@pytest.mark.parametrize("n", [3, 1500])
@pytest.mark.parametrize("method", ["auto", "cvxpy", "partition"])
def test_the_error_names_the_constraints_at_fault(method, n):
    error = error_of(lambda: iso.solve(np.arange(n), constraints=clash, method=method))
    assert all(word in str(error) for word in ("'lo'", "'hi'", "the order")) and "'ok'" not in str(
        error
    )
    conflict = {key: own.tolist() for key, own in error.diagnosis.conflict.items()}
    assert conflict == {"lo": [0], "hi": [0], "order": list(range(n - 1))}
    assert sum(error.diagnosis.repair.values()) == pytest.approx(1)


def test_the_repair_waits_until_it_is_used_and_sees_the_problem_as_it_was(monkeypatch):
    floor, bound = cp.Parameter(value=2.0), np.array([9.0, 9, 1])
    with monkeypatch.context() as patch:
        patch.setattr("isocvx.pipeline.diagnosis.assembly.least_repair", None)
        error = error_of(
            lambda: iso.solve([1, 3, 2], upper=bound, constraints=lambda x: [x[0] >= floor])
        )
    floor.value, bound[2] = 7.0, -5
    assert sum(map(np.sum, error.diagnosis.repair.values())) == pytest.approx(1)


def test_the_repair_of_bounds_meets_the_other_constraints_too():
    stated = {"lower": [2, 0], "upper": [9, 1], "constraints": lambda x: [x[1] >= 4]}
    repair = error_of(lambda: iso.solve([1, 2], **stated)).diagnosis.repair
    assert sum(map(np.sum, repair.values())) == pytest.approx(3)


LINEAR = iso.Separable(lambda x, y: cp.multiply(y, x))
ERRORS = {
    "constraints": lambda: iso.solve(
        [1, 3, 2], loss=iso.Separable(lambda x, y: (x - y) ** 2), constraints=clash
    ),
    "bounds": lambda: iso.solve(pd.Series([1, 2], ["a", "b"]), lower=[2, 0], upper=[9, 1]),
    "a pole": lambda: iso.solve([1, 2], loss=iso.Poisson(), upper=[9, 0]),
    "exact": lambda: iso.exact([1, 2], lower=["1/3", 0], upper=[9, "0.333333333333333333333"]),
    "gpava": lambda: iso.gpava([2, 1], [1, 2], lower=[0, 2], upper=[1, 9]),
    "unimodal": lambda: iso.unimodal([1, 3, 2], lower=[2, 0, 3], upper=[9, 1, 9]),
    "a slope": lambda: iso.estimators.IsotonicRegression(min_slope=2, y_min=0, y_max=1).fit(
        [1, 2], [1, 3]
    ),
    "a sweep": lambda: iso.formulate([1, 3, 2], constraints=clash).solve(),
    "cuts": lambda: iso.solve([1, 1, -1], loss=LINEAR, lower=0),
    "the active set": lambda: iso.solve([1, 1, -1], loss=LINEAR, lower=0, method="active_set"),
    "a penalty": lambda: iso.solve([1, 3, 2], loss=iso.Absolute(), penalty=lambda x: -3 * x[2]),
}


@pytest.mark.parametrize("name", ERRORS)
def test_every_error_carries_a_diagnosis_and_is_picklable(name):
    error = error_of(ERRORS[name], (iso.InfeasibleError, iso.UnboundedError))
    stored, found = pickle.dumps(error), error.diagnosis
    own = pickle.dumps(error.__reduce__())  # Dask makes pickles of errors hold tracebacks too
    texts = {text for _, text, _ in pickletools.genops(own) if isinstance(text, str)}
    assert {text for text in texts if text.startswith("isocvx")} == {"isocvx"}
    for twin in (pickle.loads(stored), copy.deepcopy(error)):
        assert (type(twin), str(twin), str(twin.diagnosis)) == (type(error), str(error), str(found))
    if isinstance(error, iso.UnboundedError):
        assert_allclose(found.ray["x"], [0, 0, 1])
        assert "x[2]" in str(error) and not found.conflict and not found.repair
    else:
        assert found.conflict and found.is_irreducible and not found.ray


def test_an_error_that_a_user_raises_has_none():
    assert pickle.loads(pickle.dumps(iso.InfeasibleError("mine"))).diagnosis is None


@pytest.mark.parametrize("gain", [lambda a: a, cp.log, cp.sqrt])
@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_ray_moves_only_what_it_must(gain, unit):
    a, b = cp.Variable((1, 2), name="a"), cp.Variable(nonneg=True, name="b")
    found = iso.diagnose(
        cp.Problem(cp.Maximize(gain(a[0, 0])), [unit * a[0, 0] <= a[0, 1], b >= 1])
    )
    assert found.status == "unbounded" and found.ray["b"] == 0
    assert_allclose(found.ray["a"], [[1 / unit, 1]])
    assert "a[0, 0], a[0, 1] rise" in str(found)


def test_feasible_problems():
    t = cp.Variable()
    for problem in (
        iso.formulate([2, 1]),
        cp.Problem(cp.Minimize(cp.inv_pos(t))),
        cp.Problem(cp.Minimize(1)),
    ):
        found = iso.diagnose(problem)
        assert found.status == "feasible" and not (found.conflict or found.repair or found.ray)
    with pytest.raises(iso.InputError, match="no conflict"):
        found.plot()
    with pytest.raises(iso.InputError, match="problem is a Solution"):
        iso.diagnose(iso.solve([1]))


def test_labels_stay_text():
    y = pd.Series([1, 3, 2], ["<b>", "$a$", "c_1"])
    found = iso.diagnose(iso.formulate(y, constraints=clash))
    assert "x[0] ('<b>') <= x[1] ('$a$') <= x[2] ('c_1')" in str(found)
    assert "&lt;b&gt;" in found._repr_html_() and "'<b>" not in found._repr_html_()
    texts = [own.get_text() for own in found.plot().texts]
    assert texts == ["<b>\nlo: x >= 2", "$a$", "c_1\nhi: x <= 1"]
    pyplot.close("all")


def test_a_long_conflict_is_drawn_short():
    error = error_of(
        lambda: iso.solve(np.zeros(900), lower=np.eye(1, 900)[0], upper=np.r_[[2] * 899, 0.5])
    )
    ax = iso.plot.hasse(pickle.loads(pickle.dumps(error.diagnosis)))
    assert "897 edges" in [own.get_text() for own in ax.texts] and len(ax.patches) == 3
    pyplot.close("all")


def test_messages_blame_no_more_than_they_must():
    rules = {"constraints": lambda x: {"a": cp.abs(x[1]) <= -1, "b": x[0] >= 5}}
    for call in (iso.solve, iso.cross_check):
        message = str(error_of(lambda call=call: call([1, 3, 2], **rules)))
        assert "'a'" in message and "'b'" not in message
    upper, rules = [[9, 9], [9, 0], [9, 9]], {"constraints": lambda x: [x[0] >= 1]}
    assert "slice 1" in str(error_of(lambda: iso.solve(np.eye(3, 2), upper=upper, axis=1, **rules)))


def test_an_order_with_auxiliaries():
    order = iso.Order.layers(np.repeat([0, 1], 150))
    error = error_of(lambda: iso.solve(np.zeros(300), order, constraints=clash))
    (row,) = error.diagnosis.conflict["order"]
    assert "'lo'" in str(error) and list(order.edges[row]) == [0, 299]
