"""How long the work has taken each person."""

import math
from bisect import bisect_left, insort
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import timedelta
from statistics import median
from typing import NamedTuple

from agent.loop.manual_review import has_wrong_code
from agent.marketplaces.listing import timed, work_time
from agent.state.snapshot import CampaignSnapshot
from storage.queries import pay
from storage.queries.campaign import CampaignQueries
from storage.tables import INTERRUPTED, is_blank
from storage.unit_of_work import UnitOfWork

FEWEST_PEOPLE, ENOUGH_PEOPLE = 5, 10


class Times:
    """The seconds that an item took each of some people. A person's own tasks count as their median."""

    def __init__(self) -> None:
        self._by_person: dict[str, list[float]] = defaultdict(list)
        self._sorted: list[float] = []
        self.tasks = 0

    def add(self, person: str, seconds: float) -> None:
        own = self._by_person[person]
        if own:
            del self._sorted[bisect_left(self._sorted, median(own))]
        insort(own, seconds)
        insort(self._sorted, median(own))
        self.tasks += 1

    @property
    def people(self) -> int:
        return len(self._sorted)

    @property
    def median(self) -> float:
        middle = self.people // 2
        return (self._sorted[middle] + self._sorted[-1 - middle]) / 2

    @property
    def interval(self) -> tuple[float, float]:
        """Order statistics that hold the true median about 19 times in 20."""
        outer = max(0, math.floor(self.people / 2 - math.sqrt(self.people)))
        return self._sorted[outer], self._sorted[-1 - outer]

    def is_trusted(self, estimate: float) -> bool:
        """Whether so many people agree that a few idlers cannot have made the median."""
        all_slower = self.people >= FEWEST_PEOPLE and self._sorted[0] > estimate
        return all_slower or self.people >= ENOUGH_PEOPLE


@dataclass
class Price:
    """The finished work on one set of terms."""

    times: Times = field(default_factory=Times)
    work_ids: list[int] = field(default_factory=list)


@dataclass
class BatchTimes:
    everyone: Times = field(default_factory=Times)
    prices: dict[pay.Terms, Price] = field(default_factory=lambda: defaultdict(Price))
    submitted: int = 0


class _Task(NamedTuple):
    work_id: int
    batch_id: int
    worker: str
    terms: pay.Terms
    seconds_per_item: float
    mostly_answered: bool
    is_timed: bool
    """False with a wrong completion code, or if an outage held the worker up."""


class Timesheet:
    """Follows one campaign, reading only the work that is new. A new timesheet finds the same."""

    def __init__(self) -> None:
        self._tasks: list[_Task] = []
        self._batches: dict[int, BatchTimes] = {}
        self._rejected: dict[int, str] = {}
        self._untimed: dict[int, int] = {}
        self._uncommitted: UnitOfWork | None = None

    def reset(self) -> None:
        """For when work that has been read may have changed."""
        self._tasks, self._untimed = [], {}

    def follow(self, uow: UnitOfWork, snapshot: CampaignSnapshot) -> dict[int, BatchTimes]:
        """As `read`, in a transaction that may be rolled back."""
        if self._uncommitted not in (None, uow):
            self.reset()
        self._uncommitted = uow
        uow.after_commit(lambda: setattr(self, "_uncommitted", None))
        return self.read(uow, snapshot)

    def read(self, queries: CampaignQueries, snapshot: CampaignSnapshot) -> dict[int, BatchTimes]:
        """The times of each batch, by its id."""
        last_id = self._tasks[-1].work_id if self._tasks else 0
        new = [_task_of(snapshot, each) for each in pay.tasks_after(queries, last_id)]
        self._tasks += new
        rejected = pay.rejected(queries)
        untimed = {batch.id: batch.agreement.untimed_tasks for batch in queries.batches}
        if (rejected, untimed) != (self._rejected, self._untimed):
            self._rejected, self._untimed = rejected, untimed
            self._batches, new = {batch_id: BatchTimes() for batch_id in untimed}, self._tasks
        for task in new:
            self._enter(task)
        return self._batches

    def _enter(self, task: _Task) -> None:
        batch = self._batches[task.batch_id]
        batch.submitted += 1
        if not task.mostly_answered or self._rejected.get(task.work_id) == "rejected":
            return
        price = batch.prices[task.terms]
        price.work_ids.append(task.work_id)
        declined = batch.submitted <= self._untimed[task.batch_id]
        if task.is_timed and not (declined or task.work_id in self._rejected):
            price.times.add(task.worker, task.seconds_per_item)
            batch.everyone.add(task.worker, task.seconds_per_item)


def _task_of(snapshot: CampaignSnapshot, task: pay.SubmittedTask) -> _Task:
    work = next(batch.work for batch in snapshot.batches if batch.id == task.batch_id)
    _, _, bundle, measured = task.terms
    listed, allowed = work_time(timed(work, measured), bundle), timedelta(seconds=task.seconds_allowed)
    seconds = min(task.seconds, snapshot.rules.time_limit(listed, allowed).total_seconds())
    return _Task(
        task.work_id,
        task.batch_id,
        task.worker,
        task.terms,
        seconds / bundle,
        mostly_answered=2 * sum(map(is_blank, task.answers)) <= len(task.answers),
        is_timed=not (INTERRUPTED in task.answers[0] or has_wrong_code(snapshot.settings, task.answers[0])),
    )
