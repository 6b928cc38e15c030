"""The transition table, and that it and the ledger have their jobs to themselves."""

import ast
from itertools import product
from pathlib import Path

import pytest

import agent
from agent.state import lifecycle
from agent.state.lifecycle import Event
from storage.tables import CampaignRow
from tests.support.world import START

ROOT = Path(agent.__file__).parents[1]


def after(events, *, all_done=False):
    campaign = CampaignRow(state="running")
    for event in events:
        if event is Event.SETTLED:
            lifecycle.settle(campaign, START, all_done=all_done)
        else:
            lifecycle.apply(campaign, event)
    return campaign.state


@pytest.mark.parametrize("before", [(), (Event.PAUSE,), (Event.ALL_DONE,), (Event.CAP_REACHED,)])
def test_nothing_puts_a_stopped_campaign_back_on_the_market(before):
    reached = {after([*before, Event.STOP, *later]) for later in product(Event, repeat=3)}
    assert reached == {"settling", "stopped"}


@pytest.mark.parametrize(
    ("events", "state"),
    [
        ("ALL_DONE WORK_REJECTED", "running"),
        ("PAUSE WORK_REJECTED PLAN_REVISED", "paused"),
        ("DEADLINE_PASSED SETTLED", "missed"),
        ("DEADLINE_PASSED SETTLED STOP PLAN_REVISED", "running"),
        ("CAP_REACHED SETTLED PAYMENT_RETRIED WORK_REJECTED", "settling"),
        ("CAP_REACHED SETTLED PAYMENT_RETRIED SETTLED", "capped"),
        ("ALL_DONE PLAN_REVISED RESUME", "settling"),
    ],
)
def test_known_paths(events, state):
    assert after(Event[name] for name in events.split()) == state


def test_work_that_all_comes_in_finishes_a_campaign_whatever_ended_it():
    assert after([Event.STOP, Event.SETTLED], all_done=True) == "finished"


def files_that_assign(owners, names):
    return {
        path.relative_to(ROOT).as_posix()
        for package in ("agent", "storage")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and node.attr in names
        if not ast.unparse(node.value).endswith(owners)
    }


def test_only_the_lifecycle_and_the_ledger_assign_states_and_totals():
    assert files_that_assign(("hit", "payment"), {"state", "ending", "ended_at"}) == {
        "agent/state/lifecycle.py"
    }
    assert files_that_assign(("hit", "campaign"), {"state"}) == {"storage/ledger.py"}
    totals = {"committed_cents", "spent_cents", "cap_cents"}
    assert files_that_assign(("observation", "self"), totals) == {"storage/ledger.py"}
    counts = {"items_done", "answers_done", "answers_wanted", "needed", "reserved"}
    assert files_that_assign(("observation", "self"), counts) == {"storage/unit_of_work.py"}
