"""The task server's part: confirms a participant with Prolific, gives them work and takes their answers."""

import json
import secrets
import threading
import zlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial

from agent.campaign.marketplaces.prolific import ID
from agent.clock import sleep
from agent.marketplaces.interface import MarketplaceError
from agent.marketplaces.prolific import blocklist, drafts
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.api import NotFound
from agent.marketplaces.prolific.capacity import Capacity, Slots
from agent.marketplaces.prolific.open_pages import OpenPage, OpenPages
from agent.marketplaces.prolific.rules import completion_url
from agent.marketplaces.prolific.schemas import SubmissionState
from agent.marketplaces.prolific.statuses import LIVE, RETURNED, TIMED_OUT
from agent.marketplaces.prolific.studies import StudyManager
from agent.marketplaces.prolific.sync import sync_study, update_participation
from agent.marketplaces.prolific.task_server.interface import (
    Admitted,
    File,
    Finished,
    Stranger,
    TurnedAway,
    upload_name,
)
from agent.marketplaces.prolific.task_server.rate_limits import MAX_UPLOAD_BYTES, MAX_UPLOADED_BYTES
from agent.task_pages.bundle import item_pages, items_sent
from agent.task_pages.media import ADDRESS
from agent.task_pages.page import with_saved
from storage.prolific import page_requests
from storage.prolific.queries import ProlificStore, Standing
from storage.prolific.tables import COMPLETED, HANDED_IN, Consent
from storage.queries.files import PIECE_BYTES
from storage.tables import SKIPPED

_BETWEEN_LISTS = timedelta(seconds=1)
_NO_FILE = "This work has no such file."
_STRANGER = "This link does not match a submission. Open the study from Prolific."
_OVER = (
    "This submission is over: it was returned, completed or ran out of time. No answers can be sent for it."
)
_TOO_LATE = (
    "Sorry, your time ran out, and these items have gone to someone else. If you had done much of the work, "
    "send the researcher a message on Prolific: they can pay you for it."
)
_PAID_BY_BONUS = (
    "Thank you: your answers are saved. Your time had run out, so your reward is paid as a bonus. "
    "You need no completion code, and can close this page."
)
_NO_WORK = (
    "Sorry, there is no work left in this study that you can do. Please go back to Prolific and return the "
    "submission with “Cancel participation”. That does not count against you, "
    "and we will pay you a bonus for your time."
)


class ProlificGateway:
    def __init__(self, account: Account) -> None:
        # A participant is waiting, and must not queue behind the loop's calls.
        self._account = replace(account, api=replace(account.api, limiter=None, patient=False))
        self._syncing, self._listing = threading.Lock(), threading.Lock()
        self._listed_at = datetime.min.replace(tzinfo=UTC)
        self._open_pages = OpenPages()
        self._synced: dict[str, datetime] = {}

    def visitor(self, query: Mapping[str, str]) -> str:
        return f"{query.get('SESSION_ID', '')[:64]} {query.get('PROLIFIC_PID', '')[:64]}"

    def arrive(self, query: Mapping[str, str], *, trusted: bool = True) -> Admitted | Finished:
        ids = [query.get(name, "") for name in ("PROLIFIC_PID", "STUDY_ID", "SESSION_ID")]
        if not all(map(ID.fullmatch, ids)):
            raise Stranger(_STRANGER)
        worker, study_id, submission_id = ids
        with self._account.store(writing=False) as store:
            study, known = store.study_known_as(study_id), store.standing(submission_id)
        if (known and known.worker != worker) or not (study or self._account.config.has_quotas):
            raise Stranger(_STRANGER)
        if known and known.ticket and study and study[0] == known.study_id:
            return self.standing(known.ticket) or Admitted(known.ticket, submission_id, worker, study_id)
        if not (trusted or known or self._is_listed(worker, submission_id)):
            raise Stranger(_STRANGER)
        state, own_id, offer = self._confirmed(worker, study_id, submission_id)
        if known and known.ticket:
            return self.standing(known.ticket) or Admitted(known.ticket, submission_id, worker, study_id)
        arrived = self._account.now()
        ticket = self._admit(own_id, state)
        if ticket is None:
            # Prolific may have given them the place of someone whom we have yet to see leave.
            self._sync_since(arrived, offer)
            ticket = self._admit(own_id, state)
        # They may now have had all that they can do. If this fails, the next poll does it.
        with suppress(MarketplaceError):
            blocklist.add_newcomers(self._account)
        if ticket is None:
            self._turn_away(submission_id, offer)
            raise TurnedAway(_NO_WORK)
        return Admitted(ticket, submission_id, worker, study_id)

    def _is_listed(self, worker: str, submission_id: str) -> bool:
        """Whether Prolific lists the submission, in a look that serves everyone who arrived before it."""
        arrived = self._account.now()
        with self._listing:
            if not arrived < self._listed_at <= self._account.now() + timedelta(seconds=1):
                sleep(self._account.api.clock, _BETWEEN_LISTS)
                self._listed_at = self._account.now()
                with self._account.store(writing=False) as store:
                    studies = store.busy_studies(LIVE)
                for study in studies:
                    sync_study(self._account, study.id)
        with self._account.store(writing=False) as store:
            known = store.standing(submission_id)
        return known is not None and known.worker == worker

    def _confirmed(self, worker: str, study_id: str, submission_id: str) -> tuple[SubmissionState, int, str]:
        """The submission as Prolific has it, and our study's id and offer. The link may name a child."""
        try:
            state = self._account.api.call(SubmissionState, "GET", f"submissions/{submission_id}/")
        except NotFound:
            raise Stranger(_STRANGER) from None
        with self._account.store(writing=False) as store:
            study = store.study_known_as(state.parent_study_id or state.study_id or "")
        is_theirs = (state.id, state.participant) == (submission_id, worker)
        if not (study and is_theirs and study_id in (state.study_id, state.parent_study_id)):
            raise Stranger(_STRANGER)
        return state, *study

    def _turn_away(self, submission_id: str, offer: str) -> None:
        """Their place would go to one person after another until the next poll, so it is closed now."""
        with self._account.store() as store:
            if participation := store.participation(submission_id):
                participation.turned_away_from = participation.turned_away_from or store.last_task_key(offer)
        self._close_spare_places(offer)

    def _close_spare_places(self, offer: str) -> None:
        with self._syncing, suppress(MarketplaceError):
            StudyManager(self._account).sync_places(offer, opening=False)

    def _admit(self, study_id: int, state: SubmissionState) -> str | None:
        """The participant's ticket, if there is work for them."""
        with self._account.store() as store:
            study, known = store.arrival(study_id, state.id)
            kept_out = store.is_kept_out(state.participant)
            task_id = None if kept_out else store.task_for(state.participant, study.offer)
            participation = update_participation(store, study, known, state, self._account)
            if participation.status not in LIVE or study.ended:
                raise TurnedAway(_OVER)
            if task_id and not participation.ticket:
                participation.task_id, participation.ticket = task_id, secrets.token_urlsafe(24)
            return participation.ticket

    def _sync_since(self, arrived: datetime, offer: str) -> None:
        """One look serves everyone who had arrived before it began."""
        with self._syncing:
            now = self._account.now()
            if arrived < self._synced.get(offer, arrived) <= now + timedelta(seconds=1):
                return
            with self._account.store(writing=False) as store:
                studies = [study for study in store.studies() if study.offer == offer]
            for study in studies:
                sync_study(self._account, study.id)
            self._synced[offer] = now

    def page(self, ticket: str) -> str | Finished:
        with self._account.store(writing=False) as store:
            participation = _holder(store, ticket)
            if finished := self._finished(store, participation):
                return finished
            consents = {version: _stamp(at) for version, at in store.consents(participation.worker).items()}
            saved = {
                "draft": drafts.saved(store.draft(participation.submission_id)),
                "consents": consents,
                "maxUpload": MAX_UPLOAD_BYTES,
            }
            return with_saved(_page(store, participation), saved)

    def standing(self, ticket: str, *, sending: bool = False) -> Finished | None:
        with self._account.store(writing=False) as store:
            participation = _holder(store, ticket)
            return (
                None
                if sending and _takes_full_answers(participation)
                else self._finished(store, participation)
            )

    def is_known_to_be_open(self, ticket: str) -> bool:
        return self._open_pages.get(ticket) is not None

    def _open_page(self, ticket: str) -> OpenPage | None:
        """None if the work has been handed in."""
        if known := self._open_pages.get(ticket):
            return known
        with self._account.store(writing=False) as store:
            if self._finished(store, holder := _holder(store, ticket)):
                return None
            files = frozenset(ADDRESS.findall(_page(store, holder)))
            answered = drafts.answered_in(drafts.fields_of(store.draft(holder.submission_id)))
            return self._open_pages.keep(ticket, OpenPage(store.campaign.id, files, answered))

    def file(self, ticket: str, address: str) -> File:
        page, database = self._open_page(ticket), self._account.database
        if not (page and address in page.files):
            raise Stranger(_NO_FILE)
        piece = partial(page_requests.piece, database, page.campaign_id, address)
        if (first := piece(0)) is None:
            raise Stranger(_NO_FILE)
        if len(first) < PIECE_BYTES:
            return File.of(first)
        with self._account.store(writing=False) as store:
            size = store.files.size(address) or 0

        def read(start: int, end: int) -> Iterator[bytes]:
            # A slow connection must not hold a transaction open, so each piece has its own.
            for at in range(start - start % PIECE_BYTES, end, PIECE_BYTES):
                yield (piece(at // PIECE_BYTES) or b"")[max(0, start - at) : end - at]

        return File(size, read)

    def consent(self, ticket: str, version: str) -> str:
        with self._account.store() as store:
            participation = _holder(store, ticket)
            if self._finished(store, participation) or f'"version":"{version}"' not in _page(
                store, participation
            ):
                raise TurnedAway("This is not the consent that this study asks for. Reload the page.")
            if (at := store.consents(participation.worker).get(version)) is None:
                at = store.add(
                    Consent(worker=participation.worker, version=version, at=self._account.now())
                ).at
            return _stamp(at)

    def save_draft(self, ticket: str, draft: object, fields: Sequence[tuple[str, str]]) -> Finished | None:
        if page := self._open_page(ticket):
            answered = drafts.answered_in(fields)
            gained_at = self._account.now() if answered > page.answered else None
            if page_requests.save_draft(
                self._account.database, ticket, drafts.stored(draft, fields), gained_at
            ):
                page.answered = answered
                return None
            self._open_pages.drop(ticket)
        return self.standing(ticket)

    def upload(self, ticket: str, name: str, data: bytes) -> str:
        with self._account.store() as store:
            sender = _holder(store, ticket).submission_id
            address = upload_name(sender, name, data)
            if (
                not store.files.size(address)
                and store.files.bytes_from(sender) + len(data) > MAX_UPLOADED_BYTES
            ):
                raise TurnedAway(
                    f"Your files come to over {MAX_UPLOADED_BYTES // 10**6} MB. Choose a smaller one."
                )
            pieces = (data[at : at + PIECE_BYTES] for at in range(0, len(data), PIECE_BYTES))
            store.files.add(address, pieces, sender)
            return address

    def hand_in(self, ticket: str, fields: Sequence[tuple[str, str]]) -> Finished:
        skipped_most, retaken_offer, now = False, None, self._account.now()
        with self._account.store() as store:
            holder = _holder(store, ticket)
            if _takes_full_answers(holder):
                [participation] = store.participations([holder.submission_id])
                participation.answers, participation.submitted_at = json.dumps(list(fields)), now
                participation.draft_state = COMPLETED if participation.final else None
            elif not self._finished(store, holder):
                skipped_most = _skips_most(fields, len(item_pages(_page(store, holder))))
                if holder.task_id is None:
                    retaken_offer = self._retake_slot(store, holder)
                store.save_answers(
                    holder.submission_id, json.dumps(list(fields)), now, skipped_most=skipped_most
                )
            paid = _is_paid_by_bonus(store, holder)
        self._open_pages.drop(ticket)
        if skipped_most:
            # They could otherwise take task after task before the next poll, which does this if it fails now.
            with suppress(MarketplaceError):
                blocklist.add_newcomers(self._account)
        if retaken_offer:
            self._close_spare_places(retaken_offer)
        if paid:
            raise TurnedAway(_PAID_BY_BONUS)
        return Finished(completion_url(self._account.config, holder.completion_code))

    def _retake_slot(self, store: ProlificStore, holder: Standing) -> str:
        """Gives someone who timed out their slot again, if nobody else has it. Returns the task's offer."""
        capacity = Capacity(store, self._account.now())
        slots, task = Slots(store, capacity), store.task(holder.lapsed_task_id or 0)
        if task is None or task.closed or not slots.free(task):
            raise TurnedAway(_TOO_LATE)
        has_had_it = any(each.worker == holder.worker for each in slots.participations[task.id])
        if has_had_it or sum(map(slots.free, slots.tasks_of(task.offer))) <= capacity.expected(task.offer):
            raise TurnedAway(_TOO_LATE)
        [participation] = store.participations([holder.submission_id])
        participation.task_id, participation.lapsed_task_id = task.id, None
        return task.offer

    def _finished(self, store: ProlificStore, participation: Standing) -> Finished | None:
        if _is_paid_by_bonus(store, participation):
            raise TurnedAway(_PAID_BY_BONUS)
        if participation.answered:
            return Finished(completion_url(self._account.config, participation.completion_code))
        if participation.final:
            raise TurnedAway(_OVER)
        return None


def _takes_full_answers(participation: Standing) -> bool:
    """Whether a draft was handed in for the participant, whose own answers may still replace it."""
    return participation.draft_state == HANDED_IN and participation.status != RETURNED


def _is_paid_by_bonus(store: ProlificStore, participation: Standing) -> bool:
    """If it is, entering the completion code would have Prolific pay the reward a second time."""
    timed_out = participation.status == TIMED_OUT
    return timed_out and participation.submission_id in store.rewards_sent_as_bonuses()


def _skips_most(fields: Sequence[tuple[str, str]], items: int) -> bool:
    names = [name for name, _ in fields]
    skipped = [name for name in names if name.endswith(SKIPPED)]
    if items == 1 or SKIPPED in skipped:
        return bool(skipped)
    return 2 * len(items_sent(names, items) - items_sent(skipped, items)) < items


def _page(store: ProlificStore, participation: Standing) -> str:
    return zlib.decompress(store.page(participation.task_id or participation.lapsed_task_id or 0)).decode()


def _stamp(at: datetime) -> str:
    return at.isoformat(timespec="seconds")


def _holder(store: ProlificStore, ticket: str) -> Standing:
    if (participation := store.standing_with(ticket)) is None:
        raise Stranger(f"This page is no longer open. {_OVER}")
    return participation
