"""A quick slice of the differential tester. ``.ci/differential`` runs many more seeds."""

import pytest
from differential import models
from differential.checks import check


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_no_false_verdict(first):
    outcomes = [check(seed) for seed in range(first, first + 20)]
    assert not [(o.seed, o.faults) for o in outcomes if o.faults]
    assert not [o.seed for o in outcomes if o.is_well_scaled and o.unsolved]


def test_no_false_verdict_on_whole_problems():
    outcomes = [models.check(seed) for seed in range(4, 200, 15)]
    assert not [(o.seed, o.faults, o.unsolved) for o in outcomes if o.faults or o.unsolved]


@pytest.mark.parametrize("seed", [1588, 3255])
def test_heavy_penalties_hide_no_imbalance(seed):
    assert not check(seed).faults
