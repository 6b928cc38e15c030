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
from agent.services.replay import replay
from policies.market import Arrivals, LogitTake, Market
from tests.support import faults, requester
from tests.support.files import survey
from tests.support.prolific import fair_pay
from tests.support.prolific.audit import OFFERED, lost_its_place, skips_most
from tests.support.prolific.world import OPENING, World

SPENDING = (*OPENING, "create_study", "transition_submission", "bulk_approve", "pay_bonuses")


def random_switches(random):
    def other(field):
        # A bulk approval is taken to be over within 15 minutes of being sent, and a late call takes up to 5.
        if field.name == "approval_lag_seconds":
            return random.choice([15, 420])
        if field.name.endswith("_seconds"):
            return random.choice([15, 420, 1200])
        if field.name in ("publishes_per_hour", "paused_after_submissions"):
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
        "pilot": random.choice([0, 2, 5]),
    }
    if random.random() < 0.35:
        sections["work"] |= survey(answers)
        sections["quality"], sections["pricing"]["bundle"] = None, 1
    else:
        sections["marketplace"]["returned_work"] = random.choice([None, None, "keep"])
    return sections, hours


class Requester(requester.Requester):
    def __init__(self, world, random, seen):
        super().__init__(world, random, seen)
        self.granted = {}

    def more_acts(self):
        return {self.pause_on_site: 1, self.start_on_site: 2, self.give_a_bonus: 2}

    def pause_on_site(self):
        if on_offer := self.world.on_offer():
            self.world.workspace.pause_on_site(self.random.choice(on_offer))
        return bool(on_offer)

    def start_on_site(self):
        """Only once the daemon has said that it waits for this."""
        world = self.world
        paused = [study for study in world.hits() if study.paused_on_site and study.status == "PAUSED"]
        named = [study for study in paused if f"{study.id} was paused" in str(world.status()["attention"])]
        if named:
            world.workspace.transition(named[0], "START")
        return bool(named)

    def resume(self):
        """It lifts only those pauses on the site that the daemon has seen."""
        paused = self.world.paused_on_site()
        done = super().resume() or (bool(paused) and self.world.command("resume").code == 0)
        for study in paused if done else ():
            study.paused_on_site = False
        return done

    def give_a_bonus(self):
        """To anyone. The command refuses work that is undecided, or that the daemon has yet to see."""
        if not (works := list(self.world.workspace.submissions.values())):
            return False
        worker = self.random.choice(works).participant
        done = self.world.command("bonus", worker, "0.03").code == 0
        self.granted |= {worker: 3} if done else {}
        return done

    def _resolve(self, number, kind, name):
        if kind in OFFERED:
            return super()._resolve(number, kind, name)
        paid = any((each, charge.submission_id) == (kind, name) for each, charge in self.world.payments())
        assert self.world.command("resolve", number, "--paid" if paid else "--retry").code == 0

    def extras_paid(self):
        return sum(kind not in OFFERED for kind, _ in self.world.payments())

    def check_outcome(self, status):
        super().check_outcome(status)
        world = self.world
        given = [
            (world.workspace.submissions[charge.submission_id].participant, charge.amount_cents)
            for kind, charge in world.payments()
            if kind == "bonus (thanks)"
        ]
        assert sorted(given) == sorted(self.granted.items()), "a person's bonus was not paid once"
        for work in world.work() if world.settings.survey else ():
            waited = world.clock.now().timestamp() - world.workspace.submissions[work.id].completed_at
            assert (
                work.id in self.reviewed
                or not (work.reward_paid and world.needs_review(work))
                or waited > 20 * 86_400
            ), "a wrong code was paid without a person's word"

    def _pay_reward(self, work):
        """Only a person can settle one with no answers, or a lapsed one whose bonus had no reply."""
        submission = self.world.workspace.submissions[work.id]
        if submission.status in ("RETURNED", "TIMED-OUT"):
            return bool(self.world.given(submission)) and self.world.pay_bonus_on_site(
                work, submission.study.reward_cents
            )
        if work.payable and not (work.items or self.world.given(submission)):
            return self.world.decide_on_site(work, "approved")
        return super()._pay_reward(work)


class Trouble(faults.Trouble):
    REQUESTER = Requester
    MAX_CENTS_LEFT, HIGHEST_REWARD = 90, 37
    EDITED_REWARDS = (["0.23", "0.37"], "0.28")

    def __init__(self, world, random):
        super().__init__(world, random)
        self.no_work, self.pauses = NoWorkCheck(world, self.seen), PauseCheck(world, self.seen)
        self._under, self._ticks_under, self._ticks_nowhere, self._troubles = set(), 0, 0, 0
        self._roaming = Random(f"{world.settings.name} laptop")
        self._roams = self._roaming.choice([0, 0.15, 0.4])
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

    def between_ticks(self):
        super().between_ticks()
        laptop, random = self.world.laptop, self._roaming
        if self.world.settings.survey or random.random() >= self._roams:
            return
        kind = random.choice(
            ["sleep", "dead tunnel", "new address"] if laptop.tunnel_is_up else ["tunnel back"]
        )
        self.seen[f"laptop: {kind}"] += 1
        self.progress.disturb()
        if kind == "sleep":
            laptop.sleep(self.pass_time, self.world.settings.poll * random.choice([0.5, 2, 6]))
        elif kind == "new address":
            laptop.move()
        else:
            laptop.set_tunnel(up=kind == "tunnel back")

    def stay_down(self):
        self.requester.check_status_without_daemon()
        self.world.laptop.sleep(self.pass_time, self.a_while())

    def call_off(self):
        self.world.laptop.set_tunnel(up=True)
        super().call_off()

    def _check_address(self, is_clean):
        """A clean tick closes the studies that lead nowhere. One that is being published takes another."""
        world, laptop, now = self.world, self.world.laptop, self.world.clock.now().timestamp()
        laptop.read_claims()
        if not laptop.tunnel_is_up and "address" in self._alerts:
            laptop.outages.append((self._began.timestamp(), now))
        leading_nowhere = (
            is_clean
            and not world.settings.survey
            and {
                study.id
                for study in world.on_offer()
                if not laptop.answers_at(study.fields["external_study_url"])
            }
        )
        self._ticks_nowhere = self._ticks_nowhere + 1 if leading_nowhere else 0
        assert self._ticks_nowhere < 3, "a study went on recruiting to a dead link"
        is_calm = self._troubles == self.progress.disturbances and laptop.tunnel_is_up and not self.broken
        if is_calm and laptop.calm:
            laptop.calm[-1][1] = self._began.timestamp()
        else:
            laptop.calm.append([now, now])
        self._troubles = self.progress.disturbances

    def check_tick(self):
        self.world.emulator.now()
        with self.world.database.queries(self.world.id) as queries:
            alerts, state = set(queries.alerts), queries.campaign.state
        self._alerts = alerts
        self._check_address(not {"marketplace", "studies"} & alerts)
        under_before, self._under = self._under, set()
        if not {"marketplace", "studies"} & alerts:
            self.no_work.tick_was_clean(self._began)
            self.pauses.tick_was_clean(self._began, alerts, state)
            self._under = fair_pay.recruiting_under_the_floor(self.world)
        # One tick sees the times and withdraws the study, and work may end during it.
        self._ticks_under = self._ticks_under + 1 if self._under & under_before else 0
        assert self._ticks_under < 3, "work stayed on offer under the floor"
        fair_pay.check_offers(self.world, self.HIGHEST_REWARD)

    def tick(self):
        self._began = self.world.clock.now()
        self.pauses.tick_began = self._began.timestamp()
        ended = super().tick()
        self.world.note_top_ups()
        return ended

    def deliver_late_calls(self, until=None):
        while self.late and not self.world.in_transaction:
            with suppress(Refusal):
                return super().deliver_late_calls(until)

    def free_cents(self):
        return self.world.workspace.available_cents


class PauseCheck:
    """A pause that the daemon did not make must stand and be reported, unless it could pass for its own."""

    def __init__(self, world, seen):
        self.world, self.seen, self._workspace = world, seen, world.workspace
        self._called_at, self._settled, self.tick_began = {}, set(), 0
        self._paused_at, self._reported = {}, set()
        """Pauses that came while no call of the daemon's own could explain them, and those it has seen."""
        self._workspace.watchers.append(self._note_pauses)
        world.before.insert(0, self._note_call)

    def _note_call(self, operation, params):
        if operation not in OPENING:
            return
        now, action = self.world.emulator.now().timestamp(), params["given"].get("action")
        if action in ("START", "PUBLISH"):
            # A daemon cannot know of a pause that came after its look.
            known = [name for name, at in self._paused_at.items() if at < self.tick_began]
            assert not (self._standing() or any(map(self._is_plain, known))), "a pause was overridden"
        self._called_at[params["id"]] = now
        self._settled.discard(params["id"])
        self._paused_at.pop(params["id"], None)

    def _is_plain(self, name):
        """A study that fills and then loses a submission can show as paused by itself."""
        study = self._workspace.studies[name]
        filled = sum(work.completed_at is not None for work in study.submissions) >= study.places
        return study.paused_on_site and not (filled or study.stopped)

    def _standing(self):
        self._reported = {name for name in self._reported if self._workspace.studies[name].paused_on_site}
        return self._reported

    def _note_pauses(self):
        for study in self._workspace.studies.values():
            if not study.paused_on_site:
                self._paused_at.pop(study.id, None)
            elif study.id in self._settled:
                self._settled.discard(study.id)
                self._paused_at[study.id] = self._workspace.timeline.now

    def tick_was_clean(self, began, alerts, state):
        self._note_pauses()
        if state == "settling":
            self._reported.clear()
        for name, at in self._called_at.items():
            # Until then a call of the daemon's own may still arrive.
            if (
                began.timestamp() > at + 660
                and getattr(self._workspace.studies.get(name), "status", "") == "ACTIVE"
            ):
                self._settled.add(name)
        for name in [name for name, at in self._paused_at.items() if at < began.timestamp()]:
            del self._paused_at[name]
            if self._is_plain(name) and state == "running":
                assert "paused_on_site" in alerts, "a pause was not reported"
                self._reported.add(name)
                self.seen["pauses on the site that were respected"] += 1


class NoWorkCheck:
    """Someone who arrives to no work must do so for one of the causes that docs/prolific.md names."""

    def __init__(self, world, seen):
        self.world, self.seen, self._timed_out_at = world, seen, {}
        self._doubtful = {}
        """For each arrival with no excuse yet, the submissions that timed out since the last clean poll."""
        self._freed_at = {}
        """When each submission gave Prolific its place back, while its slot stayed taken."""
        self._clean_ticks = []
        self._workspace = world.workspace
        self._workspace.watchers.append(self._note_freed_places)
        world.browser.on_no_work = self._judge

    def tick_was_clean(self, began):
        self._clean_ticks.append((began.timestamp(), self.world.clock.now().timestamp()))

    def _note_freed_places(self):
        for work in self._workspace.submissions.values():
            taken_back = work.completed_at and work.status == "RETURNED"
            finished_late = work.timed_out and work.completed_at
            if work.timed_out and self.world.browser.has_had_a_page(work):
                self._timed_out_at.setdefault(work, self._workspace.timeline.now)
            if lost_its_place(self.world, work) or finished_late or taken_back or work.status == "REJECTED":
                self._freed_at.setdefault(work, self._workspace.timeline.now)

    def _judge(self, submission_id):
        arrival = self._workspace.submissions[submission_id]
        # A clean tick closes the places that were freed before it began. A reservation lasts ten minutes.
        seen_to = max(
            (began for began, ended in self._clean_ticks if ended < arrival.started_at - 600), default=0
        )
        terms = arrival.study.fields["name"], arrival.study.reward_cents
        earlier = [work for work in self._workspace.submissions.values() if work is not arrival]
        if any(
            at >= seen_to and (work.study.fields["name"], work.study.reward_cents) == terms
            for work, at in self._freed_at.items()
        ):
            self.seen["no work: a place was freed since the last clean poll"] += 1
        elif self.world.settings.needs_distinct_workers(self.world.settings.work[0]) and any(
            work.participant == arrival.participant and (work.answers or work.status != "RETURNED")
            for work in earlier
        ):
            self.seen["no work: had answered all that was free"] += 1
        elif any(work.participant == arrival.participant and self._left_most_blank(work) for work in earlier):
            self.seen["no work: had skipped most of a task"] += 1
        else:
            self._doubtful[submission_id] = [
                work.id for work, at in self._timed_out_at.items() if at >= seen_to
            ]

    @property
    def unexcused(self):
        """Someone who timed out in an outage is paid, and so keeps a slot whose place Prolific refills."""
        cut_off = {name for name, claim in self.world.laptop.claims.items() if claim == ("at work", False)}
        return [name for name, timed_out in self._doubtful.items() if cut_off.isdisjoint(timed_out)]

    def _left_most_blank(self, work):
        given = self.world.given(work)
        return skips_most(given) if given else work.code == "NOCODE"


def run_one(seed, database, *, with_replay=False):
    """Returns a count of what the campaign went through."""
    random = Random(seed)
    (sections, hours), switches = random_campaign(random), random_switches(random)
    rate = sections["market"]["arrivals"] * random.choice([0.7, 1.5, 4])
    truth = Market(Arrivals((rate,)), LogitTake(15, -0.39, 2000), random.choice([1, 3]))
    # Slow workers keep accepted work in hand across price changes.
    seconds = random.choice([30, 30, 200 * hours, 400 * hours])
    habits = Habits(
        seconds_per_item=seconds,
        return_rate=0.1,
        abandon_rate=0.1,
        workers=40,
        careless=faults.careless_share(seed),
    )
    careless = random.choice([0, 0.1])
    mistakes = Mistakes(
        0.4, 0.2, never_finish=careless, return_afterwards=careless, skip_the_work=careless / 2
    )
    options = {"habits": habits, "mistakes": mistakes, "truth": truth, "seed": seed, "switches": switches}
    options["watches_address"] = True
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
    faults.see_through(world, trouble, hours)
    status = world.audit()
    trouble.requester.check_outcome(status)
    assert not trouble.no_work.unexcused, "a participant arrived to no work"
    if with_replay:
        assert replay(world.database, world.id).first_difference is None, "the replay differs"
    counts = {
        f"ended {status['state']}": 1,
        "surveys": bool(world.settings.survey),
        "survey participants with no place in the ledger": len(world.strays()),
        "answers that replaced a draft": sum(bool(work.late_items) for work in world.work()),
        "people who met a dead link": len(status["met_a_dead_link"]),
        "items set aside": status["items_set_aside"],
        "top-ups": sum(kind == "top-up" for kind, _ in world.payments()),
        "answers": status["answers_done"],
        "studies published": len(world.hits()),
    }
    return trouble.seen + Counter(counts)
