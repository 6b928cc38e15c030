from itertools import product

import numpy as np
import pytest
from scipy.stats import binom

from policies.goals import Unreachable
from policies.paper.quality_grid import Filter, Strategy, fewest_questions, majority

QUESTION = Filter(selectivity=0.4, false_yes=0.2, false_no=0.3)


def walked(strategy, question):
    """Expected questions and error, from every order of answers."""

    def walk(no, yes, good):
        says_yes, asks = 1 - question.false_no if good else question.false_yes, strategy.asks[no, yes]
        total = (1 - asks) * np.array([no + yes, strategy.passes[no, yes] != good])
        if asks:
            total += asks * (says_yes * walk(no, yes + 1, good) + (1 - says_yes) * walk(no + 1, yes, good))
        return total

    return question.selectivity * walk(0, 0, True) + (1 - question.selectivity) * walk(0, 0, False)


def test_the_papers_ten_items_go_from_30_questions_to_5():
    strategy = majority(3)
    assert strategy.worst_case_left({(0, 0): 10}) == 30
    assert strategy.worst_case_left({(1, 1): 5, (2, 0): 2, (0, 2): 3}) == 5


@pytest.mark.parametrize("of", [1, 2, 3, 4, 7])
def test_stopping_early_gives_the_full_majoritys_verdict(of):
    strategy = majority(of)
    full = 0.4 * binom.cdf(of // 2, of, 0.7) + 0.6 * binom.sf(of // 2, of, 0.2)
    assert strategy.error(QUESTION) == pytest.approx(full)
    assert strategy.expected_questions(QUESTION) == pytest.approx(walked(strategy, QUESTION)[0])
    assert strategy.expected_questions(QUESTION) < of or of == 1


@pytest.mark.parametrize("bound", [0.3, 0.2, 0.165, 0.15])
def test_no_mix_of_strategies_asks_fewer_questions(bound):
    inner = [(no, yes) for no in range(4) for yes in range(4 - no)]
    passes, outcomes = QUESTION.posterior(4) > 0.5, set()
    for choices in product([0.0, 1.0], repeat=len(inner)):
        asks = np.zeros((5, 5))
        asks[tuple(zip(*inner, strict=True))] = choices
        outcomes.add(tuple(walked(Strategy(asks, passes), QUESTION)))
    least = min(
        many + (few - many) * (bound - low) / (high - low)
        for (many, low), (few, high) in product(outcomes, repeat=2)
        if low <= bound < high
    )
    questions, error = walked(fewest_questions(QUESTION, bound, 4), QUESTION)
    assert (questions, error) == pytest.approx((least, bound))


def test_a_long_strategy_meets_a_tight_bound_for_less_than_a_majority():
    vote = majority(25)
    best = fewest_questions(QUESTION, vote.error(QUESTION), 25)
    assert best.error(QUESTION) == pytest.approx(vote.error(QUESTION), rel=1e-4)
    assert best.expected_questions(QUESTION) < 0.6 * vote.expected_questions(QUESTION)


def test_a_bound_out_of_reach_says_what_can_be_had():
    with pytest.raises(Unreachable, match=r"err 0\.24 of the time"):
        fewest_questions(QUESTION, 0.1, 1)
