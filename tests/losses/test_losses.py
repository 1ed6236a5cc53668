"""Each built-in loss against its formula."""

import cvxpy as cp
import numpy as np
import pytest
from oracles.robust import ROBUST
from scipy import sparse, special

import isocvx as iso

X, Y, W = np.array([0.2, 0.9, 0.5, 0.4]), np.array([0.7, 0.1, 0.5, 0.95]), np.array([1, 2, 0.5, 3])
R = Y - X
MATRIX = np.eye(4) + 0.5
FORMULAS = {
    "squared": (iso.Squared(), (), W @ R**2),
    "absolute": (iso.Absolute(), (), W @ abs(R)),
    "lp": (iso.Lp(1.0004), (1.0004,), W @ abs(R) ** 1.0004),
    "quantile": (iso.Quantile(0.3), (0.3,), W @ np.where(R > 0, 0.3 * R, -0.7 * R)),
    "expectile": (iso.Expectile(0.3), (0.3,), W @ (np.where(R > 0, 0.3, 0.7) * R**2)),
    "huber": (iso.Huber(0.52), (0.52,), W @ special.huber(0.52, R)),
    "silf": (iso.SILF(0.5, 0.5), (0.5, 0.5), W @ [0.25**2, 0.3, 0, 0.3**2]),
    "smooth_absolute": (iso.SmoothAbsolute(0.1), (0.1,), W @ np.sqrt(R**2 + 0.1)),
    "poisson": (iso.Poisson(), (), W @ (X - Y * np.log(X))),
    "bernoulli": (iso.Bernoulli(), (), -W @ (Y * np.log(X) + (1 - Y) * np.log(1 - X))),
    "gamma": (iso.Gamma(), (), W @ (Y / X + np.log(X))),
    "tweedie": (iso.Tweedie(1.25), (1.25,), W @ (X**0.75 / 0.75 + Y * X**-0.25 / 0.25)),
    "chebyshev": (iso.Chebyshev(), (), max(W * abs(R))),
    "gls": (iso.GLS(MATRIX), (MATRIX,), R @ MATRIX @ R),
}
DATA = np.random.default_rng(0).uniform(0.5, 4.5, 10)


@pytest.mark.parametrize("name", iso.atoms.__all__)
def test_value_atom_and_formula_agree(name):
    loss, parameters, expected = FORMULAS[name]
    weights = {} if name == "gls" else {"weights": W}
    x = cp.Variable(4, value=np.log(X) if name in ("gamma", "tweedie") else X)
    atom = getattr(iso.atoms, name)(x, Y, *parameters, **weights)
    assert atom.is_convex()
    assert atom.value == pytest.approx(expected, rel=1e-12)
    assert loss.value(X, Y, **weights) == pytest.approx(expected, rel=1e-12)
    assert iso.check_loss(loss).ok


@pytest.mark.parametrize("method", ["active_set", "cvxpy"])
def test_sparse_and_singular_gls(method):
    differences = sparse.csr_array(np.diff(np.eye(10), axis=0))
    solution = iso.solve(DATA, loss=iso.GLS(differences.T @ differences), method=method)
    assert solution.objective == pytest.approx(np.sum(np.minimum(np.diff(DATA), 0) ** 2))


@pytest.mark.parametrize("p", [1, 1.0004, np.pi, 40])
def test_any_real_power(p):
    native, conic = (iso.solve(DATA, loss=iso.Lp(p), method=m) for m in ("pava", "cvxpy"))
    assert native.status == conic.status == "optimal"
    assert native.objective == pytest.approx(conic.objective, rel=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: iso.Lp(0.5), "p is 0.5"),
        (lambda: iso.Quantile(1), "level is 1"),
        (lambda: iso.Huber(-1), "delta is -1"),
        (lambda: iso.Tukey(0), "c is 0"),
        (lambda: iso.Cauchy(np.inf), "scale is inf"),
        (lambda: iso.Tweedie(2.5), "power is 2.5"),
        (lambda: iso.Tweedie("1.5"), "power is '1.5'"),
        (lambda: iso.Elementwise(abs, abs, convex="no"), "convex is 'no'"),
        (lambda: iso.Huber(1).with_parameters({"c": 1}), r"key 'c'.*\['delta'\]"),
        (lambda: iso.Huber(1).with_parameters({"delta": -1}), "delta is -1"),
        (lambda: iso.Huber(1).with_parameters(2), "changes is 2"),
        (lambda: iso.Chebyshev().with_parameters({"c": 1}), "key 'c'"),
        (lambda: iso.Separable(lambda x, y: x).with_parameters({"c": 1}), "key 'c'"),
        (lambda: iso.SILF(1, 2), "beta is 2"),
        (lambda: iso.GLS([[1, 2], [2, 1]]), "W is indefinite"),
        (lambda: iso.GLS(sparse.csr_array([[1.0, 2], [2, 1]])), "W is indefinite"),
        (lambda: iso.GLS([[1, 1], [0, 1]]), "symmetric"),
        (lambda: iso.Mixed([iso.Chebyshev()], [0]), r"losses\[0\]"),
        (lambda: iso.Mixed([iso.Squared()], [0, 1]), r"which\[1\] is 1"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(iso.InputError, match=message):
        make()


@pytest.mark.parametrize("name", ["tukey", "cauchy"])
def test_robust_losses_follow_their_formulas_at_any_size(name):
    loss, value, slope = ROBUST[name](0.6)
    assert loss.value(X, Y, W) == pytest.approx(W @ value(X, Y), rel=1e-12)
    assert loss.derivative(X, Y) == pytest.approx(slope(X, Y), rel=1e-12)
    assert loss.value([1e-10], [0]) == pytest.approx(5e-21, rel=1e-12, abs=0)
    far = 0.06 if name == "tukey" else 0.36 * np.log(1e300 / 0.6)
    assert loss.value([0], [1e300]) == pytest.approx(far)
    assert iso.check_loss(loss).checks == {"derivative": True}
