from datetime import UTC, datetime, timedelta

import pytest

from agent.clock import CorrectedClock, ManualClock
from agent.marketplaces.calls import attempts, correct_clock, needs_correcting, wait_to_send
from agent.marketplaces.interface import Overdue
from agent.marketplaces.rate_limit import RateLimiter

START, SECOND = datetime(2026, 1, 1, tzinfo=UTC), timedelta(seconds=1)


def test_each_pause_gives_one_more_attempt_and_none_follows_the_last():
    clock = ManualClock(START)
    times = [(clock.now() - START) / SECOND for _ in attempts(clock, None, None, [SECOND, 2 * SECOND])]
    assert (times, clock.now()) == ([0, 1, 3], START + 3 * SECOND)


def test_a_pause_can_make_a_call_overdue():
    tries = attempts(ManualClock(START), None, START, [SECOND])
    next(tries)
    with pytest.raises(Overdue):
        next(tries)


def test_the_rate_limit_can_make_a_call_overdue():
    clock, limiter = ManualClock(START), RateLimiter(1)
    wait_to_send(clock, limiter, START)
    with pytest.raises(Overdue):
        wait_to_send(clock, limiter, START)


@pytest.mark.parametrize("zone", ["GMT", "-0000"])
def test_only_a_readable_date_corrects_the_clock(zone):
    clock = CorrectedClock(ManualClock(START))
    for headers in ({}, {"date": "soon"}):
        correct_clock(clock, headers)
    assert needs_correcting(clock)
    correct_clock(clock, {"date": f"Thu, 01 Jan 2026 00:01:00 {zone}"})
    assert (needs_correcting(clock), clock.now()) == (False, START + 60 * SECOND)
