"""Turns participations into the loop's reports, and closes the tasks on which nothing more can arrive."""

import json
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

from agent.marketplaces.interface import KnownHit, Report, Submission
from agent.marketplaces.prolific import statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.capacity import Capacity, Slots
from agent.task_pages.bundle import Fields
from agent.task_pages.survey import CODE_FIELD
from agent.units import pluralise
from storage.prolific.queries import ProlificStore
from storage.prolific.statements import VISIT
from storage.prolific.tables import Participation

_OVER = (statuses.UNSENT, statuses.AWAITING_REVIEW, statuses.COMPLETED, statuses.DELETED)


def settle(account: Account, hits: Sequence[KnownHit]) -> list[Report]:
    with account.store() as store:
        capacity = Capacity(store, account.now())
        slots = Slots(store, capacity)
        unmatched = _assign_unmatched(account, store, slots)
        for participation in chain(*slots.participations.values()):
            # Work cannot be approved while Prolific has it as active, so until then it is in progress.
            if not participation.final and participation.status not in statuses.LIVE:
                participation.final = True
                if account.settings.survey:
                    study_id = store.study(participation.study_id).external_id
                    entered = [(CODE_FIELD, participation.code or ""), ("study_id", study_id)]
                    participation.answers = json.dumps(entered)
                # Whether approving it will take its place back is not documented.
                store.study(participation.study_id).retired |= participation.status == statuses.TIMED_OUT
        in_progress: dict[int, int] = {}
        for offer in capacity.offers():
            done = [task for task in slots.tasks_of(offer) if task.withdrawn or not slots.free(task)]
            for task in slots.spare(offer, done[::-1]):
                task.closed = True
            in_progress |= slots.in_progress(offer)
        for study in capacity.studies:
            waited_on = study.may_recruit or capacity.live(study) or study.id in unmatched
            waited_on = waited_on or (study.paused_on_site and not capacity.is_ending)
            study.ended = study.retired and study.status in _OVER and not waited_on
        _alert(account, store, capacity)
        return [*_reports(store, slots, hits, in_progress), *map(_visit, store.unrecorded_visits())]


def _alert(account: Account, store: ProlificStore, capacity: Capacity) -> None:
    message = None
    if paused := capacity.paused_on_site:
        message = (
            f"Study {paused.external_id} was paused on Prolific, by a person or by Prolific itself, so no "
            "study is being opened. The deadline keeps coming. Look there for the reason. Then start it "
            f"there, or use `finishthem resume {account.settings.name}`."
        )
    account.alert(store, "paused_on_site", message)
    underpaying = [str(study.external_id) for study in store.studies(ended_too=True) if study.underpaying]
    message = (
        f"Prolific marks these studies as underpaying: {', '.join(underpaying)}. "
        "Top-ups go as bonuses once a price is over, and the mark may outlast them. "
        "Look at those before you use Prolific's own adjustment, which is outside the ledger and the cap."
    )
    account.alert(store, "underpaying", message if underpaying else None)


def _visit(participation: Participation) -> Report:
    at = participation.started_at
    visit = Submission(participation.submission_id + VISIT, participation.worker, at, at, "", {}, None)
    return Report(participation.turned_away_from or "", turned_away=(visit,))


def _assign_unmatched(account: Account, store: ProlificStore, slots: Slots) -> set[int]:
    """Someone can finish on Prolific with no work from us. It will be paid, so it needs a slot too.

    Returns the studies of those for whom there is none.
    """
    unmatched = [
        participation
        for participation in store.participations_without_work(statuses.PAYABLE)
        if not slots.give(participation, store.study(participation.study_id).offer)
    ]
    lacking = "beyond the number asked for, with" if account.settings.survey else "with no answers and"
    message = unmatched and (
        f"Prolific has {pluralise(len(unmatched), 'submission')} {lacking} no place in the ledger or "
        f"the cap, the first being {unmatched[0].submission_id}. It pays any that is not rejected in 21 days."
    )
    account.alert(store, "strays", message or None)
    return {
        participation.study_id
        for participation in unmatched
        if participation.status == statuses.AWAITING_REVIEW
    }


def _reports(
    store: ProlificStore, slots: Slots, hits: Sequence[KnownHit], in_progress: dict[int, int]
) -> list[Report]:
    were_open = {task.key: task for task in slots.tasks}
    # A task was closed earlier if the loop has failed to record that.
    closed = store.tasks([hit.key for hit in hits if hit.key not in were_open])
    tasks = were_open | {task.key: task for task in closed}
    finished = defaultdict(list)
    for participation in chain(*slots.participations.values(), store.participations_on(closed)):
        if participation.final:
            finished[participation.task_id].append(participation)
    reports = []
    for hit in hits:
        if (task := tasks.get(hit.key)) is None:
            reports.append(Report(hit.key, lost=True))
            continue
        if not task.acknowledged:
            task.acknowledged = True
        participations, at_work = finished[task.id], in_progress.get(task.id, 0)
        if task.closed or (len(participations), at_work) != (hit.submitted, hit.in_progress):
            reports.append(Report(hit.key, at_work, tuple(map(_submission, participations)), task.closed))
    return reports


def _submission(participation: Participation) -> Submission:
    """One with no answers has no fields."""
    fields: Fields = {}
    for name, value in json.loads(participation.answers or "[]"):
        fields.setdefault(name, []).append(value)
    return Submission(
        id=participation.submission_id,
        worker=participation.worker,
        accepted_at=participation.started_at,
        submitted_at=max(participation.started_at, participation.submitted_at or participation.started_at),
        raw=participation.answers or "",
        fields=fields,
        verdict=statuses.VERDICTS.get(participation.status),
    )
