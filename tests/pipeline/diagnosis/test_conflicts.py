"""Conflicts and repairs, against HiGHS and against Clarabel on each subset."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles.differential.duality import is_feasible, least_repair
from oracles.problems import ORDERS
from scipy import sparse

import isocvx as iso
from isocvx.kkt.proof.circuits import is_circuit
from isocvx.methods.conic import farkas

QUICK = settings(max_examples=25, derandomize=True, deadline=None)


def listed(found):
    return {key: entries.tolist() for key, entries in found.conflict.items()}


def total(found):
    return sum(np.abs(amounts).sum() for amounts in found.repair.values())


def assert_irreducible(matrix, limit, is_equality, rows):
    def can_be_met(own):
        return not own.size or is_feasible(matrix[own], limit[own], is_equality[own])

    assert not can_be_met(rows) and all(can_be_met(rows[rows != k]) for k in rows)


@QUICK
@given(st.integers(0, 10**6), st.sampled_from([0, 6]), st.sampled_from([0, 1e7]))
def test_linear_constraints_in_any_units(seed, decades, offset):
    random = np.random.default_rng(seed)
    A, b = random.integers(-2, 3, (12, 4)).astype(float), random.integers(-4, 3, 12).astype(float)
    is_equality, u = np.arange(12) >= 10, cp.Variable(4)
    rows, units = (2.0 ** random.integers(-3 * decades, 3 * decades + 1, k) for k in (12, 4))
    excess = (rows[:, None] * A * units) @ u - rows * (b + offset * A.sum(axis=1))
    rules = [excess[:10] <= 0, excess[10:] == 0]
    found = iso.diagnose(cp.Problem(cp.Minimize(0), rules))
    assert (found.status == "feasible") == is_feasible(A, b, is_equality)
    if found.status == "infeasible":
        own = np.concatenate([10 * key + entries for key, entries in found.conflict.items()])
        assert found.is_irreducible
        assert_irreducible(A, b, is_equality, own)
    if found.status == "infeasible" and not (decades or offset):
        assert total(found) == pytest.approx(least_repair(A, b, is_equality, [False] * 12))
        eased = b + np.r_[found.repair.get(0, np.zeros(10)), found.repair.get(1, np.zeros(2))]
        assert is_feasible(A, eased, is_equality)


@QUICK
@given(st.integers(0, 10**6), st.sampled_from(list(ORDERS)), st.booleans())
def test_bounds_along_any_order(seed, name, has_domain):
    random, n = np.random.default_rng(seed), 12
    order, loss = ORDERS[name](random, n), iso.Bernoulli() if has_domain else None
    lower, upper = random.uniform(-3, 1.1, n), random.uniform(-0.1, 2, n)
    A = np.vstack([-order.matrix().toarray(), -np.eye(n), np.eye(n)])
    b, m = np.r_[np.zeros(len(order.edges)), -lower, upper], len(order.edges)
    hard = np.vstack([-np.eye(n), np.eye(n)]), np.repeat([0, 1] if has_domain else [1e6, 1e6], n)

    def can_be_met(rows):
        limit = np.r_[b[rows], hard[1]]
        return is_feasible(np.vstack([A[rows], hard[0]]), limit, np.zeros(limit.size, bool))

    try:
        iso.solve(np.full(n, 0.5), order, loss, lower=lower, upper=upper)
        assert can_be_met(np.arange(b.size))
    except iso.InfeasibleError as error:
        found, starts = error.diagnosis, {"order": 0, "lower": m, "upper": m + n}
        rows = np.concatenate([starts[key] + own for key, own in found.conflict.items()])
        assert not can_be_met(rows) and all(can_be_met(rows[rows != k]) for k in rows)
        limit = np.r_[b, hard[1]]
        marks = np.zeros(limit.size, bool), np.arange(limit.size) >= b.size
        assert total(found) == pytest.approx(least_repair(np.vstack([A, hard[0]]), limit, *marks))


x, t = cp.Variable(4, name="x"), cp.Variable(2, name="t")
CURVED = {
    "ball": ([cp.norm(x) <= 1, x >= [0.8, -1, 0.8, -1], x <= 9], {0: [0], 1: [0, 2]}),
    "squares": ([cp.square(x) <= 1, x[1] + x[2] >= 3], {0: [1, 2], 1: [0]}),
    "kinks": ([cp.abs(cp.diff(x)) <= 1, x[0] == 0, x[2] >= 3], {0: [0, 1], 1: [0], 2: [0]}),
    "domain": ([cp.log(x) >= -5, x[2] <= -1], {0: [2], 1: [0]}),
    "only a domain": ([cp.sqrt(x) >= -5, x[2] <= -1], {0: [2], 1: [0]}),
    "shape": ([cp.diff(x, 2) <= 0, x[1:] == [0, -1, 0]], {0: [1], 1: [0, 1, 2]}),
    "sums": ([cp.cumsum(x) <= 1, x >= [1, 1, -9, 0]], {0: [1], 1: [0, 1]}),
    "cones": (
        [cp.SOC(t, cp.reshape(x, (2, 2), order="C")), t <= 1, x[3] >= 2],
        {0: [1], 1: [1], 2: [0]},
    ),
    "exponential": (
        [cp.ExpCone(x[:2], np.ones(2), t), x >= [0, 1, 0, 0], t <= 2],
        {0: [1], 1: [1], 2: [1]},
    ),
    "a loop": ([x[k % 4] <= k for k in range(25)] + [x[1] >= 2], {1: [0], 25: [0]}),
    "a constant": ([x >= 0, cp.Constant(1) <= 0], {1: [0]}),
    "an infinite limit": ([x <= [np.inf, 0, np.inf, 5], x >= 1], {0: [1], 1: [1]}),
}


@pytest.mark.parametrize("name", CURVED)
def test_a_conflict_goes_down_to_entries(name):
    rules, expected = CURVED[name]
    found = iso.diagnose(problem := cp.Problem(cp.Minimize(cp.norm1(x)), rules))
    assert (listed(found), found.is_irreducible) == (expected, True)
    assert problem.status is None and x.value is None


def test_repairs_of_curved_constraints_and_cones():
    def diagnosed(name):
        return iso.diagnose(cp.Problem(cp.Minimize(0), CURVED[name][0]))

    assert diagnosed("ball").repair == {0: pytest.approx(0.8 * np.sqrt(2) - 1)}
    assert total(diagnosed("cones")) == pytest.approx(1)
    assert diagnosed("a loop").repair.keys() in ({1}, {25})


def test_the_objectives_domain_and_a_variables_bounds_take_part():
    found = iso.diagnose(cp.Problem(cp.Maximize(cp.sum(cp.log(x))), [x[0] + x[1] <= -1, x <= 4]))
    assert listed(found) == {0: [0]} and found.is_irreducible and "domain" in str(found)
    assert total(found) == pytest.approx(1)
    z = cp.Variable(2, bounds=[0, 1], name="z")
    assert listed(iso.diagnose(cp.Problem(cp.Minimize(0), [z[1] >= 2]))) == {0: [0], "upper": [1]}


def test_no_repair_is_claimed_where_none_helps():
    found = iso.diagnose(cp.Problem(cp.Maximize(cp.sqrt(t[0] - 1) + cp.sqrt(-t[0])), [t <= 5]))
    assert found.status == "infeasible" and not found.conflict and "No repair" in str(found)
    with pytest.raises(iso.SolverError, match="No repair"):
        found.repair  # noqa: B018


def test_a_design_and_a_constraint_that_takes_the_orders_name():
    model = iso.formulate([1, 2], constraints=lambda x: {"order": x[0] >= x[1] + 1})
    assert listed(iso.diagnose(model)) == {"order": [0], "order=": [0]}
    model = iso.formulate([1, 2, 3], design=np.ones(3), constraints=lambda x: [x[2] >= x[1] + 1])
    assert listed(iso.diagnose(model)) == {0: [0], "design": [1, 2]}


@pytest.mark.parametrize("step", [0, 1e-3])
def test_a_long_chain_is_printed_as_a_range(step):
    z = cp.Variable(n := 20_000, name="z")
    rules = [cp.diff(z) >= step, z[5] >= 1, z[-1] <= 0.5 + step * (n - 6), z <= 1e3]
    found = iso.diagnose(cp.Problem(cp.Minimize(cp.sum_squares(z)), rules))
    assert listed(found) == {0: list(range(5, n - 1)), 1: [0], 2: [0]} and found.is_irreducible
    assert "entries 5 to 19998" in str(found) and len(str(found)) < 500


def test_a_wrong_guess_is_no_conflict(monkeypatch):
    monkeypatch.setattr(farkas, "vertices", lambda rows, *_: [np.r_[0, np.ones(rows.shape[0] - 1)]])
    assert iso.diagnose(cp.Problem(cp.Minimize(0), [t >= 1, t <= 2])).status == "feasible"
    found = iso.diagnose(cp.Problem(cp.Minimize(0), [t >= 3, t <= 2]))
    assert listed(found) in ({0: [0], 1: [0]}, {0: [1], 1: [1]}) and found.is_irreducible


def test_what_is_too_large_to_reduce_is_not_called_irreducible(monkeypatch):
    monkeypatch.setattr("isocvx.pipeline.diagnosis.conflicts.MAX_WORK", 0)
    path, other = (
        iso.diagnose(cp.Problem(cp.Minimize(0), CURVED[k][0])) for k in ("kinks", "domain")
    )
    assert path.is_irreducible and not other.is_irreducible and "was not shown" in str(other)


@pytest.mark.parametrize(
    ("rows", "duals", "expected"),
    [
        ([[1, 0], [-1, 1], [0, -1]], [1, 1, 1], True),
        ([[1, 1], [-1, 1], [1, -3]], [1, 2, 1], True),
        ([[1, 0], [-1, 0], [0, 1], [0, -1]], [1, 1, 1, 1], False),
        ([[1, 1], [-1, -1], [1, 2]], [1, 1, 1e-17], False),
        ([[1, 1], [-1, -1], [2, 2]], [1, 1, 0], False),
        ([[1, 1], [-1, -1], [1, 0]], [1, 1, 0], True),
    ],
)
def test_a_circuit_has_one_dependence(rows, duals, expected):
    assert is_circuit(sparse.csr_array(np.array(rows, float)), np.array(duals, float)) == expected


@pytest.mark.parametrize("atom", [cp.sqrt, cp.entr, lambda v: -cp.quad_over_lin(t[1], v)])
def test_a_repair_on_the_edge_of_a_domain(atom):
    found = iso.diagnose(cp.Problem(cp.Minimize(0), [atom(t[0]) >= -5, t[0] <= -100]))
    assert found.repair == {1: pytest.approx(100)}


@pytest.mark.parametrize("seed", range(16))
def test_repaired_bounds_can_be_met(seed):
    lower, upper = np.random.default_rng(seed).uniform([[1], [0]], [[2], [1.2]], (2, 4)).round(2)
    with pytest.raises(iso.InfeasibleError) as caught:
        iso.solve(np.zeros(4), lower=lower, upper=upper)
    repair, free = caught.value.diagnosis.repair, iso.Order.from_edges([], 4)
    order = free if "order" in repair else None
    eased = {"lower": lower - repair.get("lower", 0), "upper": upper + repair.get("upper", 0)}
    fit = iso.solve(np.zeros(4), order, **eased)
    assert np.all((eased["lower"] <= fit.x) & (fit.x <= eased["upper"]))


@pytest.mark.parametrize(("cap", "keys"), [(1, {0, 1, "order"}), (-1, {1})])
def test_a_long_path_beside_a_domain(cap, keys):
    stated = {"loss": iso.Poisson(), "constraints": lambda x: [x[0] >= 2, x[-1] <= cap]}
    found = iso.diagnose(iso.formulate(np.ones(5000), **stated))
    assert found.conflict.keys() == keys and found.is_irreducible
