"""The export of a Prolific study: a row for each participant who started it."""

from collections import Counter
from datetime import datetime

import numpy as np

from agent.errors import BadInput
from agent.files.tables import Table, column_key
from agent.history.columns import Columns
from agent.history.sources import (
    Attempts,
    Hints,
    PastBatch,
    Source,
    Submission,
    before_the_tail,
    closure_note,
    hours_at,
    pay_of,
    takes_of,
    time_at,
    workers_in,
)
from agent.units import pluralise
from policies.fitting.closures import closed_spells, open_between
from policies.fitting.records import Record, spells_of
from policies.offers import Offer

_ID = ("Submission id", "session_id")
_STARTED = ("Started at", "started_datetime")
_SUBMITTED = ("approved", "awaitingreview", "partiallyapproved", "rejected")
_UNSUBMITTED = ("returned", "timedout", "screenedout", "active", "reserved")


def is_prolific_export(table: Table) -> bool:
    """As Prolific writes it, or cut down to minutes from the first start, as researchers share it."""
    dated = all(table.find(*names) is not None for names in (_ID, _STARTED))
    return table.find("Status") is not None and (dated or table.find("start_minutes") is not None)


def _times(columns: Columns, *, dated: bool) -> tuple[list[datetime | None], ...]:
    if dated:
        return columns.times(*_STARTED), columns.times("Completed at", "completed_date_time")
    return tuple(
        [None if each is None else time_at(each / 60) for each in columns.numbers(name)]
        for name in ("start_minutes", "end_minutes")
    )


def read_prolific_export(table: Table, hints: Hints) -> Source:
    columns = Columns(table, hints.calendar)
    ids, workers = columns.text(*_ID), columns.text("Participant id", "PROLIFIC_PID")
    statuses = [column_key(status) for status in columns.text("Status")]
    dated = table.find(*_STARTED) is not None
    started, completed = _times(columns, dated=dated)
    columns.check_span(started, completed)
    worked, elapsed = columns.numbers("Time taken"), columns.seconds_between(started, completed)
    offer = None if hints.reward_cents is None else Offer(hints.reward_cents, 0, hints.bundle)

    ends: Counter[str] = Counter()
    submissions = []
    for n in {id_ or n: n for n, id_ in enumerate(ids)}.values():
        if statuses[n] not in _SUBMITTED + _UNSUBMITTED:
            raise columns.validation_error(
                n,
                f"{columns.text('Status')[n]!r} is not a status, such as APPROVED. Correct it, or remove "
                "the row.",
            )
        ends[statuses[n]] += 1
        if statuses[n] in _SUBMITTED and (start := started[n]):
            seconds = elapsed[n] if worked[n] is None else worked[n]
            rejected = statuses[n] == "rejected"
            submissions.append(
                Submission(
                    ids[n] or f"{table.path.name}:{n}",
                    workers[n],
                    start,
                    seconds,
                    hints.bundle,
                    offer,
                    1,
                    rejected,
                )
            )
    if not submissions:
        raise BadInput(f"{table.path}: nobody has completed this study. Export it once work has come in.")

    accepted = [each.accepted for each in submissions]
    starts = np.array([hours_at(start) for start in started if start])
    first, closed = float(starts.min()), closed_spells(starts)
    spells = spells_of(open_between(first, hours_at(max(accepted)), closed), pay_of(offer))
    record = Record(takes_of(submissions), tuple(spells), before_the_tail(accepted), has_dates=dated)
    name, closed = table.path.name, [(start - first, end - first) for start, end in closed]
    notes = [
        f"{name}: the export does not say when the study was published, paused or full, so it is taken to "
        "have opened at the first start. "
        "A pause that ended in no rush makes the pace look slower than it was."
    ]
    if closed:
        notes.append(closure_note(name, closed))
    if ends["rejected"]:
        notes.append(f"{name}: the pace includes {pluralise(ends['rejected'], 'rejected submission')}.")
    return Source(
        str(table.path),
        "prolific_export",
        ends.total(),
        workers_in(workers),
        [PastBatch(name, record, submissions, sold_out=True, closed=closed)],
        attempts=Attempts(
            ends.total() - ends["active"] - ends["reserved"], ends["returned"], ends["timedout"]
        ),
        details={"completed": len(submissions), "rejected": ends["rejected"]},
        notes=notes,
    )
