"""A seeded campaign on the Prolific emulator through seeded trouble. `run_one` raises if a promise breaks."""

import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from random import Random
from typing import get_args

from agent.errors import BadInput
from agent.sandbox.mturk.crowd import Habits
from agent.sandbox.prolific.crowd import Mistakes
from agent.sandbox.prolific.records import Refusal, Switches
from agent.services import held_payments
from agent.services.replay import replay
from policies.market import Arrivals, LogitTake, Market
from tests.support import faults
from tests.support.prolific.audit import lost_its_place
from tests.support.prolific.world import OPENING, World

SPENDING = (*OPENING, "create_study", "transition_submission", "pay_bonuses")


def random_switches(random):
    def other(field):
        if field.name.endswith("_seconds"):
            return random.choice([15, 420, 1200])
        if field.name == "publishes_per_hour":
            return random.choice([1, 3])
        return random.choice(get_args(field.type) or [not field.default])

    return Switches(**{field.name: other(field) for field in fields(Switches) if random.random() < 0.3})


def random_campaign(random):
    """As for MTurk, at prices that clear Prolific's floor."""
    sections, hours = faults.random_campaign(random)
    answers = sections["items"] * (3 if sections["quality"] else sections["work"]["answers_per_item"])
    cap = answers * random.choice([50, 70, 500])
    sections["work"]["seconds_per_item"] = 30
    sections["pricing"]["reward"] = ["0.21", "0.28", "0.37"]
    sections["limits"] = {
        "max_spend": f"{cap / 100:.2f}",
        "min_hourly_wage": random.choice(["0.00", "10.00"]),
    }
    if "budget" in sections["goal"]:
        sections["goal"]["budget"] = f"{min(cap, answers * 70) / 100:.2f}"
    sections["market"]["arrivals"] /= 2
    sections["qualifications"] = None
    sections["marketplace"] |= {
        "fees": random.choice(["corporate", "academic"]),
        "vat_percent": random.choice([0, 20]),
        "shortest_interval": "10m",
    }
    return sections, hours


class Trouble(faults.Trouble):
    MAX_CENTS_LEFT = 90
    EDITED_REWARDS = (["0.23", "0.37"], "0.28")

    def __init__(self, world, random):
        super().__init__(world, random)
        # A participant's luck is kept apart, since they come at times of their own.
        luck = Random(random.random())
        world.unreachable = lambda: (
            any(world.emulator.now() < self.until[kind] for kind in ("database away", "disk full"))
            and luck.random() < 0.5
        )
        world.browser.flaky = lambda: luck.random() < 2 * self.rate

    def strikes(self, operation, *kinds):
        # A tick here makes many more reads and commits.
        if operation in ("commit", "read") and self.random.random() < 0.6:
            return None
        return super().strikes("SendBonus" if operation in SPENDING else operation, *kinds)

    def deliver_late_calls(self, until=None):
        while self.late and not self.world.in_transaction:
            with suppress(Refusal):
                return super().deliver_late_calls(until)

    def free_cents(self):
        return self.world.workspace.available_cents


def settle_by_hand(world):
    """What an operator does about held payments, with Prolific's own records open."""
    workspace = world.workspace
    with world.database.queries(world.id) as queries:
        held = [
            (each.id, each.kind, each.assignment.external_id, each.amount_cents)
            for each in queries.payments("held")
        ]
    for number, kind, submission_id, cents in held:
        work = workspace.submissions[submission_id]
        paid = sum(each.amount_cents for each in workspace.charges if each.submission_id == submission_id)
        if kind == "reward" and work.status == "AWAITING REVIEW" and not work.answers:
            workspace.approve(work)
        elif kind == "reward" and work.status == "RETURNED" and not paid:
            workspace.pay_bonuses([(work, paid := cents)])
        was_paid = paid >= cents + work.study.reward_cents * (kind == "bonus")
        held_payments.resolve(world.database, world.id, [number], "paid" if was_paid else "retry")
    return len(held)


def run_one(seed, database, *, with_replay=False):
    """Returns a count of what the campaign went through."""
    random = Random(seed)
    (sections, hours), switches = random_campaign(random), random_switches(random)
    rate = sections["market"]["arrivals"] * random.choice([0.7, 1.5, 4])
    truth = Market(Arrivals((rate,)), LogitTake(15, -0.39, 2000), random.choice([1, 3]))
    # Slow workers keep accepted work in hand across price changes.
    seconds = random.choice([30, 30, 200 * hours, 400 * hours])
    habits = Habits(seconds_per_item=seconds, return_rate=0.1, abandon_rate=0.1, workers=40)
    careless = random.choice([0, 0.1])
    mistakes = Mistakes(
        0.4, 0.2, never_finish=careless, return_afterwards=careless, skip_the_work=careless / 2
    )
    options = {"habits": habits, "slips": mistakes, "truth": truth, "seed": seed, "switches": switches}
    with tempfile.TemporaryDirectory() as folder:
        try:
            world = World(Path(folder), database, name=f"job{seed}", **options, **sections)
        except BadInput:
            sections["limits"]["max_spend"] = "40.00"
            sections["goal"] |= {"budget": "30.00"} if "budget" in sections["goal"] else {}
            world = World(Path(folder), database, name=f"job{seed}", **options, **sections)
        try:
            return _see_through(world, Trouble(world, random), hours, with_replay)
        finally:
            with database.repository(writing=True) as repository:
                repository.remove(world.id)


def _see_through(world, trouble, hours, with_replay):
    faults.see_through(world, trouble, hours, settle_by_hand)
    status = world.audit()
    everyone = world.workspace.submissions.values()
    # One who completes after timing out has lost the place all the same.
    lapsed = sum(bool(lost_its_place(work) or (work.answers and work.timed_out)) for work in everyone)
    if not lapsed and world.most_answers == 1:
        assert not world.browser.without_work, "a participant arrived to no work"
    if with_replay:
        assert replay(world.database, world.id).first_difference is None, "the replay differs"
    return trouble.seen + Counter(
        {
            f"ended {status['state']}": 1,
            "answers": status["answers_done"],
            "studies published": len(world.hits()),
            "answered, then returned or timed out": lapsed,
            "arrived to no work": world.browser.without_work,
        }
    )
