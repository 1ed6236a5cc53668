"""Whole CVXPY problems, against Clarabel on the same problem. Building it is part of each job."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from harness import Row, noisy, row

import isocvx as iso

Build = Callable[[], tuple[Any, list[Any]]]


def partially_linear(n: int, loss: Any = cp.sum_squares) -> Build:
    Z = np.random.default_rng(1).normal(size=(n, 5))
    y = noisy(n) + Z @ np.arange(5.0)
    return lambda: (loss(y - (x := cp.Variable(n)) - Z @ cp.Variable(5)), [cp.diff(x) >= 0])


def with_huber(n: int) -> Build:
    return partially_linear(n, lambda residual: cp.sum(cp.huber(residual)))


def additive(n: int) -> Build:
    random = np.random.default_rng(0)
    X = random.random((n, 4))
    y = 2 * (X ** [1, 2, 0.5, 1]).sum(axis=1) + random.normal(size=n)
    orders = [iso.Order.from_predictor(z) for z in X.T]

    def build() -> tuple[Any, list[Any]]:
        parts = [cp.Variable(n) for _ in orders]
        rules = [order.constrain(f)[0] for order, f in zip(orders, parts, strict=True)]
        return cp.sum_squares(y - sum(parts)), rules

    return build


def two_quantiles(n: int) -> Build:
    y = noisy(n)

    def build() -> tuple[Any, list[Any]]:
        low, high = cp.Variable(n), cp.Variable(n)
        cost = iso.atoms.quantile(low, y, 0.45) + iso.atoms.quantile(high, y, 0.5)
        return cost, [cp.diff(low) >= 0, cp.diff(high) >= 0, low + 0.2 <= high]

    return build


def ordered_poisson(n: int) -> Build:
    random = np.random.default_rng(0)
    Z = 0.2 * random.normal(size=(n, 20))
    y = random.poisson(np.exp(Z @ (np.linspace(-1, 1, 20) + 0.3 * random.normal(size=20))))

    def build() -> tuple[Any, list[Any]]:
        link = Z @ (b := cp.Variable(20))
        return cp.sum(cp.exp(link) - cp.multiply(y, link)), [cp.diff(b) >= 0]

    return build


def trend_filter(n: int) -> Build:
    x, y = cp.Variable(n), noisy(n)
    return lambda: (cp.sum_squares(x - y) + 50 * cp.norm1(cp.diff(x, 2)), [cp.diff(x) >= 0])


def running_sums(n: int) -> Build:
    x, y = cp.Variable(n), noisy(n) - 1.6
    return lambda: (cp.sum_squares(x - y), [cp.cumsum(x) >= 0])


def from_a_loop(n: int) -> Build:
    x, y = cp.Variable(n), noisy(n)
    return lambda: (
        cp.sum_squares(x - y) + cp.norm(x),
        [x[k] <= x[k + 1] + 0.01 for k in range(n - 1)],
    )


def entropy(n: int) -> Build:
    x, y = cp.Variable(n), noisy(n)
    return lambda: (-cp.sum(cp.entr(x)) - 8 * y @ x, [cp.diff(x) >= 0, cp.sum(x) == 1])


def solved(build: Build, **how: str) -> None:
    cost, rules = build()
    (problem := cp.Problem(cp.Minimize(cost), rules)).solve(**how)
    if "method" in how and problem.status != "optimal":
        raise RuntimeError(f"A benchmark's problem is {problem.status}.")


def ours(build: Build) -> partial[None]:
    iso.register()
    return partial(solved, build, method="isocvx")


def against_clarabel(name: str, build: Build) -> Row:
    return row(name, ours(build), "Clarabel", partial(solved, build, solver="CLARABEL"))


def several_variables() -> Iterator[Row]:
    for name, make in (("squares", partially_linear), ("Huber", with_huber)):
        yield against_clarabel(f"a curve plus 5 linear terms, {name}, 10^4", make(10**4))
        yield row("the same, 10^5", ours(make(10**5)), tenfold=ours(make(10**6)))
    yield against_clarabel("four monotone components, 2,000", additive(2000))
    yield row("the same, 10^4", ours(additive(10**4)), tenfold=ours(additive(10**5)))
    yield against_clarabel("two quantile curves kept apart, 10^4", two_quantiles(10**4))
    yield against_clarabel("Poisson, 20 ordered coefficients, 10^4", ordered_poisson(10**4))


def general() -> Iterator[Row]:
    for name, build in (
        ("trend filtering, 10^4", trend_filter(10**4)),
        ("`cp.cumsum(x) >= 0`, 10^4", running_sums(10**4)),
        ("2,000 constraints from a loop", from_a_loop(2000)),
        ("entropy with entries near zero, 1,000", entropy(1000)),
    ):
        yield against_clarabel(f"your own cp.Problem: {name}", build)


SUITES = [several_variables, general]
