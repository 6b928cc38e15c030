"""A log of one task: a row for each time that someone started it."""

from collections import defaultdict
from datetime import timedelta
from itertools import pairwise

import numpy as np

from agent.errors import BadInput
from agent.files.tables import Table
from agent.history.columns import Columns
from agent.history.sources import (
    Hints,
    PastBatch,
    Source,
    Submission,
    closure_note,
    hours_at,
    pay_of,
    takes_of,
    workers_in,
)
from agent.units import format_duration
from policies.fitting.closures import closed_spells
from policies.fitting.records import Record, spells_of
from policies.offers import Offer

WORKER_COLUMNS = (
    "worker",
    "worker id",
    "MID",
    "participant",
    "participant id",
    "user",
    "user id",
    "username",
)
END_COLUMNS = ("EndDate", "end", "end time", "ended at", "finished at", "completed at", "submitted at")

_SILENCE = timedelta(days=1)


def read_event_log(table: Table, when: int, hints: Hints) -> Source:
    columns, name = Columns(table, hints.calendar), table.path.name
    starts, ends = columns.times(table.columns[when]), columns.times(*END_COLUMNS)
    if table.find(*END_COLUMNS) == when:
        ends = [None] * len(starts)
    columns.check_span(starts, ends)
    workers, seconds = columns.text(*WORKER_COLUMNS), columns.seconds_between(starts, ends)
    rewards = [hints.reward_cents if each is None else each for each in columns.cents("reward")]
    submissions = []
    for n, (start, reward) in enumerate(zip(starts, rewards, strict=True)):
        if start is None:
            raise columns.validation_error(
                n, f"{table.columns[when]!r} is blank. Fill it in, or remove the row."
            )
        offer = None if reward is None else Offer(reward, 0, hints.bundle)
        submissions.append(
            Submission(f"{workers[n]}:{n}", workers[n], start, seconds[n], hints.bundle, offer)
        )
    submissions.sort(key=lambda each: each.accepted)
    if not submissions or submissions[0].accepted == submissions[-1].accepted:
        raise BadInput(f"{table.path}: a log needs events at two or more times. Give a longer one.")
    if not any(each.accepted.hour or each.accepted.minute for each in submissions):
        raise BadInput(f"{table.place(0, when)} has no time of day. Write it like 2014-06-01 13:00.")

    # A run of one worker's tasks is one visit, and no sign of a rush.
    visits = [
        later
        for earlier, later in pairwise(submissions)
        if not later.worker or later.worker != earlier.worker
    ]
    first = hours_at(submissions[0].accepted)
    closed = closed_spells(np.array([first, *(hours_at(each.accepted) for each in visits)]))
    reopenings, stretches = {end for _, end in closed}, defaultdict(list)
    silence = timedelta(0)
    for earlier, later in pairwise(submissions):
        if hours_at(later.accepted) not in reopenings:
            stretches[later.offer].append((hours_at(earlier.accepted), hours_at(later.accepted)))
            silence = max(silence, later.accepted - earlier.accepted)
    spells = [spell for offer, own in stretches.items() for spell in spells_of(own, pay_of(offer))]
    closed = [(start - first, end - first) for start, end in closed]
    notes = [
        f"{name}: read as a log of one task, not of the marketplace, and as on offer from its first row to "
        "its last."
    ]
    if closed:
        notes.append(closure_note(name, closed))
    if silence > _SILENCE:
        notes.append(
            f"{name}: nobody started for up to {format_duration(silence)} at a time. "
            "If the task was closed then, the pace is too low: split the log at the gaps."
        )
    batch = PastBatch(name, Record(takes_of(submissions), tuple(spells)), submissions, closed=closed)
    return Source(str(table.path), "event_log", len(submissions), workers_in(workers), [batch], notes=notes)
