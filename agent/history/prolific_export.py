"""The export of a Prolific study: a row for each participant who started it."""

from collections import Counter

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
    hours_at,
    pay_of,
    takes_of,
    workers_in,
)
from agent.units import pluralise
from policies.fitting.records import Record, spells_of
from policies.offers import Offer

_ID = ("Submission id", "session_id")
_STARTED = ("Started at", "started_datetime")
_SUBMITTED = ("approved", "awaitingreview", "partiallyapproved", "rejected")
_UNSUBMITTED = ("returned", "timedout", "screenedout", "active", "reserved")


def is_prolific_export(table: Table) -> bool:
    return all(table.find(*names) is not None for names in (_ID, _STARTED, ["Status"]))


def read_prolific_export(table: Table, hints: Hints) -> Source:
    columns = Columns(table, hints.calendar)
    ids, workers = columns.text(*_ID), columns.text("Participant id", "PROLIFIC_PID")
    statuses = [column_key(status) for status in columns.text("Status")]
    started, completed = columns.times(*_STARTED), columns.times("Completed at", "completed_date_time")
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
                Submission(ids[n], workers[n], start, seconds, hints.bundle, offer, 1, rejected)
            )
    if not submissions:
        raise BadInput(f"{table.path}: nobody has completed this study. Export it once work has come in.")

    accepted = [each.accepted for each in submissions]
    spells = spells_of([(hours_at(min(filter(None, started))), hours_at(max(accepted)))], pay_of(offer))
    record = Record(takes_of(submissions), tuple(spells), before_the_tail(accepted))
    name = table.path.name
    notes = [
        f"{name}: the export does not say when the study was published, paused or full, so it is taken to "
        "have been open from the first start until it sold out. Pauses make the pace look slower than it "
        "was."
    ]
    if ends["rejected"]:
        notes.append(f"{name}: the pace includes {pluralise(ends['rejected'], 'rejected submission')}.")
    return Source(
        str(table.path),
        "prolific_export",
        ends.total(),
        workers_in(workers),
        [PastBatch(name, record, submissions, sold_out=True)],
        attempts=Attempts(
            ends.total() - ends["active"] - ends["reserved"], ends["returned"], ends["timedout"]
        ),
        details={"completed": len(submissions), "rejected": ends["rejected"]},
        notes=notes,
    )
