"""Turns participations into the loop's reports, and closes the tasks on which nothing more can arrive."""

import json
from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

from agent.marketplaces.interface import (
    Amendment,
    KnownHit,
    News,
    NotOnOffer,
    Report,
    Submission,
    TakenBack,
    Visit,
)
from agent.marketplaces.prolific import drafts, statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.capacity import Capacity, Slots
from agent.task_pages.bundle import Fields
from agent.task_pages.survey import CODE_FIELD
from agent.units import pluralise
from storage.prolific.queries import ProlificStore
from storage.prolific.statements import VISIT
from storage.prolific.tables import AT_WORK, Participation
from storage.tables import INTERRUPTED, LINK_DOWN, SKIPPED

_OVER = (statuses.UNSENT, statuses.AWAITING_REVIEW, statuses.COMPLETED, statuses.DELETED)


def settle(account: Account, hits: Sequence[KnownHit]) -> list[News]:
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
        for participation in store.lapsed_from(
            [task for task in slots.tasks if task.closed and task.left_by]
        ):
            drafts.discard(store, participation)
        for study in capacity.studies:
            waited_on = study.may_recruit or capacity.live(study) or study.id in unmatched
            waited_on = waited_on or (study.paused_on_site and not capacity.is_ending)
            study.ended = study.retired and study.status in _OVER and not waited_on
        _alert(account, store, capacity)
        returned = [] if account.keeps_returned_work(store) else store.unpaid_in([statuses.RETURNED])
        return [
            *_reports(store, slots, hits, in_progress),
            *map(_visit, store.unrecorded_visits()),
            *map(_amendment, store.unrecorded_amendments()),
            *map(TakenBack, returned),
            *[NotOnOffer()] * bool(capacity.paused_on_site),
        ]


def _alert(account: Account, store: ProlificStore, capacity: Capacity) -> None:
    message = None
    if paused := capacity.paused_on_site:
        message = (
            f"Study {paused.external_id} was paused on Prolific, by a person or by Prolific itself, so no "
            "study is being opened. The deadline keeps coming. Look there for the reason. Then start it "
            f"there, or use `finishthem resume {account.settings.name}`."
        )
    account.alert(store, "paused_on_site", message)
    account.alert(store, "underpaying", _underpaying(account, store, capacity))
    statuses_now = store.rewards_sent_as_bonuses().items()
    completed = [name for name, status in statuses_now if status == statuses.AWAITING_REVIEW]
    message = (
        f"These submissions timed out, were paid by bonus, and have since been completed: "
        f"{', '.join(completed)}. Prolific pays them again after 21 days, outside the cap. "
        "Ask the participants to return them."
    )
    account.alert(store, "completed_late", message if completed else None)


def _underpaying(account: Account, store: ProlificStore, capacity: Capacity) -> str | None:
    """Prolific's mark needs a person only once the campaign is over, on a study where nobody got more."""
    marked = (
        [study for study in store.studies(ended_too=True) if study.underpaying] if capacity.is_ending else []
    )
    topped_up = store.studies_with_extras() if marked else set()
    unmet = [str(study.external_id) for study in marked if study.id not in topped_up]
    # Either of these alerts already says what would pay those people more.
    if not unmet or store.has_alert("work_time", "top_ups"):
        return None
    name = account.settings.name
    return (
        f"Prolific marks these studies as underpaying: {', '.join(unmet)}. The daemon paid no top-ups "
        "there, as the other times do not bear that out. Prolific may insist, so look at the times in "
        f"`finishthem export {name} --by worker`, and pay with `finishthem bonus {name} WORKER AMOUNT`. "
        "Prolific's own adjustment is outside the ledger and the cap."
    )


def _visit(participation: Participation) -> Visit:
    key, name = participation.turned_away_from or "", participation.submission_id + VISIT
    return Visit(key, name, participation.worker, participation.started_at, participation.cut_off == AT_WORK)


def _amendment(participation: Participation) -> Amendment:
    work = _submission(participation)
    return Amendment(work.id, work.submitted_at, work.raw, work.fields)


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
        if task.closed or task.left_by or (len(participations), at_work) != (hit.submitted, hit.in_progress):
            submissions, left_by = tuple(map(_submission, participations)), tuple(task.left_by or ())
            reports.append(Report(hit.key, at_work, submissions, task.closed, left_by=left_by))
    return reports


def _submission(participation: Participation) -> Submission:
    """A participation with no answers gives a submission with no fields."""
    fields: Fields = {}
    for name, value in json.loads(participation.answers or "[]"):
        fields.setdefault(name, []).append(value)
    if participation.cut_off:
        fields = (fields or {SKIPPED: [LINK_DOWN]}) | {INTERRUPTED: ["yes"]}
    return Submission(
        id=participation.submission_id,
        worker=participation.worker,
        accepted_at=participation.started_at,
        submitted_at=max(participation.started_at, participation.submitted_at or participation.started_at),
        raw=participation.answers or "",
        fields=fields,
        verdict=statuses.VERDICTS.get(participation.status),
    )
