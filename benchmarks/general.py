"""The time and the memory of the general path, against plain CVXPY with Clarabel."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cvxpy as cp
import numpy as np
from harness import Row, is_chosen, peak_megabytes, row
from problems import Build, against_clarabel
from scipy import sparse

import isocvx as iso


def max_cut(n: int) -> Build:
    """The semidefinite relaxation, for a random graph of density 0.2."""
    edges = np.triu(np.random.default_rng(0).random((n, n)) < 0.2, 1)
    adjacency = 1.0 * (edges | edges.T)
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency

    def build() -> tuple[Any, list[Any]]:
        X = cp.Variable((n, n), PSD=True)
        return -cp.trace(laplacian @ X) / 4, [cp.diag(X) == 1]

    return build


def denoising(side: int) -> Build:
    """A disc and a square, under normal noise."""
    u, v = np.meshgrid(*[np.linspace(0, 1, side)] * 2)
    image = 1.0 * (np.hypot(u - 0.35, v - 0.35) < 0.25) + 0.5 * (np.minimum(u, v) > 0.6)
    image += 0.2 * np.random.default_rng(0).normal(size=image.shape)
    return lambda: (cp.sum_squares((X := cp.Variable(image.shape)) - image) + 0.4 * cp.tv(X), [])


def convex_regression(n: int) -> Build:
    """The costs of firms of very different sizes, with one row for each pair of firms."""
    random = np.random.default_rng(1)
    size = np.exp(random.normal(0, 1.2, (n, 1)))
    X = np.round(size * [200, 2000, 1e4] * np.exp(random.normal(0, 0.3, (n, 3))))
    y = np.round(X @ [6, 0.5, 0.1] * np.exp(random.normal(0, 0.15, n)))
    i, j = np.nonzero(~np.eye(n, dtype=bool))

    def build() -> tuple[Any, list[Any]]:
        f, B = cp.Variable(n), cp.Variable((n, 3))
        rise = cp.sum(cp.multiply(B[i], X[j] - X[i]), axis=1)
        return cp.sum_squares(f - y), [f[j] >= f[i] + rise, B >= 0]

    return build


def sparse_program(n: int) -> Build:
    """A projection onto banded rows and bounds, of which many bind."""
    random, offsets = np.random.default_rng(0), [0, 1, 3, 7]
    A = sparse.diags_array(
        [random.normal(size=n - k) for k in offsets], offsets=offsets, format="csr"
    )
    y, b = random.normal(1, 1, n), random.uniform(0.1, 1, n)
    return lambda: (cp.sum_squares((x := cp.Variable(n)) - y), [A @ x <= b, x >= 0])


def cones_and_units() -> Iterator[Row]:
    for name, build in (
        ("the max-cut relaxation, 35 nodes", max_cut(35)),
        ("`cp.tv` of a 100 x 100 image", denoising(100)),
        ("convex regression in raw units, 30 points", convex_regression(30)),
    ):
        yield against_clarabel(f"your own cp.Problem: {name}", build)


def memory_row(job: str, make: str, size: int) -> Row:
    """Each process first solves a small problem of the kind, to load what that needs."""
    if not is_chosen(job):
        return Row(job, "")
    setup = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); iso.register(); "
        f"from general import {make} as make; from problems import solved; build = make({size})"
    )
    mine, theirs = (
        peak_megabytes(f"{setup}; solved(make(10), {how})", f"solved(build, {how})")
        for how in ("method='isocvx'", "solver='CLARABEL'")
    )
    versus = f"Clarabel {theirs:.0f} MB", f"{mine / theirs:.2f}x the memory"
    return Row(job, f"{mine:.0f} MB", "", *versus)


def general_memory() -> Iterator[Row]:
    """The target is to stay within three times Clarabel's memory."""
    if sys.platform == "linux":
        yield memory_row("peak memory, a sparse QP whose rows bind, 10^5", "sparse_program", 10**5)
        yield memory_row("peak memory, the max-cut relaxation, 60 nodes", "max_cut", 60)


def long_conflict() -> Iterator[Row]:
    """The target is about a second."""
    y = np.random.default_rng(0).normal(size=10**5)

    def stated() -> cp.Problem:
        x = cp.Variable(y.size)
        return cp.Problem(
            cp.Minimize(cp.sum_squares(x - y)), [cp.diff(x) >= 0, x[0] >= 2, x[-1] <= 1]
        )

    yield row(
        "diagnose and print a conflict along a chain, 10^5",
        lambda: str(iso.diagnose(stated())),
        "Clarabel, the status alone",
        lambda: stated().solve("CLARABEL"),
    )


SUITES = [cones_and_units, long_conflict, general_memory]
