import math

import numpy as np
import pytest

from benchmarks.crowds import Crowd
from policies.inference.margin import MarginRule, cheapest_bundle
from policies.inference.replay import RecordedCrowd, buy_to_margin
from policies.quality import Votes

RULE = MarginRule(0.03, items=10_000, bundle=4, per_rater=4)


def test_the_cheapest_task_is_that_of_the_cluster_sampling_formula():
    for intro, each in (30, 15), (120, 3), (30, 300):
        best = cheapest_bundle(range(1, 200), lambda size, a=intro, b=each: a + b * size)
        assert best == max(1, round(math.sqrt(intro / each * 0.9 / 0.1)))


@pytest.mark.parametrize(("answers", "raters", "met"), [(100, 20, True), (99, 99, False), (900, 19, False)])
def test_a_narrow_interval_stops_the_buying_only_with_enough_answers_and_raters(answers, raters, met):
    assert (RULE.need(answers, raters, 0.01, 5000).most == 0) == met


def test_half_the_width_takes_four_times_the_answers_and_only_a_part_is_asked_for():
    need = RULE.need(400, 100, 0.06, 9600)
    assert need.mean == pytest.approx(1200) and RULE.to_ask(400, 100, need) == 400
    last = RULE.need(400, 100, 0.06, 5)
    assert last.answers_left(0.999) == RULE.to_ask(400, 100, last) == 5


def test_dealing_gives_each_item_the_same_chance_and_nobody_an_answer_twice():
    rows = [(0, 0, 1), (0, 1, 1), (0, 2, 0), (1, 0, 0), (2, 0, 0), (2, 1, 1), (3, 0, 1)]
    votes, rng = Votes.of(4, rows), np.random.default_rng(0)
    crowd = RecordedCrowd(votes, np.array([0.0, 1.0]), np.zeros(4, dtype=int), 2)
    people = [crowd.person(rng) for _ in range(6000)]
    assert all(len(set(own)) == len(own) <= 2 and len(set(votes.worker[own])) == 1 for own in people)
    dealt = np.concatenate(people)
    assert np.bincount(dealt) / len(dealt) == pytest.approx(1 / (4 * votes.per_item[votes.item]), abs=0.015)
    assert crowd.truth == pytest.approx((2 / 3 + 0 + 1 / 2 + 1) / 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "people", [Crowd(spammers=0.3), Crowd(shares=(0.95, 0.05), skill=0.95, spammers=0.1, workers=300)]
)
def test_the_interval_holds_after_stopping_with_raters_who_differ(people):
    votes, _ = people.draw(1)
    crowd = RecordedCrowd(votes, np.array([0.0, 1.0]), np.zeros(votes.items, dtype=int), 10)
    rule, rng = MarginRule(0.04, 10**5, 10, 10), np.random.default_rng(0)
    purchases = [buy_to_margin(crowd, rule, (0, 1), rng) for _ in range(400)]
    found = [crowd.interval(each.answers, each.rater, (0, 1)) for each in purchases]
    assert max(each.margin for each in found) <= 0.04
    assert np.mean([each.low <= crowd.truth <= each.high for each in found]) >= 0.93
    assert np.mean([each.value for each in found]) == pytest.approx(crowd.truth, abs=0.005)
