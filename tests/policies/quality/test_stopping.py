from dataclasses import replace

import numpy as np
import pytest

from benchmarks.crowds import Crowd
from policies.quality import UNKNOWN, Need, Rule, Votes, judge, need_at_start, review
from policies.quality.replay import by_majority, until_certain
from policies.quality.scores import accuracy, f1

RULE = Rule(0.95, 10)


def agreed(items, workers=3):
    """Rows in which everyone says that odd items are class 1."""
    return [(item, worker, item % 2) for item in range(items) for worker in range(workers)]


def test_confusions_and_prevalence_are_recovered():
    rng = np.random.default_rng(0)
    rows = rng.dirichlet([1, 1, 1], (8, 3))
    confusion = 0.5 * np.eye(3) + 0.5 * rows
    confusion[0] = [0, 1, 0]
    truth = rng.choice(3, 3000, p=[0.6, 0.3, 0.1])
    item, worker = np.indices((3000, 8)).reshape(2, -1)
    answer = (rng.random((len(item), 1)) > confusion[worker, truth[item]].cumsum(axis=1)[:, :2]).sum(axis=1)
    found = judge(Votes(3000, item, worker, answer), 3)
    assert np.abs(found.confusion - confusion).max() < 0.08
    assert found.prevalence == pytest.approx([0.6, 0.3, 0.1], abs=0.03)
    assert found.accuracy == pytest.approx(np.einsum("wkk,k->w", confusion, [0.6, 0.3, 0.1]), abs=0.03)


@pytest.mark.parametrize("classes", [2, 3, 10])
def test_votes_that_nothing_checks_settle_nothing(classes):
    alone = Votes.of(400, [(item, item % 4, item // 4 % classes) for item in range(400)])
    assert review(alone, classes, RULE).open.all()


def test_gold_exposes_a_worker_and_is_never_asked_about():
    gold = np.array([0, 1] * 15 + [UNKNOWN])
    rows = [(item, worker, gold[item] ^ worker) for item in range(30) for worker in (0, 1)]
    found = review(Votes.of(31, [*rows, (30, 1, 0)]), 2, RULE, gold=gold)
    assert found.judgement.accuracy[0] > 0.9 > 0.2 > found.judgement.accuracy[1]
    assert found.judgement.answer.tolist() == [0, 1] * 15 + [1]
    assert not found.open[:30].any()


def test_a_later_vote_is_weighed_as_a_refit_would_weigh_it():
    votes, _ = Crowd(items=300, answers=5).draw(0)
    early, late = votes[:-5], votes[-5:]
    quick, full = judge(early, 2).after(late), judge(votes, 2)
    assert np.diff(quick.log_odds[-1]) == pytest.approx(np.diff(full.log_odds[-1]), abs=0.15)


def test_the_last_review_changes_nothing_but_the_time_taken():
    votes, _ = Crowd(items=40, answers=4, shares=(0.5, 0.3, 0.2)).draw(1)
    earlier = review(votes[:90], 3, RULE)
    rejected = votes[np.delete(np.arange(len(votes)), 7)]
    changes = [(votes, 3, RULE), (rejected, 3, RULE), (votes, 4, RULE), (votes, 3, Rule(0.8, 5))]
    for arguments in [*changes, (votes[:20], 3, RULE)]:
        resumed, afresh = review(*arguments, earlier=earlier), review(*arguments)
        assert np.array_equal(resumed.judgement.posterior, afresh.judgement.posterior)
        assert resumed.need == afresh.need


def test_an_item_is_reopened_when_its_workers_are_exposed():
    trusted = [(item, worker, item % 2) for item in range(10) for worker in (3, 4, 5)]
    exposed = [(item + 10, worker, answer) for item, worker, answer in agreed(60)]
    exposed += [(item, worker, (item // 2 + worker) % 2) for item in range(10, 70) for worker in (3, 4, 5)]
    assert not review(Votes.of(300, trusted), 2, RULE).open[:10].any()
    assert review(Votes.of(300, trusted + exposed), 2, RULE).open[:10].all()


def test_few_rounds_left_asks_for_more_at_once():
    found = review(Votes.of(3, [(0, 0, 0), (0, 1, 1)]), 2, RULE, most=np.array([10, 10, 0]))
    assert found.ask().tolist() == [1, 2, 0]
    assert found.ask(2).tolist() == [4, 5, 0]
    assert found.ask(0).tolist() == [8, 10, 0]


def test_every_item_gets_an_answer_however_lopsided_the_batch():
    same = Votes.of(500, [(item, worker, 0) for item in range(499) for worker in range(2)])
    found = review(same, 2, RULE)
    assert found.judgement.certainty[-1] > 0.95
    assert found.ask().tolist() == [0] * 499 + [1]


def test_the_need_at_the_start_is_that_of_a_random_walk():
    # A newcomer's vote is right with probability 0.764 once discounted, so a lead of three settles an item.
    steps = np.where(np.random.default_rng(0).random((40_000, 10)) < 0.764, 1, -1)
    settled = np.abs(steps.cumsum(axis=1)) >= 3
    needed = np.where(settled.any(axis=1), settled.argmax(axis=1) + 1, 10)
    start = review(Votes.of(1), 2, RULE)
    assert (start.mean[0], start.variance[0]) == pytest.approx((needed.mean(), needed.var()), rel=0.03)
    assert 1000 * needed.mean() < need_at_start(1000, 2, RULE).answers_left(0.999) < 8000


def test_the_count_to_price_for_lies_between_the_mean_and_the_worst_case():
    need = Need(mean=100, variance=25, most=120)
    assert [need.answers_left(odds) for odds in (0.1, 0.5, 0.975, 1 - 1e-9)] == [100, 100, 110, 120]
    assert Need(0, 0, 0).answers_left(0.999) == 0


@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.7, 0.2, 0.1)])
def test_among_spammers_it_beats_a_majority_with_more_answers_and_is_as_sure_as_it_says(shares):
    pool, truth = Crowd(shares=shares, skill=0.75, spammers=0.3, items=400).draw(0)
    rng = np.random.default_rng(0)
    course, vote = until_certain(pool, len(shares), RULE, rng), by_majority(pool, len(shares), 7, rng)
    certain = course.judgement.certainty >= 0.95
    assert (certain | (course.votes.per_item == 10)).all()
    assert len(set(zip(course.votes.item, course.votes.worker, strict=True))) == len(course.votes) < 5.5 * 400
    assert accuracy(course.verdict, truth) > accuracy(vote.verdict, truth)
    assert accuracy(course.verdict[certain], truth[certain]) > 0.95
    told = course.told(lambda need: need.answers_left(0.999))
    assert told[0] == 0 and np.median(told[1:] / np.arange(1, len(told))) == pytest.approx(1.25, abs=0.25)


def test_scores_share_a_tie_and_skip_unknown_truths():
    verdict = np.array([[0, 1], [0, 1], [1, 0], [0.5, 0.5], [1, 0], [1, 0]])
    truth = np.array([1, 0, 0, 1, UNKNOWN, 2])
    assert accuracy(verdict, truth) == 2.5 / 5
    assert f1(verdict, truth, 1) == pytest.approx(2 * 1.5 / (2.5 + 2))
    assert f1(verdict, truth, None) == pytest.approx((2 / 4.5 + 3 / 4.5 + 0) / 3)


def test_votes_out_of_range_are_refused():
    votes = Votes.of(4, agreed(4))
    with pytest.raises(ValueError, match="there are 3 items"):
        replace(votes, items=3)
    with pytest.raises(ValueError, match="class 2"):
        judge(replace(votes, answer=votes.answer + 1), 2)


def test_the_need_allows_for_a_later_fit_only_while_there_is_to_be_one():
    pool, _ = Crowd(items=200, shares=(0.9, 0.1), answers=3).draw(0)
    course = until_certain(pool, 2, Rule(0.95, 3, calibrate=True), np.random.default_rng(0), in_turn=True)
    midway = review(course.votes[: len(course.votes) // 2], 2, course.last.fit.rule)
    may_reopen = ~midway.open & (midway.answers < 3)
    assert may_reopen.any() and (midway.revision[may_reopen] > 0).all()
    assert (midway.revision[midway.open] <= 0).all() and not midway.revision[midway.answers == 3].any()
    assert midway.need.mean == pytest.approx(midway.mean.sum() + midway.revision.sum())
    assert course.last.revision.sum() > 0 and course.needs[-1] == Need(0, 0, 0)
