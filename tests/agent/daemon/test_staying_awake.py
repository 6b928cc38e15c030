import threading
from contextlib import contextmanager

import structlog
import wakepy

from agent.daemon.staying_awake import StayAwake


def test_the_machine_is_kept_awake_while_any_campaign_is_busy(monkeypatch):
    events, entered = [], threading.Event()

    @contextmanager
    def running(on_fail):
        events.append("held")
        entered.set()
        yield
        events.append("released")

    monkeypatch.setattr(wakepy.keep, "running", running)
    awake = StayAwake()
    for campaign, busy in [(1, False), (1, True), (2, True), (1, False)]:
        awake.note(campaign, busy=busy)
    assert entered.wait(30) and events == ["held"]
    awake.note(2, busy=False)
    assert events == ["held", "released"]


def test_it_says_once_that_the_machine_cannot_be_kept_awake(monkeypatch):
    def running(on_fail):
        raise wakepy.ActivationError("No method works.")

    monkeypatch.setattr(wakepy.keep, "running", running)
    monkeypatch.setattr("agent.daemon.staying_awake.log", log := structlog.testing.CapturingLogger())
    awake = StayAwake()
    for busy in (True, False, True, False):
        awake.note(1, busy=busy)
    [warning] = log.calls
    assert "Turn sleep off" in warning.kwargs["problem"]
