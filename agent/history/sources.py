"""What every reader of history is told, and what it hands back."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Literal

import numpy as np

from agent.files.times import AS_WRITTEN, Calendar
from agent.units import format_duration
from policies.fitting.records import Record, Takes, Traffic
from policies.offers import Offer

Kind = Literal["mturk_results", "prolific_export", "time_series", "event_log", "database"]

_A_MONDAY = datetime(1970, 1, 5, tzinfo=UTC)
_TAIL = 0.1
_SPELLS_SHOWN = 4


@dataclass(frozen=True)
class Hints:
    """What the requester says that the files do not."""

    bundle: int = 1
    reward_cents: int | None = None
    column: str | None = None
    calendar: Calendar = AS_WRITTEN


@dataclass(frozen=True)
class Submission:
    """One worker's work on one HIT, which had `slots` for workers. `offer` is None if its pay is unknown."""

    id: str
    worker: str
    accepted: datetime
    seconds: float | None
    items: int
    offer: Offer | None
    slots: int = 1
    rejected: bool = False

    @property
    def submitted(self) -> datetime:
        return self.accepted + timedelta(seconds=self.seconds or 0)


@dataclass(frozen=True)
class PastBatch:
    """`record` has a take for each of `submissions`, in the same order."""

    name: str
    record: Record
    submissions: Sequence[Submission]
    items_left: int = 0
    sold_out: bool = False
    title: str = ""
    rehearsal: bool = False
    closed: Sequence[tuple[float, float]] = ()
    """Spells in which it seems to have been paused or full, in hours from its first start."""


@dataclass(frozen=True)
class Attempts:
    """How the work that was accepted ended, where a file shows the work that was not submitted too."""

    started: int
    returned: int
    abandoned: int


@dataclass(frozen=True)
class Source:
    """One file or database. A count is None where it cannot tell."""

    path: str
    kind: Kind
    assignments: int | None
    workers: int | None
    batches: Sequence[PastBatch] = ()
    traffic: Traffic | None = None
    attempts: Attempts | None = None
    details: dict[str, float] = field(default_factory=dict)
    notes: Sequence[str] = ()


def hours_at(time: datetime) -> float:
    """On the clock that fitting uses."""
    return (time - _A_MONDAY) / timedelta(hours=1)


def time_at(hours: float) -> datetime:
    return _A_MONDAY + timedelta(seconds=round(hours * 3600))


def pay_of(offer: Offer | None) -> float:
    return offer.pay_cents_per_item if offer else math.nan


def takes_of(submissions: Sequence[Submission]) -> Takes:
    return Takes(
        at=np.array([hours_at(each.accepted) for each in submissions], dtype=np.float64),
        seconds=np.array([each.seconds for each in submissions], dtype=np.float64),
        worker=np.array([_number(each.worker) for each in submissions], dtype=np.int64),
        items=np.array([each.items for each in submissions], dtype=np.int64),
        pay=np.array([pay_of(each.offer) for each in submissions], dtype=np.float64),
    )


def _number(worker: str) -> int:
    """The same in every file, so that one person's work in two batches is known to be one person's."""
    return int.from_bytes(hashlib.blake2b(worker.encode(), digest_size=7).digest()) if worker else -1


def workers_in(names: Sequence[str]) -> int | None:
    return len(set(names) - {""}) or None


def before_the_tail(accepted: Sequence[datetime]) -> float:
    """When a batch that sold out had a tenth left.

    From there its pace is set by supply: the last places are held by workers who will return them, or are on
    HITs that the willing have already done.
    """
    return hours_at(sorted(accepted)[-1 - int(_TAIL * len(accepted))])


def closure_note(name: str, closed: Sequence[tuple[float, float]]) -> str:
    longest = sorted(sorted(closed, key=lambda spell: spell[0] - spell[1])[:_SPELLS_SHOWN])
    spells = ", ".join(f"hour {start:,.1f} to {end:,.1f}" for start, end in longest)
    more = f" and {len(closed) - len(longest)} shorter" if len(closed) > len(longest) else ""
    total = format_duration(timedelta(hours=sum(end - start for start, end in closed)))
    return (
        f"{name}: it seems to have been closed (paused or full) for {total} in all: {spells}{more}. Each "
        "silence ended in a rush, so it is left out of the pace."
    )
