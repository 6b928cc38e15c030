"""Batch results from MTurk's Requester site. Turkle's results and our own `export` have the same columns."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

from agent.errors import BadInput
from agent.files.tables import Table
from agent.history.columns import Columns
from agent.history.sources import (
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
from agent.units import parse_cents, pluralise
from policies.fitting.records import Record, spells_of
from policies.offers import Offer

_SIGNS = ("HITId", "AssignmentId", "AcceptTime", "SubmitTime")


@dataclass(frozen=True)
class _Row:
    submission: Submission
    hit: str
    title: str
    created: datetime | None
    expires: datetime | None
    batch: tuple[str, ...]
    repriced: bool
    """Whether it is from our own export, in which one offer follows another."""


def is_mturk_results(table: Table) -> bool:
    return sum(table.find(name) is not None for name in _SIGNS) >= 2


def read_mturk_results(table: Table, hints: Hints) -> Source:
    if table.find("AcceptTime") is None:
        raise BadInput(f"{table.path}: these batch results have no AcceptTime column. Download them again.")
    rows = _rows(Columns(table, hints.calendar), hints)
    groups = defaultdict(list)
    for row in rows:
        groups[row.batch].append(row)
    last_seen = max(row.submission.submitted for row in rows)
    batches = []
    for number, group in enumerate(groups.values(), 1):
        name = table.path.name + (f" (batch {number})" if len(groups) > 1 else "")
        batches.append(_repriced(name, group) if group[0].repriced else _posted(name, group, last_seen))
    rejected = sum(row.submission.rejected for row in rows)
    return Source(
        str(table.path),
        "mturk_results",
        len(rows),
        workers_in([row.submission.worker for row in rows]),
        batches,
        details={"hits": len({row.hit for row in rows}), "rejected": rejected},
        notes=_notes(table.path.name, rows, batches, rejected),
    )


def _rows(columns: Columns, hints: Hints) -> list[_Row]:
    """One for each assignment."""
    ids, hits, workers, statuses, titles, annotations = map(
        columns.text,
        ["AssignmentId", "HITId", "WorkerId", "AssignmentStatus", "Title", "RequesterAnnotation"],
    )
    hits = [hit or f"row {n}" for n, hit in enumerate(hits)]
    created, accepted, submitted, expires = map(
        columns.times, ["CreationTime", "AcceptTime", "SubmitTime", "Expiration"]
    )
    columns.check_span(created, accepted, submitted)
    rewards, slots = columns.cents("Reward"), columns.numbers("MaxAssignments")
    worked, elapsed = columns.numbers("WorkTimeInSeconds"), columns.seconds_between(accepted, submitted)
    rows: dict[tuple[str, datetime], _Row] = {}
    answered = set()
    # A HIT that does not say how many workers it wanted is taken to be full.
    slots_of = {hit: wanted for hit, wanted in zip(hits, slots, strict=True) if wanted}
    rows_of = Counter(hits)
    for n, start in enumerate(accepted):
        if start is None:
            if workers[n] or submitted[n]:
                raise columns.validation_error(
                    n, "the assignment has no AcceptTime. Restore it, or remove the row."
                )
            continue
        notes = dict(re.findall(r"(\w+):([^;]*);", annotations[n]))
        ours = {"Campaign", "Item", "Bundle", "Bonus"} <= set(notes)
        key = ids[n] or f"{columns.table.path}:{n}", start
        if key in rows:
            # Our export has a row for each item of a bundle. Elsewhere it is a row pasted twice.
            if ours and (key, notes["Item"]) not in answered:
                work = rows[key].submission
                rows[key] = replace(rows[key], submission=replace(work, items=work.items + 1))
        else:
            reward = hints.reward_cents if rewards[n] is None else rewards[n]
            try:
                bonus, bundle = (
                    (parse_cents(notes["Bonus"]), int(notes["Bundle"])) if ours else (0, hints.bundle)
                )
                offer = None if reward is None else Offer(reward, bonus, bundle)
            except ValueError:
                raise columns.validation_error(
                    n, "the bonus or bundle in RequesterAnnotation is damaged. Export the campaign again."
                ) from None
            work = Submission(
                id=key[0],
                worker=workers[n],
                accepted=start,
                seconds=elapsed[n] if worked[n] is None else worked[n],
                items=1 if ours else bundle,
                offer=offer,
                slots=int(slots_of.get(hits[n]) or rows_of[hits[n]]),
                rejected=statuses[n].casefold() == "rejected",
            )
            batch = (
                (notes["Campaign"], notes.get("Work", ""))
                if ours
                else (notes.get("BatchId", ""), str(reward))
            )
            title = batch[1] if ours else titles[n]
            rows[key] = _Row(work, hits[n], title, created[n], expires[n], batch, ours)
        answered.add((key, notes.get("Item")))
    if not rows:
        raise BadInput(f"{columns.table.path}: there are no assignments. Download it once work has come in.")
    return list(rows.values())


def _posted(name: str, rows: Sequence[_Row], last_seen: datetime) -> PastBatch:
    """At one reward. A HIT is on offer until it is full, it expires, or the file shows no more."""
    hits = defaultdict(list)
    for row in sorted(rows, key=lambda row: row.submission.accepted):
        hits[row.hit].append(row)
    # Slots past the fewest that any HIT has were probably added later, at a time that the file omits.
    slots = min(row.submission.slots for row in rows)
    first_take = min(row.submission.accepted for row in rows)
    stretches, taken, left = [], [], 0
    for own in hits.values():
        takes = [row.submission.accepted for row in own[:slots]]
        full = len(takes) == slots
        end = takes[-1] if full else max(takes[-1], min(own[0].expires or last_seen, last_seen))
        stretches.append((hours_at(min(own[0].created or first_take, takes[0])), hours_at(end)))
        taken += takes
        left += max(0, own[0].submission.slots - len(own)) * own[0].submission.items
    sold_out = len(taken) == slots * len(hits)
    submissions = [row.submission for row in rows]
    spells = tuple(spells_of(stretches, pay_of(submissions[0].offer)))
    record = Record(takes_of(submissions), spells, before_the_tail(taken) if sold_out else math.inf)
    return PastBatch(name, record, submissions, left, sold_out, rows[0].title)


def _repriced(name: str, rows: Sequence[_Row]) -> PastBatch:
    """Each offer is taken to stand until the next one that shows, as HITs that nobody took leave no row."""
    submissions = [row.submission for row in rows]
    starts = sorted(
        (hours_at(row.created or row.submission.accepted), pay_of(row.submission.offer)) for row in rows
    )
    end = max(hours_at(each.accepted) for each in submissions)
    stretches = defaultdict(list)
    for (start, pay), (until, _) in pairwise([*starts, (end, 0.0)]):
        stretches[pay].append((start, until))
    spells = [spell for pay, own in stretches.items() for spell in spells_of(own, pay)]
    return PastBatch(name, Record(takes_of(submissions), tuple(spells)), submissions, title=rows[0].title)


def _notes(name: str, rows: Sequence[_Row], batches: Sequence[PastBatch], rejected: int) -> list[str]:
    notes = []
    if any(row.repriced for row in rows):
        notes.append(
            f"{name}: an export leaves out the offers that nobody took, which flatters low prices, and does "
            "not say whether the workers were simulated. The database knows both: use --campaign NAME."
        )
    elif any(len({each.slots for each in batch.submissions}) > 1 for batch in batches):
        notes.append(
            f"{name}: some HITs have more assignments than others, so they were probably re-opened, and the "
            "file does not say when. Only the time until the first round was taken counts towards the pace."
        )
    if any(row.created is None for row in rows):
        notes.append(f"{name}: with no CreationTime, the wait for the first worker is not counted.")
    if rejected:
        notes.append(f"{name}: the pace includes {pluralise(rejected, 'rejected assignment')}.")
    return notes
