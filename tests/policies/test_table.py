import numpy as np
import pytest

from policies.offers import Offer
from policies.table import TablePolicy, empty_table

MENU = tuple(Offer(cents) for cents in range(300))


def choices(policy, step, left):
    return policy.choose(step, np.array(left), policy.prior(len(left))).tolist()


def test_late_steps_and_large_counts_repeat_the_edge_of_the_table():
    policy = TablePolicy(MENU, np.array([[0, 1, 2], [3, 4, 5]], dtype=np.uint8))
    assert choices(policy, 0, [1, 2, 99]) == [1, 2, 2]
    assert choices(policy, 7, [0, 99]) == [3, 5]


def test_a_fixed_price_survives_being_stored():
    stored = TablePolicy.constant(MENU, 299).to_arrays()
    assert choices(TablePolicy.from_arrays(MENU, stored), 5, [1, 1000]) == [299, 299]


def test_a_table_is_as_small_as_its_menu_allows():
    assert empty_table(MENU[:256], 2, 3).dtype == np.uint8
    assert empty_table(MENU[:257], 2, 3).dtype == np.uint16


@pytest.mark.parametrize("table", [[[300]], [[-1]], [0, 1], [[0.5]], [[]]])
def test_a_table_that_does_not_index_the_menu_is_refused(table):
    with pytest.raises(ValueError, match="policy table"):
        TablePolicy(MENU, np.array(table))
