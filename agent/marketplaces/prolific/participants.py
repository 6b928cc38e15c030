"""The task server's part: confirms a participant with Prolific, gives them work and takes their answers."""

import json
import secrets
import threading
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from agent.campaign.marketplaces.prolific import ID
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.api import NotFound
from agent.marketplaces.prolific.listings import completion_url
from agent.marketplaces.prolific.schemas import SubmissionState
from agent.marketplaces.prolific.statuses import LIVE
from agent.marketplaces.prolific.sync import look, note
from agent.marketplaces.prolific.task_server.interface import Admitted, Finished, Stranger, TurnedAway
from storage.prolific.queries import Desk
from storage.prolific.tables import Seat

_STRANGER = "This link does not match a submission. Open the study from Prolific."
_OVER = (
    "This submission is over: it was returned, completed or ran out of time. No answers can be sent for it."
)
_NO_WORK = (
    "Sorry, there is no work left in this study that you can do. Please go back to Prolific and return the "
    "submission with “Cancel participation”. That does not count against you."
)


class ProlificReception:
    def __init__(self, account: Account) -> None:
        # A participant is waiting, and must not queue behind the loop's calls.
        self._account = replace(account, api=replace(account.api, pace=None, patient=False))
        self._looking = threading.Lock()
        self._looked: dict[str, datetime] = {}

    def visitor(self, query: Mapping[str, str]) -> str:
        return f"{query.get('SESSION_ID', '')[:64]} {query.get('PROLIFIC_PID', '')[:64]}"

    def arrive(self, query: Mapping[str, str]) -> Admitted | Finished:
        ids = [query.get(name, "") for name in ("PROLIFIC_PID", "STUDY_ID", "SESSION_ID")]
        if not all(map(ID.fullmatch, ids)):
            raise Stranger(_STRANGER)
        worker, study_id, submission_id = ids
        with self._account.desk(writing=False) as desk:
            study, seat = desk.study_known_as(study_id), desk.seat(submission_id)
            if study is None or (seat and (seat.worker, seat.study_id) != (worker, study.id)):
                raise Stranger(_STRANGER)
            if seat and seat.ticket:
                return self._finished(desk, seat) or Admitted(seat.ticket, submission_id)
        try:
            state = self._account.api.call(SubmissionState, "GET", f"submissions/{submission_id}/")
        except NotFound:
            raise Stranger(_STRANGER) from None
        if (state.id, state.participant, state.study_id) != (submission_id, worker, study_id):
            raise Stranger(_STRANGER)
        arrived = self._account.now()
        ticket = self._seat(study.id, state)
        if ticket is None:
            # Prolific may have given them the place of someone whom we have yet to see leave.
            self._look_since(arrived, study.offer)
            ticket = self._seat(study.id, state)
        if ticket is None:
            raise TurnedAway(_NO_WORK)
        return Admitted(ticket, submission_id)

    def _seat(self, study_id: int, state: SubmissionState) -> str | None:
        with self._account.desk() as desk:
            study, now = desk.study(study_id), self._account.now()
            seat = note(desk, study, desk.seat(state.id), state, now)
            if seat.status not in LIVE or study.ended:
                raise TurnedAway(_OVER)
            welcome = not seat.ticket and seat.worker not in desk.blocklist().barred
            if welcome and (unit_id := desk.unit_for(seat.worker, study.offer)):
                seat.unit_id, seat.ticket = unit_id, secrets.token_urlsafe(24)
            return seat.ticket

    def _look_since(self, arrived: datetime, offer: str) -> None:
        """One look serves everyone who had arrived before it began."""
        with self._looking:
            now = self._account.now()
            if arrived < self._looked.get(offer, arrived) <= now + timedelta(seconds=1):
                return
            with self._account.desk(writing=False) as desk:
                studies = [study for study in desk.studies() if study.offer == offer]
            for study in studies:
                look(self._account, study.id)
            self._looked[offer] = now

    def page(self, ticket: str) -> str | Finished:
        with self._account.desk(writing=False) as desk:
            seat = _holder(desk, ticket)
            return self._finished(desk, seat) or zlib.decompress(desk.page(seat.unit_id or 0)).decode()

    def hand_in(self, ticket: str, fields: Sequence[tuple[str, str]]) -> Finished:
        with self._account.desk() as desk:
            seat = _holder(desk, ticket)
            if not self._finished(desk, seat):
                seat.answers, seat.submitted_at = json.dumps(list(fields)), self._account.now()
            return Finished(completion_url(self._account.place, desk.study(seat.study_id)))

    def _finished(self, desk: Desk, seat: Seat) -> Finished | None:
        if seat.answers is not None:
            return Finished(completion_url(self._account.place, desk.study(seat.study_id)))
        if seat.final:
            raise TurnedAway(_OVER)
        return None


def _holder(desk: Desk, ticket: str) -> Seat:
    if (seat := desk.seat_with(ticket)) is None:
        raise Stranger(f"This page is no longer open. {_OVER}")
    return seat
