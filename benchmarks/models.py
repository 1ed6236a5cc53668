"""Penalties, constraints and users' own CVXPY models, against plain CVXPY with Clarabel."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from harness import Row, noisy, row, scipy_chain
from orders import surface
from scipy import sparse
from scipy.interpolate import BSpline

import isocvx as iso


def structures(n: int) -> dict[str, dict[str, Any]]:
    """The arguments of ``solve`` for each structure on a chain."""
    free = iso.Order.from_edges([], n)
    band = sparse.diags_array([-0.4, 1.0, -0.4], offsets=[-1, 0, 1], shape=(n, n)).tocsr()
    return {
        "bounds as constraints": {"constraints": lambda x: [x >= 0.5, x <= 2.5]},
        "a ridge term": {"penalty": lambda x: 0.1 * cp.sum_squares(x)},
        "a penalty on drops": {"order": free, "penalty": lambda x: 5 * cp.sum(cp.neg(cp.diff(x)))},
        "total variation": {"order": free, "penalty": lambda x: 5 * cp.tv(x)},
        "a least step": {"constraints": lambda x: [cp.diff(x) >= 1 / n]},
        "a greatest step": {"constraints": lambda x: [cp.diff(x) <= 10 / n]},
        "squared differences": {"penalty": lambda x: 100 * cp.sum_squares(cp.diff(x))},
        "a fixed sum": {"constraints": lambda x: [cp.sum(x) == n]},
        "tridiagonal GLS": {"loss": iso.GLS(band)},
    }


def plain(y: np.ndarray, **stated: Any) -> None:
    """The same model as a user of CVXPY would write it, building included."""
    x = cp.Variable(y.size)
    if "design" in stated:
        x = stated["design"] @ cp.Variable(stated["design"].shape[1])
    if "loss" in stated:
        cost = cp.quad_form(x - y, stated["loss"].matrix, assume_PSD=True)
    else:
        cost = cp.sum_squares(x - y)
    rules = [cp.diff(x) >= 0] * ("order" not in stated) + stated.get("constraints", lambda x: [])(x)
    cp.Problem(cp.Minimize(cost + stated.get("penalty", lambda x: 0)(x)), rules).solve("CLARABEL")


def chain_structures() -> Iterator[Row]:
    small, large, more = (noisy(10**power) for power in (4, 6, 5))
    for (name, stated), tenfold in zip(
        structures(10**4).items(), structures(10**5).values(), strict=True
    ):
        ours, peer = (partial(f, small, **stated) for f in (iso.solve, plain))
        yield row(
            f"chain, {name}, 10^4", ours, "Clarabel", peer, partial(iso.solve, more, **tenfold)
        )
    for name, stated in structures(10**6).items():
        yield row(f"chain, {name}, 10^6", partial(iso.solve, large, **stated), *scipy_chain())


def reports() -> Iterator[Row]:
    fit = partial(iso.solve, noisy(10**5), **structures(10**5)["total variation"])
    yield row("total variation, 10^5, reading sol.kkt", lambda: str(fit().kkt), "the fit", fit)


def own_models() -> Iterator[Row]:
    def huber(y: np.ndarray, x: Any) -> tuple[Any, list[Any]]:
        return cp.sum(cp.huber(x - y)), [cp.diff(x) >= 0]

    def table(y: np.ndarray, x: Any) -> tuple[Any, list[Any]]:
        return cp.sum_squares(x - y), [x[:-1] <= x[1:], x[:, :-1] <= x[:, 1:]]

    def solved(build: Callable[..., Any], y: np.ndarray, **how: str) -> None:
        cost, rules = build(y, cp.Variable(y.shape))
        cp.Problem(cp.Minimize(cost), rules).solve(**how)

    iso.register()
    for name, build, y, more in (
        ("Huber on a chain of 10^5", huber, noisy(10**5), noisy(10**6)),
        ("least squares on a 300 x 300 grid", table, surface(300), surface(949)),
    ):
        ours, tenfold = (partial(solved, build, data, method="isocvx") for data in (y, more))
        peer = partial(solved, build, y, solver="CLARABEL")
        yield row(f"your own cp.Problem: {name}", ours, "Clarabel", peer, tenfold)


def conic() -> Iterator[Row]:
    stated = {"penalty": lambda x: 5 * cp.norm(x)}
    ours, peer = (partial(f, noisy(10**4), **stated) for f in (iso.solve, plain))
    yield row("not native: a norm penalty, 10^4", ours, "Clarabel", peer)


def splines() -> Iterator[Row]:
    def data(n: int) -> tuple[np.ndarray, np.ndarray]:
        return np.random.default_rng(1).random(n).cumsum(), noisy(n)

    def by_cvxpy(X: np.ndarray, y: np.ndarray) -> None:
        knots = np.pad(np.quantile(X, np.linspace(0, 1, 20)), 3, "edge")
        b = cp.Variable(22)
        cost = cp.sum_squares(BSpline.design_matrix(X, knots, 3) @ b - y)
        cp.Problem(cp.Minimize(cost), [cp.diff(b) >= 0]).solve("CLARABEL")

    fit = iso.estimators.IsotonicSpline().fit
    ours, peer, tenfold = (
        partial(f, *data(n)) for f, n in ((fit, 25_000), (by_cvxpy, 25_000), (fit, 250_000))
    )
    yield row("IsotonicSpline, 25,000", ours, "Clarabel", peer, tenfold)


SUITES = [chain_structures, reports, own_models, conic, splines]
