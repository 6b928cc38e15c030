"""Replays how a real study filled: when each participant started and finished, and how they left."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from random import Random
from typing import Any

from agent.errors import BadInput
from agent.files.tables import Table, is_blank, read_table
from agent.sandbox.crowd.behaviour import WorkerSite
from agent.sandbox.crowd.conduct import Conduct
from agent.sandbox.crowd.workers import Worker, worker_id
from agent.sandbox.prolific.records import Study
from agent.sandbox.prolific.workspace import Workspace

_FINISHED = ("APPROVED", "PARTIALLY APPROVED", "AWAITING REVIEW", "REJECTED")
_RETURNED = ("RETURNED", "SCREENED OUT")
_ABANDONED = ("TIMED-OUT", "ACTIVE")
# A return's time is seldom recorded.
_SECONDS_TO_RETURN = 60.0


@dataclass(frozen=True)
class Arrival:
    start: float
    seconds: float
    status: str


def _minutes(table: Table, position: int, column: int) -> float:
    try:
        if 0 <= (minutes := float(table.rows[position][column])) < math.inf:
            return minutes
    except ValueError:
        pass
    raise BadInput(f"{table.place(position, column)} is not a number of minutes. Write one like 6.5.")


def read_fill(path: Path) -> list[Arrival]:
    table = read_table(path, exact=True)
    start, end, status = table.find("start_minutes"), table.find("end_minutes"), table.find("status")
    if start is None or end is None or status is None or not table.rows:
        raise BadInput(f"{path}: it needs the columns start_minutes, end_minutes and status, and some rows.")
    arrivals = []
    for n, row in enumerate(table.rows):
        outcome, began = row[status].strip().upper(), _minutes(table, n, start)
        if outcome not in (known := (*_FINISHED, *_RETURNED, *_ABANDONED)):
            raise BadInput(f"{table.place(n, status)} is not a status. Write one of {', '.join(known)}.")
        unknown = is_blank(row[end]) and outcome not in _FINISHED
        seconds = _SECONDS_TO_RETURN if unknown else 60 * (_minutes(table, n, end) - began)
        if seconds < 0:
            raise BadInput(f"{table.place(n, end)} is before its start. Count both from the first start.")
        arrivals.append(Arrival(60 * began, seconds, outcome))
    return sorted(arrivals, key=lambda each: each.start)


def replay_fill(
    workspace: Workspace, site: WorkerSite[Study, Any], fill: Sequence[Arrival], seed: int
) -> None:
    """Time 0 is when the first place opens. Someone who finds no place takes the next one that opens."""
    timeline, random = workspace.timeline, Random(seed)
    waiting: deque[tuple[Worker, Arrival]] = deque()
    begun = False

    def admit() -> None:
        while waiting:
            worker, arrival = waiting[0]
            studies = (site.first_open(listing, worker) for listing in site.open_listings())
            if (study := next(filter(None, studies), None)) is None:
                return
            waiting.popleft()
            taken = site.accept(worker, study)
            if arrival.status in _FINISHED:
                timeline.after(arrival.seconds, partial(site.finish, taken, random, Conduct.HONEST))
            elif arrival.status in _RETURNED:
                timeline.after(arrival.seconds, partial(site.give_back, taken))

    def come(number: int, arrival: Arrival) -> None:
        waiting.append((Worker(worker_id(seed, number)), arrival))
        admit()

    def reconsider() -> None:
        nonlocal begun
        if not any(site.open_listings()):
            return
        if not begun:
            begun = True
            for number, arrival in enumerate(fill):
                timeline.after(arrival.start, partial(come, number, arrival))
        elif waiting:
            timeline.after(0, admit)

    workspace.watchers.append(reconsider)
    reconsider()
