"""A quick set of the fault simulation on the Prolific emulator, and proof that it can fail."""

import pytest

from agent.loop.fair_pay import top_ups
from agent.marketplaces.prolific import sync
from agent.marketplaces.prolific.capacity import Capacity
from agent.marketplaces.prolific.payments import Payer
from agent.sandbox.prolific.records import Switches
from tests.support.files import merged
from tests.support.prolific import faults as prolific_faults
from tests.support.prolific.faults import Trouble, random_campaign, run_one


def test_the_promises_hold_under_faults(memory):
    seen = [run_one(seed, memory, with_replay=seed == 0) for seed in range(3)]
    assert any(each["answers"] for each in seen) and len(set().union(*seen)) > 12


@pytest.mark.parametrize("database_address", ["postgres"], indirect=True)
def test_the_promises_hold_under_faults_on_postgres(database):
    assert run_one(101, database)["answers"] > 0


def first_violation(database):
    with pytest.raises(AssertionError) as raised:  # noqa: PT012
        for seed in range(200):
            run_one(seed, database)
    return str(raised.value)


@pytest.mark.slow
def test_it_turns_red_if_a_bonus_with_no_reply_is_sent_again(memory, monkeypatch):
    strikes = Trouble.strikes

    def at_bonuses(self, operation, *kinds):
        if operation == "pay_bonuses" and "lost reply" in kinds and not self.seen["at a bonus"]:
            self.seen["at a bonus"] += 1
            return "lost reply"
        return strikes(self, operation, *kinds)

    def with_bonuses(random):
        sections, hours = random_campaign(random)
        return merged(sections, {"pricing": {"bonus": "0.06"}}), hours

    monkeypatch.setattr(prolific_faults, "random_campaign", with_bonuses)
    monkeypatch.setattr(Trouble, "strikes", at_bonuses)
    # As if an unlisted bonus were known not to have been paid.
    monkeypatch.setattr(
        Payer, "has_paid", lambda self, bonus: self._conclude(bonus, bonus.attempt, paid=False)
    )
    assert first_violation(memory).startswith("a payment was made twice")


@pytest.mark.slow
def test_it_turns_red_if_places_outnumber_slots(memory, monkeypatch):
    wanted = Capacity.places_wanted
    monkeypatch.setattr(Capacity, "places_wanted", lambda self, offer: 2 * wanted(self, offer))
    assert first_violation(memory).startswith(("work done and on offer could pass", "a participant arrived"))


@pytest.mark.slow
def test_it_turns_red_without_top_ups(memory, monkeypatch):
    monkeypatch.setattr(top_ups, "enter", lambda *_: None)
    assert first_violation(memory).startswith(("an underpaid worker", "a wasted visit"))


@pytest.mark.slow
def test_it_turns_red_if_a_pause_on_the_site_is_overridden(memory, monkeypatch):
    monkeypatch.setattr(prolific_faults, "random_switches", lambda _: Switches(paused_after_submissions=1))
    monkeypatch.setattr(sync, "_note_pause", lambda *_: None)
    assert first_violation(memory).startswith("a pause was")
