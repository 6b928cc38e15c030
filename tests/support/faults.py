"""A seeded campaign through seeded trouble. `run_one` raises AssertionError if a promise is broken."""

import tempfile
from collections import Counter
from contextlib import suppress
from dataclasses import fields
from datetime import timedelta
from pathlib import Path
from random import Random
from typing import get_args

from agent.daemon.scheduler import OwnedCampaign
from agent.errors import BadInput
from agent.loop.loop import NothingPosted
from agent.sandbox.mturk.crowd import Habits
from agent.sandbox.mturk.errors import Refusal
from agent.sandbox.mturk.quirks import Switches
from agent.services.replay import replay
from policies.market import Arrivals, LogitTake, Market
from storage.errors import LostOwnership, StorageError
from tests.support.progress import Progress
from tests.support.requester import Requester
from tests.support.world import Crash, World, lost_reply

SPENDING = ("CreateHITWithHITType", "SendBonus", "ApproveAssignment", "UpdateExpirationForHIT")
NUMBERS = {"calls_per_second": [1, 3], "max_bonus_cents": [10_000], "max_reason_length": [200]}
NUMBERS |= {"previews_pending": [1, 3], "event_copies": [2]}


def random_switches(random):
    def other(field):
        if field.name.endswith("_seconds"):
            return random.choice([15, 420, 1200])
        return random.choice(NUMBERS.get(field.name) or get_args(field.type) or [not field.default])

    return Switches(**{field.name: other(field) for field in fields(Switches) if random.random() < 0.25})


def random_campaign(random):
    items, answers, hours = random.randint(2, 9), random.choice([1, 1, 2, 3]), random.choice([3, 3, 30, 60])
    cap = items * answers * random.choice([35, 60, 500])
    goal = {"deadline": f"{hours}h", "confidence": None, "penalty": "1.50"}
    goal["if_missed"] = random.choice(["stop", "continue"])
    if random.random() < 0.15:
        goal = {"deadline": None, "confidence": None, "budget": f"{min(cap, items * answers * 50) / 100:.2f}"}
    judged = answers == 3 and random.random() < 0.4
    return {
        "items": items,
        "quality": {"field": "label", "certainty": 0.8, "max_answers": 3, "max_per_worker": 4}
        if judged
        else None,
        "work": {
            "answers_per_item": 1 if judged else answers,
            "seconds_per_item": 8 * hours,
            "time_allowed": f"{10 * hours}m",
            "review": random.choice(["automatic", "automatic", "manual"]),
        },
        "goal": goal | {"interval": f"{12 * hours}m"},
        "pricing": {
            "reward": ["0.07", "0.13", "0.22"],
            "bonus": random.choice(["0.00", "0.06", ["0.00", "0.11"]]),
            "bundle": random.choice([1, 1, 2, [1, 3]]),
            "policy": "adaptive" if random.random() < 0.05 else "paper",
        },
        "limits": {
            "max_spend": f"{cap / 100:.2f}",
            "min_hourly_wage": f"{random.choice([0, 0, 36 / hours]):.2f}",
        },
        "market": {"arrivals": 700 * items * answers / hours, "doubt": "usual"},
        "qualifications": {"masters": random.random() < 0.2},
        "marketplace": {"endpoint": "http://127.0.0.1:9", "poll": f"{6 * hours}m"},
    }, hours


def careless_share(seed):
    """Half of the campaigns have people who skip, rush, idle, guess, leave drafts and submit late."""
    return Random(f"{seed} careless").choice([0, 0, 0.2, 0.6])


class Trouble:
    """Strikes at random around calls and commits, until it is called off."""

    MAX_CENTS_LEFT = 40
    EDITED_REWARDS = (["0.09", "0.25"], "0.19")

    BREAKABLE = ("post", "post", "withdraw", "decide", "decide", "bonus", "read")
    REQUESTER = Requester

    def __init__(self, world, random):
        self.world, self.random = world, random
        # With no other faults, progress is checked all through a spell in which one kind of call fails.
        self.rate = random.choice([0, 0, 0.01, 0.03, 0.08])
        self.seen = Counter()
        self.requester = self.REQUESTER(world, Random(random.random()), self.seen)
        self.progress = Progress(world, self.requester)
        self.meddling = random.choice([0, 0.2, 0.6])
        self.spells = random.choice([0.1, 0.4]) if not self.rate else random.choice([0, 0.1])
        self.broken, self.broken_until, self.repair = None, None, None
        self.may_post = True
        self.until = dict.fromkeys(["outage", "throttled", "database away", "disk full"], world.clock.now())
        self.late, self.taken_cents = [], 0
        world.before.append(self.before)
        world.after.append(self.after)

    def strikes(self, operation, *kinds):
        if self.random.random() >= self.rate * (4 if operation in SPENDING else 0.5):
            return None
        kind = self.random.choice(kinds)
        self.seen[kind] += 1
        self.progress.disturb()
        return kind

    def a_while(self):
        return timedelta(seconds=self.random.choice([1, 60, 60, 900, 900, 3000, 4500, 25 * 3600, 80 * 3600]))

    def lasts(self, kind):
        return self.world.clock.now() < self.until[kind]

    def before(self, operation, params):
        self.deliver_late_calls()
        if operation in ("commit", "read"):
            kind = self.strikes(operation, "crash before a commit", "database away", "disk full")
        else:
            assert self.may_post or self.world.kind_of(operation, params) != "post", (
                "work was posted after a stop"
            )
            if self.random.random() < self.meddling / 15:
                self.requester.act()
            kind = self.strikes(
                operation, "crash before a call", "lost call", "late call", "outage", "throttled"
            )
        if kind in self.until:
            self.until[kind] = self.world.clock.now() + self.a_while() / self.random.choice([1, 30])
        if kind and kind.startswith("crash"):
            raise Crash
        if operation in ("commit", "read"):
            if self.lasts("database away") or (operation == "commit" and self.lasts("disk full")):
                raise StorageError("The database failed.")
        elif self.lasts("throttled"):
            raise Refusal("ThrottlingException", "Rate exceeded")
        elif kind in ("lost call", "late call") or self.lasts("outage"):
            if kind == "late call":
                self.late.append(
                    (
                        self.world.clock.now() + timedelta(seconds=self.random.uniform(1, 300)),
                        operation,
                        params,
                    )
                )
            raise lost_reply()

    def after(self, operation, params):
        if operation == "commit":
            kind = self.strikes(operation, "crash after a commit", "commit unacknowledged")
        else:
            kind = self.strikes(
                operation, "crash after a call", "lost reply", "server error", "slow reply", "frozen"
            )
        if kind is None:
            return
        if kind.startswith("crash"):
            raise Crash
        if kind == "slow reply":
            self.pass_time(timedelta(seconds=self.random.uniform(1, 55)))
        elif kind == "frozen":
            self.freeze()
        elif kind == "commit unacknowledged":
            raise StorageError("The connection dropped.")
        else:
            raise lost_reply() if kind == "lost reply" else Refusal("ServiceFault", "Try again.", status=500)

    def freeze(self):
        """Another daemon takes over for a while, and then the frozen one carries on where it was."""
        world, rate, self.rate = self.world, self.rate, 0
        self.pass_time(self.a_while())
        with suppress(StorageError, LostOwnership):
            world.restart()
            for _ in range(self.random.randint(1, 4)):
                self.pass_time(self.a_while() / 20)
                world.loop.tick()
        self.rate = rate

    def deliver_late_calls(self, until=None):
        self.late.sort(key=lambda call: call[0])
        while self.late and self.late[0][0] <= (until or self.world.clock.now()):
            when, operation, params = self.late.pop(0)
            self.world.clock.head_for(when)
            with suppress(Refusal):
                self.world.emulator.call(operation, params)

    def pass_time(self, duration):
        until = self.world.clock.now() + duration
        self.deliver_late_calls(until)
        self.world.clock.head_for(until)

    def between_ticks(self):
        world = self.world
        kind = self.strikes("SendBonus", "clock jump", "funds run out", "top-up", "edit", "SIGTERM")
        if kind == "clock jump":
            world.local_clock.error = self.a_while() * self.random.choice([-1, 0, 1])
        elif kind == "funds run out":
            self.move_money(max(0, self.free_cents() - self.random.randint(0, self.MAX_CENTS_LEFT)))
        elif kind == "top-up":
            self.move_money(-self.taken_cents)
        elif kind == "edit" and world.hits():
            with suppress(BadInput):
                world.edit(pricing={"reward": self.random.choice(self.EDITED_REWARDS)})
        elif kind == "SIGTERM":
            world.shut_down()
            self.stay_down()
        self.break_or_repair()
        while self.random.random() < self.meddling:
            self.requester.act()

    def stay_down(self):
        self.requester.check_status_without_daemon()
        self.pass_time(self.a_while())

    def break_or_repair(self):
        """One kind of call fails for hours, while the rest work."""
        world, random = self.world, self.random
        if self.broken and world.clock.now() >= self.broken_until:
            self.repair()
            self.broken = None
        elif not self.broken and random.random() < self.spells:
            self.broken = random.choice(self.BREAKABLE)
            ways = [(lost_reply(), False), (lost_reply(), True), (world.server_error(), False)]
            ways += [(world.refusal(), False)] * 3 * (self.broken in ("decide", "bonus"))
            error, after = random.choice(ways)
            self.repair = world.break_calls(self.broken, error, after=after)
            polls = random.choice([3, 10, 16])
            self.broken_until = world.clock.now() + max(polls * world.settings.poll, timedelta(hours=2))
            self.seen[f"only {self.broken} fails"] += 1

    def after_tick(self, result):
        """Stands for the odds and the alerts, which may fail."""
        if self.random.random() < self.rate:
            self.seen["the forecast fails"] += 1
            raise FloatingPointError

    def check_tick(self):
        """Runs after a tick that completed. In `after_tick` a failed check would only be logged."""

    def tick(self):
        """Returns whether the campaign has ended."""
        world = self.world
        self.may_post = not self.requester.stopped
        try:
            if world.dead:
                world.restart()
            loop = world.loop
            result = OwnedCampaign(loop, world.clock, after_tick=self.after_tick).tick()
        except Crash:
            self.stay_down()
        except LostOwnership:
            world.dead = True
        except (StorageError, NothingPosted):
            self.progress.disturb()
            self.pass_time(world.settings.poll)
        except FloatingPointError:
            raise AssertionError("a failed forecast stopped the loop") from None
        else:
            self.check_tick()
            if result.next_at is None:
                return True
            if self.taken_cents or any(map(self.lasts, self.until)):
                self.progress.disturb()
            self.progress.after_tick({self.broken})
            self.pass_time(max(timedelta(0), min(result.next_at - loop._clock.now(), world.settings.poll)))
        world.check_limits()
        return False

    def free_cents(self):
        return self.world.emulator.balance_cents - self.world.emulator.held_cents

    def move_money(self, cents):
        self.taken_cents += cents
        self.world.emulator.deposit(-cents)

    def call_off(self):
        self.rate = self.meddling = self.spells = 0
        if self.broken:
            self.repair()
            self.broken = None
        self.move_money(-self.taken_cents)
        self.pass_time(max(timedelta(minutes=5), max(self.until.values()) - self.world.clock.now()))
        self.progress.disturb()


def see_through(world, trouble, hours):
    """Runs the campaign through the trouble, and then in calm to its end."""
    person = trouble.requester
    for _ in range(22 if trouble.rate else 34):
        trouble.between_ticks()
        # An ended campaign goes on if a held payment is retried.
        if trouble.tick() and not person.held():
            break
    trouble.call_off()
    person.resume()
    world.restart()
    give_up_at = world.clock.now() + timedelta(hours=hours)
    # Some work is left for the marketplace to approve, where that does not take too many polls.
    patient = (
        world.loop.snapshot.rules.auto_approval < 30 * world.settings.poll and trouble.random.random() < 0.5
    )
    for _ in range(2000):
        if trouble.tick() and not (person.resolve_all() or person.answer()):
            # On Prolific, an approval that is already on its way overturns a rejection on the site.
            world.rejected -= {work.id for work in world.work() if work.reward_paid} - person.told_to_reject
            return
        person.answer()
        if not patient:
            person.review()
        if world.clock.now() >= give_up_at and not person.stopped:
            person.stop()
    raise AssertionError("the campaign never ended")


def run_one(seed, database, *, with_replay=False):
    """Returns a count of what the campaign went through."""
    random = Random(seed)
    (sections, hours), switches = random_campaign(random), random_switches(random)
    rate = sections["market"]["arrivals"] * random.choice([0.7, 1.5, 4])
    truth = Market(Arrivals((rate,)), LogitTake(15, -0.39, 2000), random.choice([1, 3]))
    # Slow workers keep accepted work in hand across price changes.
    habits = Habits(
        seconds_per_item=random.choice([8, 200, 400]) * hours,
        return_rate=0.1,
        abandon_rate=0.1,
        workers=40,
        careless=careless_share(seed),
    )
    with tempfile.TemporaryDirectory() as folder:
        options = {"habits": habits, "truth": truth, "seed": seed, "switches": switches, "name": f"job{seed}"}
        try:
            world = World(Path(folder), database, **options, **sections)
        except BadInput:
            sections["limits"]["max_spend"] = "40.00"
            sections["goal"] |= {"budget": "20.00"} if "budget" in sections["goal"] else {}
            world = World(Path(folder), database, **options, **sections)
        trouble = Trouble(world, random)
        see_through(world, trouble, hours)
        status = world.audit(
            repeats_possible=switches.grant_lag_seconds > 0,
            fees_known=not (switches.fee_parts_rounded_apart and sections["qualifications"]["masters"]),
        )
        trouble.requester.check_outcome(status)
        if with_replay:
            assert replay(database, world.id).first_difference is None, "the replay differs"
    with database.repository(writing=True) as repository:
        repository.remove(world.id)
    return trouble.seen + Counter(
        {
            f"ended {status['state']}": 1,
            "answers": status["answers_done"],
            "items set aside": status["items_set_aside"],
        }
    )
