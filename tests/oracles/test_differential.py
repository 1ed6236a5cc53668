"""A quick slice of the differential tester. ``.ci/differential`` runs many more seeds."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

import isocvx as iso
from oracles.differential import models, programs, robust
from oracles.differential.checks import UNSOLVED, check
from oracles.differential.oracles import TIGHT
from oracles.differential.program_cases import Program, draw
from oracles.differential.program_spelling import Spelt


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_no_false_verdict(first):
    outcomes = [check(seed) for seed in range(first, first + 20)]
    assert not [(o.seed, o.faults) for o in outcomes if o.faults]
    assert not [o.seed for o in outcomes if o.is_well_scaled and o.unsolved]


def test_no_false_verdict_on_whole_problems():
    outcomes = [models.check(seed) for seed in range(4, 200, 15)]
    assert not [(o.seed, o.faults, o.unsolved) for o in outcomes if o.faults or o.unsolved]


def test_no_false_verdict_on_robust_fits():
    outcomes = [robust.check(seed) for seed in range(2, 400, 10)]
    assert not [(o.seed, o.faults, o.unsolved) for o in outcomes if o.faults or o.unsolved]


@pytest.mark.parametrize("seed", [1588, 3255])
def test_heavy_penalties_hide_no_imbalance(seed):
    assert not check(seed).faults


@pytest.mark.parametrize("first", range(3, 500, 125))
def test_no_false_verdict_on_programs(first):
    outcomes = [programs.check(seed) for seed in range(first, first + 125, 5)]
    assert not [(o.seed, o.faults) for o in outcomes if o.faults]
    assert not [o.seed for o in outcomes if o.is_well_scaled and o.unsolved]


@pytest.mark.parametrize("seed", [483, 2333, 913, 3538, 1495, 5647])
def test_far_optima_and_falls_in_raw_units_get_a_verdict(seed):
    outcome = (programs.check if seed % 5 == 3 else check)(seed)
    assert not outcome.faults and not outcome.unsolved


@pytest.mark.parametrize("status", [*UNSOLVED, "SolverError"])
@pytest.mark.parametrize("run", [check, models.check, programs.check])
def test_no_verdict_is_no_fault(monkeypatch, run, status):
    def give_up(problem):
        if status == "SolverError":
            raise iso.SolverError("The solver failed.")
        problem._status = status
        problem._solution = cp.reductions.Solution(status, None, {}, {}, {"isocvx": None})

    monkeypatch.setitem(cp.Problem.REGISTERED_SOLVE_METHODS, "isocvx", give_up)
    outcome = run(6)
    assert outcome.unsolved and not outcome.faults


def test_fractions_agree_with_highs_and_clarabel_on_the_spelt_programs():
    seen = set()
    for seed in range(300):
        if not (p := draw(seed)).is_well_scaled:
            continue
        truth, spelt = p.truth(), Spelt(p, seed)
        spelt.problem.solve(**{"solver": "CLARABEL", **TIGHT} if len(p.F) else {"solver": "HIGHS"})
        assert spelt.problem.status == truth.status, seed
        seen.add(truth.status)
        if truth.status == "optimal":
            assert spelt.value() == pytest.approx(float(truth.value), rel=1e-7, abs=1e-7), seed
            slope = 2 * p.F.T @ (p.F @ spelt.x() - p.g) + p.c + p.A.T @ spelt.duals()
            is_free = ~p.A[spelt.is_attribute].any(axis=0)
            assert np.abs(slope[is_free]).max(initial=0) < 1e-6, seed
    assert seen == {"optimal", "infeasible", "unbounded"}


def rounded(truth):
    duals = truth.duals.astype(float)
    return truth.x.astype(float), duals, float(truth.value), np.zeros(len(duals), bool)


def test_the_exact_optimum_passes_once_it_is_rounded():
    for seed in range(150):
        if (truth := (p := draw(seed)).truth()).status == "optimal":
            assert not programs.faults(p, truth, "optimal", *rounded(truth)), seed


def linear(c, A, b, *traits, equalities=()):
    n, m = len(c), len(b)
    marks = np.isin(np.arange(m), equalities), np.zeros(m, bool), np.zeros(n, bool)
    arrays = (np.array(values, float) for values in (c, A, b))
    return Program(np.zeros((0, n)), np.zeros(0), *arrays, *marks, np.ones(n), traits)


def faults_of(p, status, x=None, duals=None, value=None):
    if status != "optimal":
        return programs.faults(p, p.truth(), status)
    x, duals = np.array(x, float), np.array(duals, float)
    value = p.c @ x if value is None else value
    return programs.faults(p, p.truth(), status, x, duals, value, np.zeros(len(duals), bool))


@pytest.mark.parametrize(
    ("x", "duals", "value", "words"),
    [
        ([1 - 1e-12, 1], [1, 1, 0], None, "row 0 is broken"),
        ([1, 1], [1, 1, -1e-30], None, "a dual is"),
        ([1, 1], [1, 1 + 1e-11, 0], None, "leave a slope"),
        ([1, 1], [2, 2, 1], None, "leave a slope"),
        ([1, 1], [1, 1, 0], 2 + 1e-11, "the objective reads"),
        ([1, 1 + 1e-10], [1, 1, 0], None, "x has the value"),
    ],
)
def test_a_spoiled_optimum_is_a_fault(x, duals, value, words):
    p = linear([1, 1], [[-1, 0], [0, -1], [1, 1]], [-1, -1, 1e15], "far")
    assert not faults_of(p, "optimal", [1, 1], [1, 1, 0])
    assert words in "; ".join(faults_of(p, "optimal", x, duals, value))


def test_a_row_whose_terms_vanish_is_measured_by_connected_unknowns():
    p = linear([1, 1, 1], [[-1, 0, 0], [-1, -1, 0], [0, 0, -1]], [0, -1, -1e12])
    assert not faults_of(p, "optimal", [-1e-15, 1, 1e12], [0, 1, 1])
    assert faults_of(p, "optimal", [-1e-13, 1 + 1e-13, 1e12], [0, 1, 1])


@pytest.mark.parametrize(("gap", "is_fault"), [(0.01, True), (1e-9, True), (2e-16, False)])
@pytest.mark.parametrize("far", [1e9, 1e15])
def test_a_far_bound_excuses_no_contradiction(far, gap, is_fault):
    p = linear([-1, 0], [[-1, 1], [1, -1], [1, 0]], [-1, 1 - gap, far], "far")
    assert p.truth().status == "infeasible"
    assert bool(faults_of(p, "optimal", [far, far - 1], [0, 0, 1])) == is_fault


@pytest.mark.parametrize(("d", "is_fault"), [(2.0**-33, True), (2.0**-51, False)])
def test_only_the_last_digits_excuse_a_wrong_status(d, is_fault):
    wedge = linear([1, 0], [[1, -1], [-1 - d, 1], [-1, 0]], [0, -100 * d, 0])
    assert wedge.truth().value == 100
    assert bool(faults_of(wedge, "infeasible")) == is_fault
    fall, rise = (linear([-1, 1 + s], [[1, -1], [-1, 0]], [0, 0]) for s in (-d, d))
    assert (fall.truth().status, rise.truth().status) == ("unbounded", "optimal")
    assert bool(faults_of(fall, "optimal", [0, 0], [1, 0])) == is_fault
    assert bool(faults_of(rise, "unbounded")) == is_fault


def test_an_equality_does_not_contradict_itself():
    assert faults_of(linear([1, 1], [[1, 1]], [1], equalities=[0]), "infeasible")


def test_only_dust_may_become_zero():
    p = linear([1], [[-1], [1]], [-2e-16, 0])
    assert faults_of(p, "optimal", [0], [1, 0])
    assert not faults_of(replace(p, is_dust_row=np.array([True, False])), "optimal", [0], [1, 0])
