"""The steps of exact and gpava, and how fractions are read and shown."""

import pickle
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose
from oracles.problems import random_case

import isocvx as iso

EXACT = ["squared", "absolute", "quantile", "expectile", "huber", "silf", "chebyshev"]


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.sampled_from(EXACT), st.sampled_from([None, "chain", "ties"]))
def test_a_trace_ends_at_the_fit(seed, name, order):
    case = random_case(seed, name, order)
    stated = case.y, case.order, case.loss
    plain, fit = iso.exact(*stated, **case.options), iso.exact(*stated, **case.options, trace=True)
    assert plain.trace is None and fit.objective == plain.objective == fit.trace[-1].objective
    assert np.array_equal(fit.x, plain.x) and np.array_equal(fit.x, fit.trace[-1].x)
    assert all(type(value) is Fraction for step in fit.trace for value in step.x.flat)


def test_the_steps_are_those_of_pava_in_floats():
    y, w = [5, 1, 4, 2, 0, 7], [1, 2, 1, 3, 1, 1]
    ours, theirs = (solve(y, weights=w, trace=True).trace for solve in (iso.exact, iso.solve))
    assert [(s.action, s.edge) for s in ours] == [(s.action, s.edge) for s in theirs]
    for exact, rough in zip(ours, theirs, strict=True):
        assert_allclose(
            np.r_[exact.x, exact.multipliers].astype(float), np.r_[rough.x, rough.multipliers]
        )
    assert "pool them at 7/3" in str(ours) and "<table>" in ours._repr_html_()


def test_gls_descends():
    fit = iso.exact([3, 0, 1], loss=iso.GLS([[2, "1/2", 0], ["1/2", 1, 0], [0, 0, 1]]), trace=True)
    values = [step.objective for step in fit.trace]
    assert values == sorted(values, reverse=True) and values[0] > values[-1] == fit.objective


@pytest.mark.parametrize("held", [list, tuple, np.array, pd.Series, lambda v: dict(enumerate(v))])
def test_numbers_may_be_text(held):
    fit = iso.exact(
        held(["11/3", "1", "0.5"]), weights=held(["1/2", "1", "1"]), upper="inf", lower="-1/7"
    )
    assert list(fit.x) == [Fraction(4, 3)] * 3
    assert iso.verify(held(["4/3"] * 3), ["11/3", 1, 0.5], weights=[0.5, 1, 1], exact=True).ok
    assert list(iso.exact([3, 2, 1], loss=iso.Quantile("1/3")).x) == [1, 1, 1]


@pytest.mark.parametrize("text", ["1/0", "one", "", "1e-99999999", "1e999"])
def test_other_text_is_refused(text):
    with pytest.raises(iso.InputError, match=r"y\[1\] is"):
        iso.exact([1, text])


def test_very_long_fractions_are_shortened():
    third = Fraction(10**5000 + 1, 3 * 10**5000)
    fit = iso.exact([third, 0], trace=True)
    assert fit.x[0] == third / 2
    report = iso.verify([third, 0], [third, 0], exact=True)
    for shown in (fit, fit.x, fit.trace, report):
        assert "~0." in str(shown) and len(str(shown)) < 600


def test_plots_take_exact_solutions():
    tree = iso.Order.tree([-1, 0, 0])
    chain, other = iso.exact([1, 0, 0], trace=True), iso.exact([4, 0, 1], tree, trace=True)
    texts = "\n".join(own.get_text() for own in pickle.loads(pickle.dumps(other)).plot().texts)
    assert "x = 5/3" in texts and "λ=10/3" in texts
    for draw in (iso.plot.steps, iso.plot.cusum, iso.plot.kkt, iso.plot.hasse):
        assert draw(chain).has_data()
    assert iso.plot.compare([chain, iso.solve([1, 0, 0])]).has_data()
    assert iso.plot.grid(iso.exact([[2, 1], [0, 3]], iso.Order.grid((2, 2)))).has_data()
    assert [len(iso.plot.storyboard(run)) for run in (chain, other)] == [3, 2]
    stored = iso.ExactSolution(*(getattr(other, name) for name in list(vars(other))[:7]))
    assert stored.plot().has_data()
    pyplot.close("all")


@pytest.mark.parametrize("ties", ["primary", "secondary", "tertiary"])
@pytest.mark.parametrize(
    "y", [[5, 1, 4, 2, 0], [[5, 6], [1], [4, 4, 1], [2], [0]]], ids=["single", "repeats"]
)
@pytest.mark.parametrize(
    "options",
    [{}, {"groups": [0, 1, 0, 1, 0]}, {"solver": lambda y, w: np.average(y, weights=w)}],
    ids=["plain", "groups", "solver"],
)
def test_gpava_has_a_trace_by_rows(ties, y, options):
    z = [1, 3, 1, 2, 4]
    fit = iso.gpava(z, y, ties=ties, trace=True, **options)
    assert iso.gpava(z, y, ties=ties, **options).trace is None
    assert_allclose(
        [fit.x, fit.trace[-1].x],
        [iso.gpava(z, y, ties=ties).x if "groups" not in options else fit.x] * 2,
    )
    for step in fit.trace:
        assert step.multipliers is None or len(step.multipliers) == len(fit.edges)
        assert max(step.edge or [0]) < 5
    assert iso.plot.frame(fit, -1).has_data()
    pyplot.close("all")


def test_a_trace_is_a_tuple_that_shows_as_a_table():
    trace = iso.solve(pd.Series(np.arange(80.0)[::-1], ["<i>"] * 80), trace=True).trace
    assert isinstance(trace, tuple) and type(pickle.loads(pickle.dumps(trace))) is tuple
    assert len(str(trace).splitlines()) == 52 and "<i>" not in trace._repr_html_()
