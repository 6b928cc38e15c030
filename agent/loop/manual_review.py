"""The loop's part in manual review: waiting for a person's word, given here or on the marketplace's site."""

from collections.abc import Sequence
from datetime import datetime, timedelta

from agent.campaign.settings import Settings
from agent.loop.context import MAX_CALLS_PER_TICK, Tick
from agent.marketplaces.interface import Submission, Verdict
from agent.task_pages.bundle import Fields
from agent.task_pages.survey import CODE_FIELD
from agent.units import pluralise
from storage.queries import manual_review as review_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import Assignment, Hit, State
from storage.unit_of_work import UnitOfWork

_BEFORE_AUTO_APPROVAL = timedelta(hours=1)


def has_wrong_code(settings: Settings, fields: Fields) -> bool:
    """Whether these are a survey's fields, without its completion code."""
    entered = "".join(fields.get(CODE_FIELD, ())).strip().casefold()
    return settings.survey is not None and entered != settings.completion_code.casefold()


def payment_due(tick: Tick, hit: Hit, work: Submission) -> datetime:
    """Work that nobody reviews is paid just before the marketplace would pay it anyway, with its bonus."""
    is_reviewed = tick.snapshot.batch_of(hit).work.review == "manual"
    if work.verdict or not (is_reviewed or has_wrong_code(tick.snapshot.settings, work.fields)):
        return tick.now
    return max(tick.now, work.submitted_at + tick.snapshot.rules.auto_approval - _BEFORE_AUTO_APPROVAL)


def to_check_on_site(tick: Tick, queries: CampaignQueries) -> list[Assignment]:
    """Waiting work on which a person may have decided there. Each interval takes the next part of it."""
    timetable = tick.snapshot.timetable
    step = timetable.step_at(tick.now)
    if not tick.snapshot.settings.is_reviewed or step == timetable.step_at(queries.campaign.as_of):
        return []
    parts = -(-review_queries.count_unreviewed(queries, tick.now) // MAX_CALLS_PER_TICK)
    offset = step % max(1, parts) * MAX_CALLS_PER_TICK
    return review_queries.unreviewed(queries, tick.now, offset=offset, limit=MAX_CALLS_PER_TICK)


def read_verdicts(tick: Tick, works: Sequence[Assignment]) -> list[tuple[Assignment, Verdict]]:
    decided = []
    with tick.attempt():
        for work in works:
            if verdict := tick.marketplace.verdict_on(work.external_id):
                decided.append((work, verdict))
    return decided


def record_verdicts(tick: Tick, uow: UnitOfWork, decided: Sequence[tuple[Assignment, Verdict]]) -> None:
    for work, verdict in decided:
        stored = uow.reload(work)
        stored.verdict, stored.decided_at = verdict, tick.now
    review_queries.make_due(uow, [work for work, _ in decided], tick.now)


def waiting_message(name: str, waiting: int) -> str:
    return (
        f"Work waits for your review ({pluralise(waiting, 'submission')} so far). "
        f"Use `finishthem review {name}` in another terminal, "
        "or interrupt `run` and start it again afterwards."
    )


def report_waiting(tick: Tick, uow: UnitOfWork) -> bool:
    """Keeps the alert true, and returns whether only a person can move the campaign on."""
    if not tick.snapshot.settings.is_reviewed:
        return False
    if not (waiting := review_queries.count_unreviewed(uow, tick.now)):
        tick.all_clear(uow, "review")
        return False
    tick.alert(uow, "review", waiting_message(tick.snapshot.settings.name, waiting))
    settling = uow.campaign.state == State.SETTLING and not uow.has_live_hits()
    return settling and not tick.again and review_queries.owes_only_after_review(uow, tick.now)
