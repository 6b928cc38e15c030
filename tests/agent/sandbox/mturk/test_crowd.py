"""Rates are held to four standard errors of the market model's own figures."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from agent.sandbox.mturk.crowd import PAPER, Crowd, Habits
from policies.market import Arrivals, LogitTake, Market, MeasuredTake
from tests.agent.sandbox.mturk.kit import (
    DAY,
    HIT,
    HITS_APPROVED,
    LOCALE,
    MASTERS,
    PERCENT_APPROVED,
    START,
    Sandbox,
    requirement,
)

LOGIT = LogitTake(s=15, b=-0.39, M=2000)
HOUR = 3600
ENDLESS = {"MaxAssignments": 10**6, "LifetimeInSeconds": 365 * DAY}


def flat(per_hour, items_per_visit=1):
    """A market in which a HIT of one item at 10 cents is done so many times an hour."""
    return Market(Arrivals((per_hour / LOGIT.at(10),)), LOGIT, items_per_visit)


def crowded(market, habits=PAPER, seed=1, **options):
    box = Sandbox(balance_cents=10**12, **options)
    Crowd(box.emulator, market, seed=seed, habits=habits)
    return box


def stock(box, count, **changes):
    params = HIT | {"LifetimeInSeconds": 365 * DAY} | changes
    return [box.emulator.call("CreateHIT", params)["HIT"]["HITId"] for _ in range(count)]


def hourly(box, hours):
    box.wait(hours * HOUR)
    times = [(each.submitted_at - START).total_seconds() / HOUR for each in box.emulator.submissions]
    return np.histogram(times, bins=hours, range=(0, hours))[0]


def near(count, mean, dispersion=1):
    return abs(count - mean) < 4 * math.sqrt(mean * dispersion)


def test_the_papers_crowd_is_poisson_at_the_logit_rate():
    box = crowded(Market(Arrivals((5100,)), LOGIT))
    box.post(Reward="0.12", **ENDLESS)
    counts = hourly(box, 600)
    odds = math.exp(12 / 15 + 0.39)
    assert near(counts.sum(), 600 * 5100 * odds / (odds + 2000))
    assert counts.var() / counts.mean() == pytest.approx(1, abs=4 * math.sqrt(2 / 600))
    work = box.emulator.submissions
    assert len({each.worker_id for each in work}) == len(work)
    assert all(each.accepted_at == each.submitted_at for each in work)


def test_runs_add_variance_and_leave_the_mean_alone():
    box = crowded(flat(8, items_per_visit=4))
    stock(box, 5000)
    counts = hourly(box, 500)
    # Geometric runs with mean m have a variance of 2m - 1 times the mean.
    assert near(counts.sum(), 4000, dispersion=7)
    assert counts.var() / counts.mean() == pytest.approx(7, rel=0.3)
    runs = Counter(each.worker_id for each in box.emulator.submissions)
    assert np.mean(list(runs.values())) == pytest.approx(4, rel=0.11)


def test_returns_and_abandonment_come_on_top_of_the_completions():
    events = Counter()
    habits = Habits(return_rate=0.2, abandon_rate=0.1)
    box = crowded(flat(10, 2), habits, notify=lambda _, body: events.update(["Returned" in body]))
    notification = {"Destination": "q", "Transport": "SQS", "Version": "2014-08-15"}
    box.client.update_notification_settings(
        HITTypeId=box.hit_type(),
        Notification=notification | {"EventTypes": ["AssignmentReturned", "AssignmentAbandoned"]},
    )
    stock(box, 2500)
    assert near(hourly(box, 200).sum(), 2000, dispersion=3)
    assert near(events[True], 2000 * 0.2 / 0.7)
    assert near(events[False], 2000 * 0.1 / 0.7)


def test_arrivals_follow_the_hour_counted_from_when_the_crowd_is_made():
    box = Sandbox(balance_cents=10**12)
    box.post(**ENDLESS)
    box.wait(HOUR)
    Crowd(box.emulator, Market(Arrivals((30, 0, 10)), MeasuredTake({(10, 0, 1): 0.5})), seed=2, habits=PAPER)
    quiet, busy, closed = hourly(box, 150).reshape(-1, 3).sum(axis=0)
    assert closed == 0
    assert near(busy, 50 * 15)
    assert near(quiet, 49 * 5)


def test_the_offer_is_read_from_the_last_sentences_and_not_the_annotation():
    box = crowded(
        Market(Arrivals((1000,)), MeasuredTake({(10, 15, 5): 0.1})), replace(PAPER, seconds_per_item=None)
    )
    decoys = "Up to 9 items. About 9 seconds of work. Bonus: $0.99, paid with the reward."
    real = "Up to 5 items. About 2.5 minutes of work. Bonus: $0.15, paid with the reward."
    box.post(Description=f"{decoys} {real}", RequesterAnnotation=decoys, **ENDLESS)
    assert near(hourly(box, 50).sum(), 50 * 1000 * 0.1 / 5)
    seconds = [(each.submitted_at - each.accepted_at).total_seconds() for each in box.emulator.submissions]
    assert np.mean(seconds) == pytest.approx(150, rel=0.07)
    assert np.std(np.log(seconds)) == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(
    ("description", "per_item", "seconds"),
    [
        ("Up to 2 items. About 45 seconds of work.", None, 45),
        ("Up to 2 items.", None, 120),
        ("Up to 2 items. About 45 seconds of work.", 10, 20),
        ("About 2 hours of work.", None, 588),
    ],
)
def test_work_takes_the_time_stated_and_fits_the_time_allowed(description, per_item, seconds):
    box = crowded(flat(50), Habits(seconds_per_item=per_item, spread=0))
    box.post(Description=description, **ENDLESS)
    box.wait(2 * HOUR)
    assert {
        round((each.submitted_at - each.accepted_at).total_seconds()) for each in box.emulator.submissions
    } == {seconds}


def test_listings_at_one_price_share_the_rate_and_a_worse_one_gets_nothing():
    box = crowded(flat(20))
    box.post(Reward="0.09", **ENDLESS)
    hits = [hit for _ in range(300) for title in "abc" for hit in stock(box, 1, Title=title)]
    assert near(hourly(box, 35).sum(), 700)
    done = [each.hit_id for each in box.emulator.submissions]
    assert done == hits[: len(done)]


def test_a_worse_listing_of_smaller_hits_does_not_speed_up_the_best():
    box = crowded(flat(50))
    box.post(Reward="0.09", **ENDLESS)
    best = box.post(Reward="0.50", Description="Up to 5 items.", **ENDLESS)
    assert near(hourly(box, 40).sum(), 400)
    assert {each.hit_id for each in box.emulator.submissions} == {best}


def test_frequent_changes_of_price_neither_lose_nor_add_takers():
    box = crowded(Market(Arrivals((60,)), MeasuredTake({(10, 0, 1): 0.1, (20, 0, 1): 1.0})))
    box.post(**ENDLESS)
    for _ in range(1000):
        stock(box, 1, Reward="0.20", MaxAssignments=99, LifetimeInSeconds=30)
        box.wait(330)
    paid = Counter(each.reward_cents for each in box.emulator.submissions)
    assert near(paid[20], 500)
    assert near(paid[10], 500)


def test_a_run_ends_when_nothing_as_well_paid_is_left():
    box = crowded(Market(Arrivals((10**6,)), MeasuredTake({(20, 0, 1): 1.0, (10, 0, 1): 1e-9}), 10**6))
    stock(box, 3, Reward="0.20")
    stock(box, 3)
    box.wait(20 * HOUR)
    assert [each.reward_cents for each in box.emulator.submissions] == [20, 20, 20]


@pytest.mark.parametrize("habits", [PAPER, Habits(seconds_per_item=0)])
def test_strict_but_common_requirements_leave_the_rate_alone(habits):
    box = crowded(flat(20), habits)
    strict = [
        requirement(MASTERS, "Exists"),
        requirement(LOCALE, "EqualTo", LocaleValues=[{"Country": "US"}]),
        requirement(PERCENT_APPROVED, "GreaterThanOrEqualTo", IntegerValues=[98]),
        requirement(HITS_APPROVED, "GreaterThan", IntegerValues=[1000]),
    ]
    stock(box, 800, QualificationRequirements=strict)
    assert near(hourly(box, 30).sum(), 600)
    with box.emulator.board() as board:
        assert len(board.workers) > 50
        assert all(worker.master and worker.country == "US" for worker in board.workers.values())


def test_a_listing_nobody_qualifies_for_waits_for_a_grant_and_blocks_no_other():
    box = crowded(flat(20), Habits(workers=30))
    trusted = box.qualification()
    closed = box.post(Reward="0.30", QualificationRequirements=[requirement(trusted, "Exists")], **ENDLESS)
    stock(box, 300, LifetimeInSeconds=10 * HOUR)
    assert near(hourly(box, 20).sum(), 200)
    assert box.counters(closed)[0] == 10**6

    worker = box.emulator.submissions[0].worker_id
    box.client.associate_qualification_with_worker(QualificationTypeId=trusted, WorkerId=worker)
    box.wait(5 * HOUR)
    assert [each.worker_id for each in box.emulator.submissions if each.hit_id == closed] == [worker]


def test_workers_come_back_but_never_to_the_same_hit():
    box = crowded(flat(100, items_per_visit=3), Habits(workers=4))
    stock(box, 10, MaxAssignments=9)
    box.wait(DAY)
    pairs = [(each.hit_id, each.worker_id) for each in box.emulator.submissions]
    assert len(pairs) == len(set(pairs)) == 40


@pytest.mark.parametrize(
    "bad",
    [
        {"workers": 0},
        {"return_rate": 0.6, "abandon_rate": 0.4},
        {"seconds_per_item": -1},
        {"spread": math.nan},
    ],
)
def test_impossible_habits_are_refused(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        Habits(**bad)
