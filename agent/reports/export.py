"""Answers as CSV, a row an answer, in the columns of MTurk's batch results."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from agent.quality.stored import vote_table_of
from agent.quality.summary import quality_summary
from agent.reports.sheets import Sheet
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot
from agent.task_pages.bundle import PAGE_FIELD
from agent.task_pages.survey import CODE_FIELD
from agent.units import format_amount, pluralise
from storage.queries import erasure, pay, skips
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import Answer, Assignment, BatchRow, Hit, Item

COLUMNS = (  # noqa: SIM905
    "HITId HITTypeId Title Description Keywords Reward CreationTime MaxAssignments RequesterAnnotation "
    "AssignmentDurationInSeconds AutoApprovalDelayInSeconds Expiration NumberOfSimilarHITs LifetimeInSeconds "
    "AssignmentId WorkerId AssignmentStatus AcceptTime SubmitTime AutoApprovalTime ApprovalTime "
    "RejectionTime RequesterFeedback WorkTimeInSeconds LifetimeApprovalRate Last30DaysApprovalRate "
    "Last7DaysApprovalRate"
).split()

_SURVEY_COLUMNS = (  # noqa: SIM905
    "WorkerId AssignmentId StudyId AssignmentStatus CompletionCode AcceptTime SubmitTime WorkTimeInSeconds "
    "Reward Bonus Extra Total Currency Approve Reject"
).split()

_PACIFIC = ZoneInfo("America/Los_Angeles")


def input_columns(snapshot: CampaignSnapshot) -> list[str]:
    return list(dict.fromkeys(column for batch in snapshot.batches for column in batch.template.columns))


def answers_sheet(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Sheet:
    if snapshot.settings.survey:
        return _participants_sheet(queries, snapshot)
    inputs, returned, extra = input_columns(snapshot), pay.returned(queries), pay.extra_cents_paid(queries)
    left_out = left_out_of_export(queries, snapshot)
    fields = sorted({name for batch in snapshot.batches for name in queries.answer_fields(batch.id)})
    fields.sort(key=lambda name: name.startswith(PAGE_FIELD))

    def rows() -> Iterator[list[object]]:
        for batch in snapshot.batches:
            for answer, item, work, hit in queries.answers(batch.id):
                if work.external_id in left_out:
                    continue
                known = _about(snapshot, batch, answer, item, work, hit, extra[work.id])
                known["AssignmentStatus"] = _status(work, returned)
                cells = dict(zip(batch.template.columns, item.cells, strict=True))
                row = [known.get(column, "") for column in COLUMNS] + [cells.get(name, "") for name in inputs]
                yield [*row, *("|".join(answer.fields.get(name, ())) for name in fields), "", ""]

    named = [*(f"Input.{name}" for name in inputs), *map(_column_for, fields)]
    return Sheet([*COLUMNS, *named, "Approve", "Reject"], rows())


def _column_for(field: str) -> str:
    return f"Page.{field.removeprefix(PAGE_FIELD)}" if field.startswith(PAGE_FIELD) else f"Answer.{field}"


def left_out_of_export(queries: CampaignQueries, snapshot: CampaignSnapshot) -> set[str]:
    """The submissions that were erased, or returned: a return may be a withdrawal of consent."""
    return _withdrawn(queries, snapshot) | {work.external_id for work in erasure.erased_work(queries)}


def _withdrawn(queries: CampaignQueries, snapshot: CampaignSnapshot) -> set[str]:
    kept = snapshot.settings.marketplace.keeps_returned_work(by_default=queries.campaign.has_first_rules)
    return set() if kept else pay.returned(queries)


def _status(work: Assignment, returned: set[str]) -> str:
    if work.external_id in returned and work.verdict != "rejected":
        return "Returned"
    return (work.verdict or "submitted").capitalize()


def _participants_sheet(queries: CampaignQueries, snapshot: CampaignSnapshot) -> Sheet:
    """A row for each person, to join to the survey's own data. `review --file` reads it back."""
    returned, extra = pay.returned(queries), pay.extra_cents_paid(queries)
    left_out, paid = left_out_of_export(queries, snapshot), pay.cents_paid(queries)
    part_paid = {work.submission_id: paid[work.id] for work in queries.assignments(turned_away=True)}

    def rows() -> Iterator[list[object]]:
        found = sorted(queries.answers(snapshot.batches[0].id), key=lambda row: row[2].submitted_at)
        for answer, _, work, hit in found:
            if work.external_id in left_out:
                continue
            part = part_paid.get(work.external_id, 0)
            amounts = [work.reward_cents, work.bonus_cents, extra[work.id] + part, paid[work.id] + part]
            yield [
                work.worker,
                work.external_id,
                "".join(answer.fields.get("study_id", ())) or hit.external_id,
                _status(work, returned),
                "|".join(answer.fields.get(CODE_FIELD, ())),
                *(time.isoformat(timespec="seconds") for time in (work.accepted_at, work.submitted_at)),
                round((work.submitted_at - work.accepted_at).total_seconds()),
                *map(format_amount, amounts),
                snapshot.settings.marketplace.currency,
                "",
                "",
            ]

    return Sheet(_SURVEY_COLUMNS, rows())


def _pacific(time: datetime | None) -> str:
    return time.astimezone(_PACIFIC).strftime("%a %b %d %H:%M:%S %Z %Y") if time else ""


def _about(
    snapshot: CampaignSnapshot,
    batch: BatchSnapshot,
    answer: Answer,
    item: Item,
    work: Assignment,
    hit: Hit,
    extra_cents: int,
) -> dict[str, object]:
    listing = snapshot.listing_of(hit)
    notes = {
        "Campaign": snapshot.settings.name,
        "Work": batch.work.name,
        "Item": answer.item_number,
        "Bundle": hit.bundle,
        "Bonus": format_amount(work.bonus_cents),
        "Extra": format_amount(extra_cents) if extra_cents else None,
        "Repeat": None if answer.counted or work.rejection or answer.is_blank else "yes",
        "Gold": item.gold and "yes",
    }
    decided = work.decided_at.strftime("%Y-%m-%d %H:%M:%S UTC") if work.decided_at else ""
    return {
        "HITId": hit.external_id,
        "HITTypeId": hit.external_group,
        "Title": listing.title,
        "Description": listing.description,
        "Keywords": ", ".join(listing.keywords),
        "Reward": snapshot.settings.money(work.reward_cents),
        "CreationTime": _pacific(hit.posted_at),
        "MaxAssignments": hit.slots,
        "RequesterAnnotation": "".join(
            f"{key}:{value};" for key, value in notes.items() if value is not None
        ),
        "AssignmentDurationInSeconds": round(listing.time_allowed.total_seconds()),
        "AutoApprovalDelayInSeconds": round(snapshot.rules.auto_approval.total_seconds()),
        "Expiration": _pacific(hit.withdrawn_at or hit.expires_at),
        "AssignmentId": work.external_id,
        "WorkerId": work.worker,
        "AcceptTime": _pacific(work.accepted_at),
        "SubmitTime": _pacific(work.submitted_at),
        "AutoApprovalTime": _pacific(work.submitted_at + snapshot.rules.auto_approval),
        "RejectionTime" if work.verdict == "rejected" else "ApprovalTime": decided,
        "RequesterFeedback": work.rejection or "",
        "WorkTimeInSeconds": round((work.submitted_at - work.accepted_at).total_seconds()),
    }


def describe_gaps(queries: CampaignQueries, snapshot: CampaignSnapshot) -> list[str]:
    """A sentence for each kind of work that still lacks answers, naming the items."""
    lines = []
    for batch, stored in zip(snapshot.batches, queries.batches, strict=True):
        if batch.work.is_survey:
            if lacking := stored.answers_wanted - stored.answers_done:
                lines.append(f"{lacking:,} of {pluralise(stored.answers_wanted, 'participant')} are missing.")
        elif not snapshot.settings.estimate and (gaps := _gaps(queries, stored)):
            lack = "an answer" if batch.work.answers_per_item == 1 else "some of their answers"
            lack = "a certain answer" if stored.judged else lack
            lines.append(
                f"{len(gaps):,} of {pluralise(stored.items, 'item')} in {batch.work.items} still lack {lack} "
                f"(the first row under the header is 1): {_ranges(gaps)}"
            )
        if numbers := skips.set_aside(queries, stored):
            lines.append(
                f"Set aside, as several people skipped or left them: {pluralise(len(numbers), 'item')} in "
                f"{batch.work.items} (the first row under the header is 1): {_ranges(numbers)}"
            )
    if cut_off := pay.met_a_dead_link(queries):
        lines.append(f"These participants met a dead link, and are paid for it: {', '.join(cut_off)}")
    if erased := len(erasure.erased_work(queries)):
        lines.append(f"Left out: {pluralise(erased, 'submission')} that `finishthem forget` erased.")
    if left_out := len(_withdrawn(queries, snapshot)):
        lines.append(
            f"Left out: {pluralise(left_out, 'finished submission')} that the participants returned."
        )
    if quality := snapshot.settings.quality:
        stored = queries.batches[0]
        vote_table = vote_table_of(queries, stored, quality, quality_queries.vote_rows(queries, stored.id))
        lines += [vote_table.describe_invalid(quality.field)] * bool(vote_table.invalid_values)
        voteless = (
            np.flatnonzero((vote_table.votes.per_item == 0) & (vote_table.invalid >= quality.max_answers)) + 1
        )
        if given_up := [int(number) for number in voteless if number <= stored.items]:
            lines.append(
                f"These items reached max_answers with no vote, and have no answer: {_ranges(given_up)}"
            )
    return lines


def _gaps(queries: CampaignQueries, batch: BatchRow) -> list[int]:
    # Items that wait for the audit are open, though nothing is asked of them yet.
    summary = quality_summary(queries) if batch.items_done < batch.items else None
    return summary.open_items if summary else queries.gaps(batch.id)


def _ranges(numbers: Sequence[int]) -> str:
    runs = (
        [number for _, number in run]
        for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    )
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ", ".join(map(str, run)) for run in runs)
