"""Reads a study and its submissions from Prolific, and writes down what has changed."""

from collections import Counter
from datetime import datetime

from agent.marketplaces.prolific import statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.api import NotFound
from agent.marketplaces.prolific.schemas import Counts, Page, StudyState, SubmissionState
from agent.marketplaces.prolific.statuses import AWAITING_REVIEW, LAPSED, LIVE, PAYABLE
from storage.prolific.queries import ProlificStore
from storage.prolific.tables import Participation, Study


def sync_study(account: Account, study_id: int) -> None:
    """The study is read before its submissions, or one that began just before a pause would be missed."""
    with account.store(writing=False) as store:
        known, tally = store.study(study_id), store.tallies([study_id])[study_id]
        unsettled = {
            participation.submission_id
            for participation in store.participations_in([study_id], [*LIVE, AWAITING_REVIEW])
        }
    if known.external_id is None or known.status == statuses.DELETED:
        return
    began, path = account.now(), f"studies/{known.external_id}/"
    try:
        state = account.api.call(StudyState, "GET", path)
    except NotFound:
        if known.status != statuses.DRAFT:
            raise
        state = StudyState(id=known.external_id, status=statuses.DELETED, total_available_places=0)
    # The reply has corrected a clock that had jumped ahead.
    began = min(began, account.now())
    counts: Counter[str] = Counter()
    if state.status not in (statuses.DRAFT, statuses.DELETED):
        for status, number in account.api.call(Counts, "GET", f"{path}submissions/counts/").root.items():
            if status != "TOTAL":
                counts[statuses.submission_status(status)] += number
    # Statuses only move forward, so equal counts show that none has moved.
    rows = {} if counts == tally else _changed(account, known, counts, unsettled)
    same = (state.status, state.total_available_places) == (known.status, known.places)
    if same and counts == tally and _is_settled(known):
        return
    with account.store() as store:
        study, participations = (
            store.study(study_id),
            {participation.submission_id: participation for participation in store.participations(rows)},
        )
        for row in rows.values():
            update_participation(store, study, participations.get(row.id), row, account.now())
        listed = store.tallies([study_id])[study_id].total()
        unlisted = min(max(0, counts.total() - listed), sum(counts[status] for status in LIVE))
        if study.version == known.version:
            study.submissions = listed + unlisted
            _update_study(study, state, began)


def _is_settled(study: Study) -> bool:
    return study.in_doubt_until is None and study.may_recruit != (study.status in statuses.NOT_RECRUITING)


def _update_study(study: Study, state: StudyState, began: datetime) -> None:
    study.status, study.places = state.status, state.total_available_places
    if study.in_doubt_until and (began > study.in_doubt_until or state.status == statuses.DELETED):
        study.in_doubt_until, study.version = None, study.version + 1
    study.max_places = max(study.places, study.max_places if study.in_doubt_until else 0)
    study.may_recruit = bool(study.in_doubt_until) or state.status not in statuses.NOT_RECRUITING
    study.retired |= state.status == statuses.DELETED


def _changed(
    account: Account, study: Study, counts: Counter[str], unsettled: set[str]
) -> dict[str, SubmissionState]:
    """Newest first, and only as far back as it takes to account for the counts."""
    rows: dict[str, SubmissionState] = {}
    query = {"study": str(study.external_id), "ordering": "-started_at"}
    for page in account.api.pages(Page[SubmissionState], "submissions/", **query):
        rows.update((row.id, row) for row in page)
        if len(rows) < counts.total() and unsettled <= rows.keys():
            with account.store(writing=False) as store:
                merged = store.tallies([study.id])[study.id]
                merged.subtract(participation.status for participation in store.participations(rows))
            merged.update(row.status for row in rows.values())
            if all(
                sum(merged[status] - counts[status] for status in group) >= 0
                for group in (PAYABLE, (*LIVE, *PAYABLE, *LAPSED))
            ):
                break
    return rows


def update_participation(
    store: ProlificStore,
    study: Study,
    participation: Participation | None,
    row: SubmissionState,
    now: datetime,
) -> Participation:
    """One that has lapsed with no answers gives up its slot and its page."""
    if participation is None:
        participation = Participation(
            submission_id=row.id, study_id=study.id, worker=row.participant, started_at=now
        )
        participation.status = row.status
        store.add(participation)
    # A reply can be older than what is known, and nobody goes back to work.
    if row.status not in LIVE or participation.status == statuses.RESERVED:
        participation.status = row.status
    if not participation.final:
        participation.started_at, participation.submitted_at = (
            row.started_at or participation.started_at,
            participation.submitted_at or row.completed_at,
        )
        if participation.status in LAPSED and participation.answers is None:
            participation.task_id = participation.ticket = None
    return participation
