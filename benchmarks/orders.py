"""Grids, trees, edge lists and scattered points. Building the order is part of each job."""

import sys
from collections.abc import Iterator
from functools import partial

import cvxpy as cp
import numpy as np
from harness import Row, clarabel, is_chosen, peak_megabytes, row, scipy_chain

import isocvx as iso


def surface(side: int, axes: int = 2) -> np.ndarray:
    """A rise of three standard deviations from corner to corner."""
    trend = sum(np.ix_(*[np.linspace(0, 3 / axes, side)] * axes))
    return trend + np.random.default_rng(0).normal(size=trend.shape)


def on_grid(y: np.ndarray) -> iso.Solution:
    return iso.solve(y, iso.Order.grid(y.shape))


def grids() -> Iterator[Row]:
    ours, tenfold = (partial(on_grid, surface(side)) for side in (1000, 3162))
    yield row("1000 x 1000 grid", ours, *scipy_chain(), tenfold)
    yield row("100 x 100 x 100 grid", partial(on_grid, surface(100, 3)), *scipy_chain())


def trees() -> Iterator[Row]:
    def job(n: int) -> partial[iso.Solution]:
        random = np.random.default_rng(0)
        parents = np.r_[-1, random.integers(np.arange(1, n))]
        y = 3 * np.log(np.arange(1, n + 1)) / np.log(n) + random.normal(size=n)
        return partial(lambda: iso.solve(y, iso.Order.tree(parents)))

    yield row("random tree, 10^6", job(10**6), *scipy_chain(), job(10**7))


def shuffled_grid(side: int, share: float) -> tuple[np.ndarray, np.ndarray]:
    """Both the points and the rows of the edge list are shuffled, and a share of rows is kept."""
    random = np.random.default_rng(1)
    name = random.permutation(side * side)
    edges = random.permutation(name[iso.Order.grid((side, side)).edges])
    return surface(side).ravel()[np.argsort(name)], edges[: int(share * len(edges))]


def on_edges(y: np.ndarray, edges: np.ndarray) -> iso.Solution:
    return iso.solve(y, iso.Order.from_edges(edges, y.size))


def squares_by_clarabel(y: np.ndarray, edges: np.ndarray) -> tuple[str, object]:
    return clarabel(lambda x: cp.square(y - x), y.size, edges)


def edge_lists() -> Iterator[Row]:
    """An edge list that is a grid is recognized as one. With holes, it takes the general flow."""
    for name, share in (
        ("300 x 300 grid as a shuffled edge list", 1.0),
        ("the same less 1% of its edges", 0.99),
    ):
        small, large = (shuffled_grid(side, share) for side in (300, 949))
        ours, tenfold = partial(on_edges, *small), partial(on_edges, *large)
        yield row(name, ours, *squares_by_clarabel(*small), tenfold)


def cloud(n: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Model 2 of the partitioning paper."""
    random = np.random.default_rng(0)
    X = random.uniform(0, 3, (n, d))
    return X.prod(axis=1) + d * random.normal(size=n), X


def on_points(y: np.ndarray, X: np.ndarray) -> iso.Solution:
    return iso.solve(y, iso.Order.from_points(X))


def points() -> Iterator[Row]:
    def job(n: int, d: int) -> partial[iso.Solution]:
        return partial(on_points, *cloud(n, d))

    y, X = cloud(12_000, 2)
    peer = squares_by_clarabel(y, iso.Order.from_points(X).edges)
    yield row("12,000 points in 2-D", job(12_000, 2), *peer, job(120_000, 2))
    yield row("30,000 points in 3-D", job(30_000, 3), tenfold=job(300_000, 3))
    yield row("12,000 points in 4-D", job(12_000, 4), tenfold=job(120_000, 4))
    for n, d in ((12_000, 8), (200_000, 2)):
        yield row(f"{n:,} points in {d}-D", job(n, d))
    if sys.platform == "linux":
        setup = "X = random.random((200_000, 2)); y = X.prod(axis=1) + random.normal(size=len(X))"
        name, statement = "peak memory of the same", "iso.solve(y, iso.Order.from_points(X)).kkt"
        size = peak_megabytes(setup, statement) if is_chosen(name) else 0
        yield Row(name, "", f"{size:.0f} MB")


SUITES = [grids, trees, edge_lists, points]
