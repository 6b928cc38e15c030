"""Reads a study and its submissions from Prolific, and writes down what has changed."""

from collections import Counter
from contextlib import suppress
from datetime import datetime, timedelta

from agent.marketplaces.prolific import dead_links, drafts, statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.api import NotFound
from agent.marketplaces.prolific.schemas import Counts, Page, StudyState, SubmissionState
from agent.marketplaces.prolific.statuses import AWAITING_REVIEW, LAPSED, LIVE, PAYABLE
from storage.prolific.queries import ProlificStore, Standing
from storage.prolific.tables import Participation, Study

# A reservation lasts ten minutes.
_RESERVATION_IS_OVER = timedelta(minutes=15)


def sync_study(account: Account, study_id: int) -> None:
    """The study is read before its submissions, or one that began just before a pause would be missed."""
    with account.store(writing=False) as store:
        known, tally = store.study(study_id), store.tally(study_id)
        unsettled = {
            each.submission_id: each for each in store.standings_in(study_id, [*LIVE, AWAITING_REVIEW])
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
    unmoved = counts == tally and not any(_is_overdue(each, began) for each in unsettled.values())
    rows = {} if unmoved else _changed(account, known, counts, set(unsettled))
    missing = [each for key, each in unsettled.items() if key not in rows and not unmoved]
    vanished = [each.submission_id for each in missing if _has_vanished(account, each, rows)]
    seen = state.status, state.total_available_places, bool(state.is_underpaying), counts.total()
    if (
        unmoved
        and seen == (known.status, known.places, known.underpaying, known.submissions)
        and _is_settled(known)
    ):
        return
    with account.store() as store:
        study, stored = store.study(study_id), store.statuses(rows)
        # Once work has been reported, only its status can change.
        moved = {key: row for key, row in rows.items() if stored.get(key) != (row.status, True)}
        participations = {each.submission_id: each for each in store.participations(moved)}
        for row in moved.values():
            update_participation(store, study, participations.get(row.id), row, account)
        for participation in store.participations(vanished):
            if participation.status in LIVE:
                _lapse(store, participation)
        listed = store.tally(study_id).total()
        unlisted = min(max(0, counts.total() - listed), sum(counts[status] for status in LIVE))
        if study.version == known.version:
            study.submissions = listed + unlisted
            _note_pause(store, study, state, began)
            _update_study(study, state, began)


def _is_overdue(participation: Standing, now: datetime) -> bool:
    return participation.status == statuses.RESERVED and now - participation.started_at > _RESERVATION_IS_OVER


def _has_vanished(account: Account, participation: Standing, rows: dict[str, SubmissionState]) -> bool:
    """Prolific does not say what becomes of a reservation that runs out. A list can also skip a row."""
    if participation.status not in LIVE:
        return False
    with suppress(NotFound):
        state = account.api.call(SubmissionState, "GET", f"submissions/{participation.submission_id}/")
        if state.status != statuses.RESERVED or not _is_overdue(participation, account.now()):
            rows[state.id] = state
            return False
    return True


def _lapse(store: ProlificStore, participation: Participation) -> None:
    """Prolific no longer counts it, so it is kept only if something may be owed on it."""
    if participation.answers is None and not participation.turned_away_from:
        store.remove(participation)
        return
    participation.status = statuses.TIMED_OUT
    if participation.answers is None:
        participation.task_id = participation.ticket = None


def _is_settled(study: Study) -> bool:
    in_doubt = study.in_doubt_until or study.pausing_until
    return not in_doubt and study.may_recruit != (study.status in statuses.NOT_RECRUITING)


def _recruited_after(store: ProlificStore, study: Study, moment: datetime) -> bool:
    """Whether someone got a place so long after that moment that they cannot have reserved it before."""
    everyone = store.standings_in(study.id, (*LIVE, *PAYABLE, *LAPSED))
    return any(each.started_at > moment + _RESERVATION_IS_OVER for each in everyone)


def _may_be_our_pause(store: ProlificStore, study: Study) -> bool:
    return study.pausing_until is not None and not _recruited_after(store, study, study.pausing_until)


def _note_pause(store: ProlificStore, study: Study, state: StudyState, began: datetime) -> None:
    """Tells a pause that someone else made from our own, and from a full study that has lost a submission."""
    given_back = store.count_completed(study.id, (statuses.RETURNED, statuses.REJECTED))
    if state.status == statuses.PAUSED and study.status not in (statuses.PAUSED, AWAITING_REVIEW):
        lost, tally = given_back - study.given_back, store.tally(study.id)
        was_full = lost > 0 and lost + sum(tally[each] for each in PAYABLE) >= state.total_available_places
        study.paused_on_site |= not (_may_be_our_pause(store, study) or was_full)
    elif state.status == statuses.ACTIVE:
        study.paused_on_site = False
    elif study.paused_on_site and state.status != statuses.PAUSED:
        # The study may have been started again, and have filled, between two looks.
        reported_at = store.alert_raised_at("paused_on_site")
        study.paused_on_site = not (reported_at and _recruited_after(store, study, reported_at))
    study.given_back = given_back
    if study.pausing_until and began > study.pausing_until:
        study.pausing_until = None


def _update_study(study: Study, state: StudyState, began: datetime) -> None:
    # A slow look that began before this pause would make the study seem started, and then paused by another.
    study.version += state.status == statuses.PAUSED != study.status
    study.status, study.places = state.status, state.total_available_places
    study.underpaying = bool(state.is_underpaying)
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
                merged = store.tally(study.id)
                merged.subtract(status for status, _ in store.statuses(rows).values())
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
    account: Account,
) -> Participation:
    """A participation that lapses with no answers gives up its slot. So does work that is taken back."""
    is_new = participation is None
    if participation is None:
        participation = Participation(
            submission_id=row.id, study_id=study.id, worker=row.participant, started_at=account.now()
        )
        participation.status = row.status
        store.add(participation)
    was_live = is_new or participation.status in LIVE
    # A reply can be older than what is known, and nobody goes back to work.
    if row.status not in LIVE or participation.status == statuses.RESERVED:
        participation.status = row.status
    if not participation.final:
        participation.started_at, participation.submitted_at = (
            row.started_at or participation.started_at,
            # Prolific judges the pay by its own times.
            row.completed_at or participation.submitted_at,
        )
        participation.code = row.code or participation.code
        if was_live and participation.status not in LIVE:
            dead_links.make_good(store, study, participation, account.now())
        if participation.status == statuses.RETURNED and not account.keeps_returned_work(store):
            participation.answers = None
        if participation.status == statuses.TIMED_OUT:
            drafts.hand_in_if_earned(participation, study)
        if participation.status in LAPSED and participation.answers is None:
            _free_slot(store, participation)
    return participation


def _free_slot(store: ProlificStore, participation: Participation) -> None:
    """Someone who timed out keeps their page while the task is open, since they may be about to finish."""
    if task := participation.task_id and store.task(participation.task_id):
        if not participation.cut_off:
            task.left_by = sorted({*(task.left_by or ()), participation.worker})
        participation.lapsed_task_id = task.id
    participation.task_id = None
    if participation.status != statuses.TIMED_OUT:
        drafts.discard(store, participation)
