"""A quick set of the fault simulation, and proof that it can fail. `make soak` runs it at length."""

from contextlib import closing, nullcontext
from dataclasses import replace

import pytest

from agent.loop import posting
from agent.loop.actions import Actions
from agent.marketplaces.mturk.api import Api
from agent.marketplaces.mturk.polling import Watcher
from agent.state import lifecycle
from agent.state.lifecycle import Event
from storage.database import MEMORY, Database
from storage.ledger import Ledger
from storage.queries.campaign import CampaignQueries
from tests.support import faults
from tests.support.faults import run_one
from tests.support.files import merged


@pytest.fixture
def memory():
    with closing(Database(MEMORY)) as database:
        yield database


@pytest.mark.parametrize("first", [0, pytest.param(15, marks=pytest.mark.slow)])
def test_the_promises_hold_under_faults(memory, first):
    seen = [run_one(seed, memory, with_replay=seed % 3 == 0) for seed in range(first, first + 15)]
    assert all(any(each[kind] for each in seen) for kind in ("answers", "lost reply", "crash after a call"))


@pytest.mark.slow
def test_the_promises_hold_under_faults_on_each_engine(database):
    assert sum(run_one(seed, database)["answers"] for seed in range(100, 105)) > 0


def without_token(monkeypatch, operation):
    call = Api.call

    def careless(self, name, *arguments, **parameters):
        if name == operation:
            del parameters["UniqueRequestToken"]
        return call(self, name, *arguments, **parameters)

    monkeypatch.setattr(Api, "call", careless)


def focus_on(monkeypatch, kind=None, **sections):
    """Makes a rare case common, so that it is met within seconds."""
    random_campaign = faults.random_campaign

    def changed(random):
        drawn, hours = random_campaign(random)
        return merged(drawn, sections), hours

    monkeypatch.setattr(faults, "random_campaign", changed)
    if kind:
        monkeypatch.setattr(faults.Trouble, "BREAKABLE", [kind])


def first_violation(database):
    with pytest.raises(AssertionError) as raised:  # noqa: PT012
        for seed in range(1000):
            run_one(seed, database)
    return str(raised.value)


@pytest.mark.slow
def test_it_turns_red_without_the_token_on_a_post(memory, monkeypatch):
    without_token(monkeypatch, "create_hit_with_hit_type")
    assert first_violation(memory).startswith(
        (
            "an item was bought more",
            "work done and on offer could pass",
            "an answer was lost",
            # The daemon does not know of a second copy of a HIT, so nobody is paid for it.
            "work stayed unpaid",
        )
    )


@pytest.mark.slow
def test_it_turns_red_without_the_token_on_a_bonus(memory, monkeypatch):
    without_token(monkeypatch, "send_bonus")
    focus_on(monkeypatch, "bonus", pricing={"bonus": "0.06"})
    assert first_violation(memory).startswith("a payment was made twice")


@pytest.mark.slow
def test_it_turns_red_without_the_wait_for_accepted_work(memory, monkeypatch):
    state = Watcher._state

    def impatient(self, hit):
        report = state(self, hit)
        return replace(report, closed=report.closed or hit.withdrawn)

    monkeypatch.setattr(Watcher, "_state", impatient)
    assert first_violation(memory).startswith(
        (
            "an item was bought more",
            "work done and on offer could pass",
            "submitted work was not approved",
            "an answer was lost",
        )
    )


def post_first_and_stop_at_a_failure(monkeypatch):
    focus_on(monkeypatch, "post")
    carry_out = Actions.carry_out

    def in_one_attempt(self, tick, *, thorough):
        with tick.attempt():
            posting.resend(tick, self.resends)
            posting.post(tick, self.fresh)
            carry_out(replace(self, resends=(), fresh=()), tick, thorough=thorough)

    monkeypatch.setattr(Actions, "carry_out", in_one_attempt)


def ignore_a_stop_while_settling(monkeypatch):
    _, *rest = lifecycle._TRANSITIONS[Event.STOP]
    monkeypatch.setitem(lifecycle._TRANSITIONS, Event.STOP, (lifecycle._OPEN, *rest))


def take_a_paid_bonus_for_approval(monkeypatch):
    focus_on(monkeypatch, "decide", pricing={"bonus": "0.06"}, work={"review": "automatic"})
    record_paid, retry = Ledger.record_paid, Ledger.retry

    def approving(self, payment, at):
        record_paid(self, payment, at)
        payment.assignment.verdict = "approved"

    def keeping_the_verdict(self, payment):
        verdict = payment.assignment.verdict
        retry(self, payment)
        payment.assignment.verdict = verdict

    monkeypatch.setattr(Ledger, "record_paid", approving)
    monkeypatch.setattr(Ledger, "retry", keeping_the_verdict)


def let_the_forecast_raise(monkeypatch):
    monkeypatch.setattr("agent.daemon.scheduler.advisory", lambda *_, **__: nullcontext())


def miss_rejections_on_the_site(monkeypatch):
    find = CampaignQueries.newly_rejected
    monkeypatch.setattr(
        CampaignQueries, "newly_rejected", lambda self: [work for work in find(self) if work.rejection]
    )


def say_nothing_of_a_late_rejection(monkeypatch):
    focus_on(monkeypatch, work={"review": "manual"})
    monkeypatch.setattr("agent.loop.rejections._report_too_late", lambda *_: None)


def assume_a_daemon(monkeypatch):
    monkeypatch.setattr("agent.reports.status.without_daemon", lambda _: None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("remove_fix", "violations"),
    [
        (post_first_and_stop_at_a_failure, ("work stayed unpaid", "work stayed on offer")),
        (ignore_a_stop_while_settling, ("work was posted after a stop",)),
        (take_a_paid_bonus_for_approval, ("submitted work was not approved", "work stayed unpaid")),
        (let_the_forecast_raise, ("a failed forecast stopped the loop",)),
        (miss_rejections_on_the_site, ("the items done are not", "money is set aside for nothing")),
        (say_nothing_of_a_late_rejection, ("a late rejection was not reported",)),
        (assume_a_daemon, ("status hides that no daemon",)),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_it_turns_red_without_each_fix_to_the_money_path(memory, monkeypatch, remove_fix, violations):
    remove_fix(monkeypatch)
    assert first_violation(memory).startswith(violations)
