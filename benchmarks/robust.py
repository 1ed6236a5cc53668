"""Losses that are not convex, against the same fit under Huber's loss."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from harness import Row, is_chosen, peak_megabytes, row

import isocvx as iso


def wild(shape: tuple[int, ...], rise: float) -> np.ndarray:
    """A rise under unit noise, with a third of the data a million times too large."""
    random = np.random.default_rng(0)
    y = rise * np.mean([k / size for k, size in zip(np.indices(shape), shape, strict=True)], axis=0)
    return (y + random.normal(size=shape)) * np.where(random.random(shape) < 1 / 3, 1e6, 1)


def status_of(*arguments: Any) -> str:
    return iso.solve(*arguments).status


def not_convex() -> Iterator[Row]:
    for name, shape, rise in (
        ("chain of 10^5", (10**5,), 3),
        ("steep chain of 10^5", (10**5,), 3000),
        ("100x100 grid", (100, 100), 3),
    ):
        stated = wild(shape, rise), iso.Order.grid(shape)
        peer = partial(status_of, *stated, iso.Huber(1.345))
        for loss in (iso.Tukey(4.685), iso.Cauchy(2.385)):
            job = f"{type(loss).__name__}, a third wild, {name}"
            yield row(job, partial(iso.solve, *stated, loss), "Huber", peer)
    job, fit = "peak memory, Tukey, chain of 10^5", "iso.solve({}, loss=iso.Tukey(4.685))"
    setup = f"y = np.linspace(0, 3, 10**5) + random.normal(size=10**5); {fit.format('y[::10]')}"
    yield Row(job, f"{peak_megabytes(setup, fit.format('y')):.0f} MB" if is_chosen(job) else "")


SUITES = [not_convex]
