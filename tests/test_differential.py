"""A quick slice of the differential tester. ``.ci/differential`` runs many more seeds."""

import pytest
from differential.checks import check


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_no_false_verdict(first):
    outcomes = [check(seed) for seed in range(first, first + 20)]
    assert not [(o.seed, o.faults) for o in outcomes if o.faults]
    assert not [o.seed for o in outcomes if o.is_well_scaled and o.unsolved]
