"""A Turkle in memory with a simulated team, for `--dry-run` and `endpoint = "local"`.

Like the real one it hides claims, and frees an abandoned task only when the expiry job next runs.
"""

import json
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from random import Random
from typing import Any

from agent.campaign.settings import Settings
from agent.clock import ManualClock
from agent.marketplaces.interface import KnownHit, Listing, Order, PostedHit, Report, Submission
from agent.marketplaces.turkle.payroll import PaidByPayroll
from agent.marketplaces.turkle.rules import config_of, whole_hours
from agent.sandbox.crowd.answers import Known
from agent.sandbox.crowd.behaviour import Terms, Visitors
from agent.sandbox.crowd.conduct import Conduct, answers_of
from agent.sandbox.crowd.forecast import habits_of
from agent.sandbox.crowd.listings import terms_of
from agent.sandbox.crowd.workers import Worker
from agent.sandbox.event_queue import Timeline
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot


@dataclass(eq=False)
class _Task:
    key: str
    serial: int
    page: str
    slots: int
    barred: list[str]
    claims: dict[str, "_Claim"] = field(default_factory=dict)
    """By worker, finished or not."""
    finished: list[Submission] = field(default_factory=list)


@dataclass(eq=False)
class _Claim:
    task: _Task
    worker: str
    at: datetime


class _Batch:
    """One kind of work, as its workers see it."""

    def __init__(
        self, timeline: Timeline, settings: Settings, snapshot: BatchSnapshot, seed: int, known: Known
    ) -> None:
        self._timeline, self._known = timeline, known
        self._expire_every = config_of(settings).expire_every.total_seconds()
        self.unfinished: dict[str, _Task] = {}
        self.barred: set[str] = set()
        self.shown: str | None = None
        """Its terms, or None while it is not active."""
        habits = habits_of(settings, snapshot.work)
        self._allowed = 0.0
        self.visitors = Visitors(timeline, self, snapshot.market, habits, seed)

    def show(self, terms: str) -> None:
        self.shown, self._allowed = terms, self.terms(terms).allowed_seconds

    def open_listings(self) -> Iterable[str]:
        free = any(len(task.claims) < task.slots for task in self.unfinished.values())
        return [self.shown] if self.shown and free else []

    def terms(self, listing: str) -> Terms:
        return terms_of(*json.loads(listing))

    def first_open(self, listing: str, worker: Worker) -> _Task | None:
        tasks = () if worker.id in self.barred else self.unfinished.values()
        free = (task for task in tasks if len(task.claims) < task.slots)
        return next((task for task in free if worker.id not in (*task.claims, *task.barred)), None)

    def accept(self, worker: Worker, task: _Task) -> _Claim:
        claim = task.claims[worker.id] = _Claim(task, worker.id, self._now())
        runs = math.ceil((self._timeline.now + self._allowed) / self._expire_every)
        self._timeline.at(runs * self._expire_every, partial(self.give_back, claim))
        self.visitors.reconsider()
        return claim

    def finish(self, taken: _Claim, random: Random, conduct: Conduct) -> None:
        task = taken.task
        if conduct is Conduct.DRAFT or task.claims.get(taken.worker) is not taken:
            return
        answers = answers_of(conduct, task.page, random, taken.worker, self._known) or [("blank", "")]
        fields = {name: [value] for name, value in answers}
        name = f"{task.serial}-{len(task.finished) + 1}"
        task.finished.append(
            Submission(name, taken.worker, taken.at, self._now(), json.dumps(fields), fields, None)
        )
        if len(task.finished) == task.slots:
            task.page = ""
            self.unfinished.pop(task.key, None)

    def save_draft(self, taken: _Claim, random: Random) -> None:
        """A draft stays in the worker's browser."""

    def give_back(self, taken: _Claim) -> None:
        task, worker = taken.task, taken.worker
        if task.claims.get(worker) is taken and all(work.worker != worker for work in task.finished):
            del task.claims[worker]
            self.visitors.reconsider()

    def _now(self) -> datetime:
        return datetime.fromtimestamp(self._timeline.now, UTC)


class TurkleEmulator(PaidByPayroll):
    """Each change is one journalled step, from which a later process rebuilds it."""

    def __init__(self, snapshot: CampaignSnapshot, clock: ManualClock, seed: int, known: Known) -> None:
        self.clock, self._timeline = clock, Timeline(clock.now().timestamp())
        self._batches = {
            each.work.title or "": _Batch(self._timeline, snapshot.settings, each, seed + n, known)
            for n, each in enumerate(snapshot.batches)
        }
        self._tasks: dict[str, _Task] = {}
        self.on_step: Callable[[datetime, str, dict[str, Any]], None] = lambda *_: None

    def step(self, operation: str, given: dict[str, Any]) -> None:
        now = self.clock.now()
        self.on_step(now, operation, given)
        self._timeline.run_until(now.timestamp())
        batch = self._batches[given["batch"]]
        if operation == "show":
            batch.show(given["terms"])
        elif operation == "hide":
            batch.shown = None
        elif operation == "bar":
            batch.barred.update(given["workers"])
        elif operation == "empty":
            batch.unfinished.clear()
        elif given["key"] not in self._tasks:
            task = _Task(given["key"], len(self._tasks) + 1, given["page"], given["slots"], given["barred"])
            self._tasks[task.key] = batch.unfinished[task.key] = task
        batch.visitors.reconsider()

    def _show(self, listing: Listing) -> None:
        terms = json.dumps(
            [listing.description, listing.reward_cents, 3600 * whole_hours(listing.time_allowed)]
        )
        if self._batches[listing.work_title].shown != terms:
            self.step("show", {"batch": listing.work_title, "terms": terms})

    def check_clock(self) -> None:
        return

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[Report]:
        self._timeline.run_until(self.clock.now().timestamp())
        for hit in hits:
            if len(done := self._tasks[hit.key].finished) > hit.submitted:
                yield Report(hit.key, 0, tuple(done), closed=len(done) == hit.slots)

    def post(self, orders: Sequence[Order]) -> Iterator[PostedHit]:
        for order in orders:
            self._show(order.listing)
            task = {"key": order.key, "page": order.page, "slots": order.slots}
            self.step("add", {"batch": order.listing.work_title, "barred": [*order.barred_workers], **task})
            yield PostedHit(order.key, order.key, order.listing.work_title)

    def find(self, keys: Sequence[str]) -> Iterator[PostedHit]:
        """A call is journalled in the commit that records it, so one that is in doubt never happened."""
        return iter(())

    def withdraw(self, hits: Sequence[KnownHit]) -> Iterator[str]:
        for batch in dict.fromkeys(hit.group for hit in hits):
            self.step("hide", {"batch": batch})
        return (hit.key for hit in hits)

    def reprice(self, hits: Sequence[KnownHit], listing: Listing) -> None:
        self._show(listing)

    def bar(self, campaign_key: str, workers: Sequence[str]) -> None:
        for batch in self._batches:
            self.step("bar", {"batch": batch, "workers": [*workers]})

    def wind_up(self, campaign_key: str) -> None:
        """An edit can revive the campaign, and the tasks that were given up must not come back with it."""
        for batch in self._batches:
            self.step("empty", {"batch": batch})

    def archive(self, hits: Sequence[KnownHit]) -> None:
        return
