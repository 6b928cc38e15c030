"""Turns seats into the loop's reports, and closes the units on which nothing more can arrive."""

import json
from collections import defaultdict
from collections.abc import Sequence

from agent.marketplaces.interface import Report, Submission, Watched
from agent.marketplaces.prolific import statuses
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.capacity import Pool
from agent.task_pages.bundle import Fields
from agent.units import counted
from storage.prolific.queries import Desk
from storage.prolific.tables import Seat

_OVER = (statuses.UNSENT, statuses.AWAITING_REVIEW, statuses.COMPLETED, statuses.DELETED)


def settle(account: Account, hits: Sequence[Watched]) -> list[Report]:
    with account.desk() as desk:
        pool = Pool(desk, account.now())
        strays = _place_strays(account, desk, pool)
        for seat in [seat for seats in pool.seats.values() for seat in seats]:
            # Work cannot be approved while Prolific has it as active, so until then it is in progress.
            if not seat.final and seat.status not in statuses.LIVE:
                seat.final = True
                # Whether approving it will take its place back is not documented.
                desk.study(seat.study_id).retired |= seat.status == statuses.TIMED_OUT
        in_progress: dict[int, int] = {}
        for offer in pool.offers():
            done = [unit for unit in pool.units_of(offer) if unit.withdrawn or not pool.free(unit)]
            for unit in pool.spare(offer, done[::-1]):
                unit.closed = True
            pool.units = [unit for unit in pool.units if not unit.closed]
            in_progress |= pool.in_progress(offer)
        for study in pool.studies:
            waited_on = study.may_recruit or pool.live(study) or study.id in strays
            study.ended = study.retired and study.status in _OVER and not waited_on
        return _reports(desk, hits, in_progress)


def _place_strays(account: Account, desk: Desk, pool: Pool) -> set[int]:
    """Someone can finish on Prolific with no work from us. It will be paid, so it needs a slot too.

    Returns the studies of those for whom there is none.
    """
    strays = [
        seat
        for seat in desk.seats_without_work(statuses.PAYABLE)
        if not pool.give(seat, desk.study(seat.study_id).offer)
    ]
    message = strays and (
        f"Prolific has {counted(len(strays), 'submission')} with no answers and no place in the ledger or "
        f"the cap, the first being {strays[0].submission_id}. It pays any that is not rejected in 21 days."
    )
    account.alert(desk, "strays", message or None)
    return {seat.study_id for seat in strays if seat.status == statuses.AWAITING_REVIEW}


def _reports(desk: Desk, hits: Sequence[Watched], in_progress: dict[int, int]) -> list[Report]:
    units = {unit.key: unit for unit in desk.units([hit.key for hit in hits])}
    finished = defaultdict(list)
    for seat in desk.seats_on(units.values()):
        if seat.final:
            finished[seat.unit_id].append(seat)
    reports = []
    for hit in hits:
        if (unit := units.get(hit.key)) is None:
            reports.append(Report(hit.key, lost=True))
            continue
        unit.acknowledged = True
        seats, at_work = finished[unit.id], in_progress.get(unit.id, 0)
        if unit.closed or (len(seats), at_work) != (hit.submitted, hit.in_progress):
            reports.append(Report(hit.key, at_work, tuple(map(_submission, seats)), unit.closed))
    return reports


def _submission(seat: Seat) -> Submission:
    """One with no answers has no fields."""
    fields: Fields = {}
    for name, value in json.loads(seat.answers or "[]"):
        fields.setdefault(name, []).append(value)
    return Submission(
        id=seat.submission_id,
        worker=seat.worker,
        accepted_at=seat.started_at,
        submitted_at=max(seat.started_at, seat.submitted_at or seat.started_at),
        raw=seat.answers or "",
        fields=fields,
        verdict=statuses.VERDICTS.get(seat.status),
    )
