"""Manual review. A person's word is stored here, and the loop carries it out."""

from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.files.tables import read_table
from agent.loop.manual_review import waiting_message
from agent.quality.signs import flagged
from agent.services import held_payments
from agent.task_pages.bundle import PAGE_FIELD
from agent.task_pages.escaping import UNSENDABLE
from storage.database import Database
from storage.queries import manual_review as review_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import PaymentState

Verdicts = Mapping[str, str | None]
"""By assignment id: the reason for rejecting it, or None to approve it."""

_LONGEST_REASON = 1000
_YES, _NO = ("x", "y", "yes", "1", "true", "approve", "approved"), ("", "n", "no", "0", "false")


def waiting(queries: CampaignQueries) -> list[dict[str, Any]]:
    """Each submission that awaits review, with its items and answers."""
    works = review_queries.unreviewed(queries, queries.campaign.as_of)
    ids, items = {work.id for work in works}, defaultdict(list)
    for batch in queries.batches if works else ():
        for answer, item, work, _ in queries.answers(batch.id):
            if work.id in ids:
                cells = dict(zip(batch.columns, item.cells, strict=True))
                fields = {
                    name: "|".join(values)
                    for name, values in answer.fields.items()
                    if not name.startswith(PAGE_FIELD)
                }
                if len(fields) > 1:
                    # A <crowd-form> says everything twice.
                    fields.pop("taskAnswers", None)
                items[work.id].append(
                    {"item": item.number, "input": cells, "answer": fields, "gold": item.gold}
                )
    flags = {each.assignment: each.reasons for each in flagged(queries)} if works else {}
    return [
        {
            "assignment": work.external_id,
            "worker": work.worker,
            "seconds": round((work.submitted_at - work.accepted_at).total_seconds()),
            "pay_cents": work.reward_cents + work.bonus_cents,
            "items": items[work.id],
            "flags": flags.get(work.external_id, []),
        }
        for work in works
    ]


def read_verdicts(path: Path, encoding: str | None = None) -> Verdicts:
    """From an export in which Approve holds an x, or Reject the reason. A bundle's rows must not disagree."""
    table = read_table(path, encoding)
    ids, approve, reject = (
        table.find("AssignmentId", "assignment"),
        table.find("Approve"),
        table.find("Reject"),
    )
    if ids is None or (approve is None and reject is None):
        raise BadInput(
            f"{path}: it needs the columns AssignmentId, Approve and Reject, as `finishthem export` writes."
        )
    verdicts: dict[str, str | None] = {}
    for position, row in enumerate(table.rows):
        key, place = row[ids].strip(), f"{path}, line {table.lines[position]}"
        mark, reason = ("" if column is None else row[column].strip() for column in (approve, reject))
        reason = "" if reason.casefold() in _NO else reason
        if mark.casefold() not in _YES + _NO:
            raise BadInput(f"{place}: {mark[:40]!r} under Approve is not clear. Write x, or leave it empty.")
        approved = mark.casefold() in _YES
        if not (approved or reason):
            continue
        if (approved and reason) or (key in verdicts and (verdicts[key] is None) != approved):
            raise BadInput(
                f"{place}: {key} is both approved and rejected. A submission is one or the other, whole."
            )
        if reason.casefold() in (*_YES, "reject", "rejected"):
            raise BadInput(f"{place}: the worker is shown what is under Reject. Write the reason there.")
        verdicts.setdefault(key, reason or None)
    if not verdicts:
        raise BadInput(f"{path}: no row is marked. Put an x under Approve, or a reason under Reject.")
    return verdicts


def decide(database: Database, campaign_id: int, verdicts: Verdicts) -> tuple[int, int]:
    """Stores all of them or none. Returns how many were approved and rejected; repeats are passed over."""
    with database.transaction(campaign_id) as uow:
        name, now = uow.campaign.name, uow.campaign.as_of
        if not Settings.model_validate(uow.plan().settings).is_reviewed:
            raise BadInput(
                f'{name} approves work as it arrives. To review first, set review = "manual" under [work].'
            )
        known = {work.external_id: work for work in uow.assignments()}
        undecided, chosen = {work.id for work in review_queries.unreviewed(uow, now)}, []
        for key, reason in verdicts.items():
            if (work := known.get(key)) is None:
                raise BadInput(
                    f"{name} has no assignment {key!r}. `finishthem review {name}` lists them. "
                    "Nothing was changed."
                )
            if reason is not None and (
                not 0 < len(reason.strip()) <= _LONGEST_REASON or UNSENDABLE.search(reason)
            ):
                raise BadInput(
                    f"{key}: give a reason in plain text, of up to {_LONGEST_REASON:,} characters. "
                    "Nothing was changed."
                )
            was_rejected = work.verdict == "rejected" or work.rejection is not None
            # A refusal to pay leaves the choice open.
            if work.id in undecided or (work.verdict is None and reason and not was_rejected):
                work.rejection = reason
                chosen.append(work)
            elif was_rejected != (reason is not None):
                was = "rejected" if was_rejected else "approved"
                raise BadInput(
                    f"{key} is already {was}, which cannot be undone here. Leave it out. Nothing was changed."
                )
        review_queries.make_due(uow, chosen, now)
        # A reward that is held would otherwise keep its rejection from ever being sent.
        for payment in uow.payments(PaymentState.HELD):
            if payment.kind == "reward" and payment.assignment in chosen:
                held_payments.retry(uow, payment)
        if left := review_queries.count_unreviewed(uow, now):
            uow.raise_alert("review", waiting_message(name, left), now)
        else:
            uow.clear_alert("review", now)
        rejected = sum(work.rejection is not None for work in chosen)
        return len(chosen) - rejected, rejected
