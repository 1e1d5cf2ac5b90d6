"""A few seeds of the random comparison. ``checks`` runs any number of them."""

import pytest

from tests.properties.checks import outcomes


# Seed 7 draws a scalar that SymPy takes minutes to integrate.
@pytest.mark.parametrize("seed", [*range(7), *range(8, 13)])
def test_a_random_result_stays_right(seed):
    found = list(outcomes(seed, values_a_call=4))
    assert [row for row in found if row[1] not in ("right", "0/0", "refused")] == []
    assert any(outcome == "right" for _, outcome, *_ in found)
