"""A quick set of the fault simulation, and proof that it can fail. `make soak` runs 10,000."""

from contextlib import closing
from dataclasses import replace

import pytest

from agent.marketplaces.mturk.api import Api
from agent.marketplaces.mturk.polling import Watcher
from storage.database import MEMORY, Database
from tests.support.faults import run_one


@pytest.fixture
def memory():
    with closing(Database(MEMORY)) as database:
        yield database


@pytest.mark.parametrize("first", [0, 15])
def test_the_promises_hold_under_faults(memory, first):
    seen = [run_one(seed, memory, with_replay=seed % 3 == 0) for seed in range(first, first + 15)]
    assert all(any(each[kind] for each in seen) for kind in ("answers", "lost reply", "crash after a call"))


def test_the_promises_hold_under_faults_on_each_engine(database):
    assert sum(run_one(seed, database)["answers"] for seed in range(100, 105)) > 0


def without_token(monkeypatch, operation):
    call = Api.call

    def careless(self, name, *arguments, **parameters):
        if name == operation:
            del parameters["UniqueRequestToken"]
        return call(self, name, *arguments, **parameters)

    monkeypatch.setattr(Api, "call", careless)


def first_violation(database):
    with pytest.raises(AssertionError) as raised:  # noqa: PT012
        for seed in range(300):
            run_one(seed, database)
    return str(raised.value)


def test_it_turns_red_without_the_token_on_a_post(memory, monkeypatch):
    without_token(monkeypatch, "create_hit_with_hit_type")
    assert first_violation(memory).startswith(
        ("an item was bought more", "work done and on offer could pass")
    )


def test_it_turns_red_without_the_token_on_a_bonus(memory, monkeypatch):
    without_token(monkeypatch, "send_bonus")
    assert first_violation(memory).startswith("a payment was made twice")


def test_it_turns_red_without_the_wait_for_accepted_work(memory, monkeypatch):
    state = Watcher._state

    def impatient(self, hit):
        report = state(self, hit)
        return replace(report, closed=report.closed or hit.withdrawn)

    monkeypatch.setattr(Watcher, "_state", impatient)
    assert first_violation(memory).startswith(
        ("an item was bought more", "work done and on offer could pass", "submitted work was not approved")
    )
