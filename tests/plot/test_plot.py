"""Plots draw what the solution holds, on the axes they are given."""

from itertools import combinations

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose
from oracles.problems import ORDERS

import isocvx as iso
from isocvx import Order, plot

RANDOM = np.random.default_rng(0)
Y = np.array([1.0, 3, 2, 6, 4, 5])


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def ax():
    return pyplot.subplots()[1]


@pytest.mark.parametrize("n", [1, 12, 400])
@pytest.mark.parametrize("kind", ORDERS)
def test_every_order_has_a_plot(kind, n, ax):
    random = np.random.default_rng(n)
    assert iso.solve(random.normal(size=n), ORDERS[kind](random, n)).plot(ax) is ax
    ax.figure.canvas.draw()
    assert ax.has_data()


def test_steps_show_the_fit(ax):
    fit = iso.gpava(np.datetime64("2020-01-01") + np.arange(6)[::-1], Y, increasing=False)
    assert_allclose(fit.plot(ax).lines[0].get_ydata(), fit.x[::-1])


def test_ties_and_repeats():
    panels = plot.ties([1, 1, 2, 2], [[1, 2], [5], [0, 3], [4]])
    assert [panel.get_title().split(":")[0] for panel in panels] == [
        "primary",
        "secondary",
        "tertiary",
    ]
    assert len(panels[0].collections[0].get_offsets()) == 6


def test_the_minorants_slopes_are_the_fit(ax):
    assert_allclose(np.diff(plot.cusum(Y, ax=ax).lines[1].get_ydata()), iso.solve(Y).x - Y.mean())


def test_hasse_shows_labels_values_and_multipliers(ax):
    order = iso.Order.from_networkx(nx.DiGraph([("$low", "left"), ("$low", "right")]))
    texts = {text.get_text() for text in plot.hasse(iso.solve([3, 1, 7], order), ax).texts}
    ax.figure.canvas.draw()
    assert texts == {"$low\ny = 3\nx = 2", "left\ny = 1\nx = 2", "right\ny = 7\nx = 7", "λ=2"}
    with pytest.raises(iso.TooLargeError):
        plot.hasse(iso.Order.chain(1000))


def test_grids_and_surfaces(ax):
    fit = iso.solve(Y.reshape(2, 3), iso.Order.grid((2, 3)))
    assert_allclose(plot.grid(fit, ax).images[0].get_array(), fit.x)
    scattered = iso.solve(RANDOM.normal(size=50), iso.Order.from_points(RANDOM.random((50, 2))))
    assert plot.surface(fit).name == plot.surface(scattered).name == "3d"


def test_diagnostics(ax):
    assert "NOT certified" in iso.verify(Y, Y).plot(ax).get_title()
    x, value = plot.losses([iso.Squared(), iso.Poisson()]).lines[0].get_data()
    assert_allclose(value, (x - 0.5) ** 2)
    path, truth = iso.partition_path(Y), np.arange(6.0)
    errors = plot.path_error(path, truth).lines[1].get_ydata()
    assert_allclose(errors, [np.sqrt(np.mean((fit - truth) ** 2)) for fit in path])


def test_large_data_is_thinned(ax):
    iso.solve(RANDOM.normal(size=300_000)).plot(ax)
    assert len(ax.collections[0].get_offsets()) < 21_000


@pytest.mark.parametrize("method", ["pava", "active_set", "partition"])
def test_steps_and_animations(method, tmp_path):
    from PIL import Image

    run = (
        iso.partition_path(Y) if method == "partition" else iso.solve(Y, method=method, trace=True)
    )
    fits = list(run) if method == "partition" else [step.x for step in run.trace]
    for panel, fit in zip(plot.storyboard(run, most=20), fits, strict=True):
        assert_allclose(panel.lines[0].get_ydata(), fit)
    plot.animate(run).save(tmp_path / "run.gif", writer="pillow", dpi=40)
    with Image.open(tmp_path / "run.gif") as image:
        assert image.n_frames == len(fits)


def test_a_solution_without_a_trace():
    with pytest.raises(iso.InputError, match="trace=True"):
        plot.animate(iso.solve(Y))


DAYS = pd.date_range("2021-03-01", periods=6, freq="6h", name="$when$")
INDEXES = {
    "zone": (DAYS.tz_localize("Asia/Tokyo"), "$when$ (Asia/Tokyo)"),
    "periods": (pd.period_range("2021-01", periods=6, freq="M", name="month"), "month"),
    "durations": (DAYS - DAYS[0], "$when$ (hours)"),
    "categories": (pd.CategoricalIndex([*"$a^bcd"], [*"$a^bcd"], True, name="c"), "c"),
}


@pytest.mark.parametrize("kind", INDEXES)
def test_labels_mark_the_axes(kind):
    index, title = INDEXES[kind]
    y = pd.Series(Y, index, name="$1^$")
    table = pd.DataFrame({"$a^$": Y, "b": Y + 1}, index)
    cloud = Order.from_points(pd.DataFrame({index.name: index, "other": Y}))
    for fit in (iso.solve(y), iso.gpava(index, y), iso.gpava(index, y, groups=["$^$", "b"] * 3)):
        (ax := fit.plot()).figure.canvas.draw()
        assert (ax.get_xlabel(), ax.get_ylabel()) == (title, "$1^$")
    (ax := iso.solve(table, Order.grid(table.shape)).plot()).figure.canvas.draw()
    assert [text.get_text() for text in ax.get_xticklabels()] == ["$a^$", "b"]
    (ax := plot.surface(iso.solve(Y, cloud), pyplot.subplots()[1])).figure.canvas.draw()
    assert ax.get_xlabel() == title


def test_ticks_are_in_the_datas_own_zone():
    ax = iso.solve(pd.Series(Y, INDEXES["zone"][0])).plot()
    assert (
        ax.xaxis.get_major_formatter()
        .format_data_short(ax.lines[0].get_xdata()[0])
        .endswith("01 00:00:00")
    )


def test_steps_show_bounds_and_weights(ax):
    iso.solve(Y, weights=[1, 1, 4, 1, 1, 1], upper=4.5).plot(ax)
    sizes = ax.collections[0].get_sizes()
    assert sizes[2] == 4 * sizes[0] and set(ax.lines[1].get_ydata()) == {4.5}


@pytest.mark.parametrize("method", ["pava", "active_set"])
def test_frames_on_a_chain_show_multipliers(method):
    ax = plot.frame(iso.solve([0.1, 0.3, 0.2, 0.25, 0.9], method=method, trace=True), -1)
    assert "0.1" in (texts := [text.get_text() for text in ax.texts]) and "e" not in "".join(texts)


@pytest.mark.parametrize("size", [None, (4, 3)])
@pytest.mark.parametrize("layers", [None, [0, 0, 1, 2, 2, 3, 4, 4, 5], [0, 0, 0, 1, 1, 1, 2, 2, 2]])
def test_no_text_overlaps_in_a_hasse_diagram(layers, size):
    order = Order.layers(layers) if layers else Order.tree([-1, 0, 0, 1, 1, 1, 2, 2, 7])
    names = [f"Senior Vice President of Division {k}" for k in range(9)]
    y = pd.Series(np.random.default_rng(1).normal(150_000, 40_000, 9), names)
    ax = plot.hasse(iso.solve(y, order), size and pyplot.subplots(figsize=size)[1])
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert (size or len(boxes) > 9) and not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_fits_on_a_grid_are_compared_as_heat_maps_on_one_scale(ax):
    y = np.indices((9, 8)).sum(axis=0) + np.random.default_rng(0).normal(size=(9, 8))
    y[-1, -1] = 1e6
    fits = {"a": iso.solve(y, Order.grid(y.shape)), "b": iso.solve(y, Order.grid(y.shape), upper=9)}
    for given in (None, pyplot.subplots(1, 2)[1]):
        panels = [own for own in plot.compare(fits, given).figure.axes if own.images]
        assert [own.get_title() for own in panels] == ["a", "b"]
        for own, fit in zip(panels, fits.values(), strict=True):
            assert_allclose(own.images[0].get_array(), fit.x)
        (limits,) = {own.images[0].get_clim() for own in panels}
        assert 12 < limits[1] < 40
    assert plot.compare(fits, ax) is ax and len(ax.lines) >= 2
    with pytest.raises(iso.InputError, match="ax holds 1 axes"):
        plot.compare(fits, [ax])


@pytest.mark.parametrize("is_given", [False, True])
def test_the_legend_of_losses_covers_no_curve(ax, is_given):
    shown = [iso.Squared(), iso.Huber(1), iso.Tukey(2), iso.Cauchy(1), iso.SILF(0.5, 0.5)] * 2
    ax = plot.losses(shown, ax=ax if is_given else None)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert box.y0 >= 0 and box.y1 <= ax.xaxis.label.get_window_extent().y0
    assert box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1
