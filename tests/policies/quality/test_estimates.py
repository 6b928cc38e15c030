import numpy as np
import pytest
from scipy.special import expit, logit

from benchmarks.crowds import Crowd
from policies.quality import UNKNOWN, Rule, Votes, review
from policies.quality.estimates import label_accuracy
from policies.quality.platt import slope_for_stopping, slope_likelihood
from policies.quality.replay import until_certain
from policies.quality.scenarios import answer_scenarios

RULE = Rule(0.95, 10, calibrate=True)


@pytest.mark.parametrize(("slope", "found"), [(0.5, 0.5), (0.75, 0.75), (1.3, 1.0)])
def test_the_slope_is_recovered_from_gold_and_never_raises_a_certainty(slope, found):
    rng, items = np.random.default_rng(0), 4000
    claimed = rng.normal(0, 3, items)
    gold = (rng.random(items) < expit(slope * claimed)).astype(int)
    votes = Votes.of(items, [(item, 0, 0) for item in range(items)])
    likelihood = slope_likelihood(votes, np.column_stack([np.zeros(items), claimed]), gold, 10)
    assert slope_for_stopping(likelihood) == pytest.approx(found, abs=0.05)


def test_without_gold_the_certainty_is_left_alone():
    found = review(Crowd(items=50).draw(0)[0], 2, RULE)
    assert np.array_equal(found.certainty, found.judgement.certainty)


def test_gold_lowers_the_certainty_of_a_crowd_that_shares_its_mistakes():
    rng = np.random.default_rng(0)
    pool, believed = Crowd(skill=0.8, items=500).draw(0)
    truth = np.where(rng.random(500) < 0.08, 1 - believed, believed)
    gold = np.where(np.arange(500) < 120, truth, UNKNOWN)
    answers = {}
    for calibrate in False, True:
        last = until_certain(pool, 2, Rule(0.95, 10, calibrate), np.random.default_rng(1), gold=gold).last
        answers[calibrate] = last.answers[120:].sum()
        assert ((last.certainty >= 0.95) | (last.answers == 10))[120:].all()
    assert last.fit.slope < 0.8 and answers[True] > 1.2 * answers[False]
    assert (logit(last.certainty[120:]) <= logit(last.judgement.certainty[120:])).all()


def test_the_interval_holds_the_accuracy_of_made_up_crowds_and_is_absent_with_no_labels():
    assert label_accuracy(review(Votes.of(5), 2, RULE)) is None
    for crowd in Crowd(items=400), Crowd(items=400, skill=0.8, hard=0.25):
        pool, truth = crowd.draw(0)
        last = until_certain(pool, 2, RULE, np.random.default_rng(0)).last
        stated = label_accuracy(last)
        assert stated.low < np.mean(last.judgement.answer == truth) <= stated.high < stated.low + 0.1


@pytest.mark.parametrize("skill", [0.55, 0.93])
def test_the_total_lies_within_the_scenarios_and_is_forecast_from_a_fifth_of_the_way(skill):
    course = until_certain(Crowd(skill=skill).draw(0)[0], 2, RULE, np.random.default_rng(0))
    total, scenarios = len(course.votes), answer_scenarios(600, 2, RULE)
    assert scenarios[0] <= total < scenarios[-1]
    forecasts = course.bought + [need.mean for need in course.needs]
    assert forecasts[course.bought >= total / 5] == pytest.approx(total, rel=0.15)


def test_scenarios_with_guesses_reach_from_little_more_than_the_audit_to_people_alone():
    alone, helped = answer_scenarios(3000, 2, RULE), answer_scenarios(3000, 2, RULE, guessed=3000)
    assert (np.diff(helped) >= 0).all() and (helped <= alone).all()
    assert 301 * 2 < helped[0] < 0.3 * alone[0] and helped[-1] > np.median(alone)


def test_in_a_lopsided_batch_some_first_votes_are_checked():
    same = Votes.of(500, [(item, worker, 0) for item in range(492) for worker in range(2)])
    assert review(same, 2, RULE).ask()[492:].tolist() == [1, 1, 1, 2] * 2
