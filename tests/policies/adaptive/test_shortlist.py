import numpy as np
import pytest

from policies.adaptive.shortlist import Shortlist
from policies.market import LogitTake
from policies.offers import Offer, bundles, costs

TAKE = LogitTake(15, -0.39, 2000)


def shortlist(menu):
    return Shortlist.of(menu, np.array([TAKE.rate(offer) for offer in menu]), float(TAKE.at(12)))


def test_offers_that_a_mix_of_others_beats_are_left_out():
    menu = (Offer(10), Offer(5, 5, fee_cents=1), Offer(11, fee_cents=3), Offer(15), Offer(9, fee_cents=1))
    assert shortlist(menu).offers.tolist() == [0, 3]


@pytest.mark.parametrize("best", [1, 7, 44, 97, 150])
def test_a_parabola_finds_the_best_offer_between_the_tabulated_ones(best):
    menu = tuple(Offer(cents) for cents in range(150, 0, -1))
    short = shortlist(menu)
    regret = (costs(menu)[None, short.columns] - best - 0.2) ** 2
    assert len(short.columns) <= 32
    assert menu[short.best(regret, costs(menu), bundles(menu))[0]] == Offer(best)


def test_of_many_bundles_it_keeps_the_smallest_the_fastest_and_the_best_value():
    menu = tuple(
        Offer(cents * size, bundle=size, fee_cents=0 if size == 13 else 3 * size)
        for size in range(1, 21)
        for cents in range(1, 61 if size == 7 else 60)
    )
    short = shortlist(menu)
    assert {1, 7, 13} <= set(bundles(menu)[short.offers])
    assert len(short.columns) <= 64
