"""Under a loss that is not convex, verify tells a stationary point from a better fit."""

import numpy as np
import pytest
from oracles.robust import ROBUST, spoilt

import isocvx as iso

TUKEY, Y = iso.Tukey(2.0), [9, 0, 0]


@pytest.mark.parametrize(("x", "decrease"), [([3, 3, 3], 4 / 3), ([9, 9, 9], 2 / 3)])
def test_a_stationary_point_is_shown_the_better_fit(x, decrease):
    report = iso.verify(x, Y, loss=TUKEY)
    assert not report.ok and max(report.residuals.values()) == 0
    assert "stationary point, but that is not the global minimum" in report.claim
    assert (report.witness.x.tolist(), report.witness.decrease) == (
        [0] * 3,
        pytest.approx(decrease),
    )


@pytest.mark.parametrize("x", [[0, 0, 0], [-5, 0, 0], [1e-9] * 3])
def test_any_best_fit_passes_but_is_not_called_optimal(x):
    report = iso.verify(x, Y, loss=TUKEY, multipliers=[0, 0])
    assert report.ok and "does not prove" in report.claim and report.distance is None


@pytest.mark.parametrize(
    ("x", "multipliers", "condition", "kind"),
    [
        ([8.5] * 3, None, "stationarity", "move"),
        ([1, 0, 0], None, "primal_feasibility", "order"),
        ([0, 0, 0], [1, 0], "stationarity", "multipliers"),
    ],
)
def test_a_point_that_is_not_stationary_fails(x, multipliers, condition, kind):
    report = iso.verify(x, Y, loss=TUKEY, multipliers=multipliers)
    assert report.residuals[condition] > report.tol and report.witness.kind == kind
    assert "is within the tolerance" not in report.claim
    assert kind != "move" or report.witness.x.tolist() == [0, 0, 0]


@pytest.mark.parametrize("name", ROBUST)
def test_a_rounded_fit_passes_and_hubers_does_not(name):
    loss, value, _ = ROBUST[name](1.0)
    y = spoilt(np.random.default_rng(0), np.indices((5, 6)).sum(axis=0) / 2, "near")
    stated = y, iso.Order.grid(y.shape), loss
    fit = iso.solve(*stated)
    assert iso.verify(fit.x.round(9), *stated, multipliers=fit.multipliers).ok
    other = iso.solve(*stated[:2], iso.Huber(1.0)).x
    better = iso.verify(other, *stated).witness
    assert better.decrease == pytest.approx(np.sum(value(other, y) - value(better.x, y)))
    assert value(better.x, y).sum() <= fit.objective * (1 + 1e-9)


def test_the_rounding_of_a_perfect_fit_is_no_better_fit():
    y = np.array([1 / 3, 2 / 3, np.pi])
    assert all(iso.verify(x, y, loss=TUKEY).ok for x in (y.round(9), np.nextafter(y, 9)))
