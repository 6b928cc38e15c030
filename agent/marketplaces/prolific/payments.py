"""Rewards, rejections and bonuses. Prolific pays a bonus again each time that it is sent.

Bonuses go one to a call, since Prolific does not say whether a bulk payment can partly succeed.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

from agent.marketplaces.interface import (
    AlreadySent,
    Bonus,
    Busy,
    OutOfFunds,
    Overdue,
    Refused,
    Unavailable,
    Verdict,
)
from agent.marketplaces.prolific.account import Account
from agent.marketplaces.prolific.api import NotFound, Throttled, Unreached
from agent.marketplaces.prolific.schemas import BulkBonus, SubmissionState
from agent.marketplaces.prolific.statuses import APPROVED, AWAITING_REVIEW, RETURNED, TIMED_OUT, VERDICTS
from agent.marketplaces.prolific.studies import StudyManager
from agent.marketplaces.prolific.sync import sync_study, update_participation
from agent.units import format_amount
from storage.prolific.queries import Standing
from storage.prolific.statements import REWARD
from storage.prolific.tables import Study, Transfer

_STATUS_GOOD_FOR = timedelta(minutes=1)
_SEND_WITHIN = timedelta(minutes=5)
_FEWEST_IN_BULK = 5
# What a bulk approval has not reached is approved singly after the first, or rejected after the second.
_BULK_WAIT, _BULK_IS_OVER = timedelta(minutes=5), timedelta(minutes=15)
# Prolific wants 100 characters or more.
_AFTER_THE_REASON = (
    "A person looked at this submission and decided to reject it. "
    "If you think that is a mistake, please send us a message on Prolific."
)
_NO_REPLY = "Prolific gave no answer when it was sent, and would pay it again if it were sent again."


class Payer:
    def __init__(self, account: Account, studies: StudyManager) -> None:
        self._account, self._api, self._studies = account, account.api, studies

    def approve_in_bulk(self, submission_ids: Sequence[str]) -> set[str]:
        """Each is sent once, just after a look that shows it unreviewed. Only a later look shows it paid."""
        send_by = self._account.now() + _STATUS_GOOD_FOR
        waiting = self._unreviewed(submission_ids)
        if len(waiting) < _FEWEST_IN_BULK and not any(each.bulk_approved_at for each in waiting):
            return set()
        waiting = self._looked_at_again(waiting)
        ids = [each.submission_id for each in waiting if each.bulk_approved_at is None]
        if len(ids) >= _FEWEST_IN_BULK:
            with self._account.store() as store:
                for participation in store.participations(ids):
                    participation.bulk_approved_at = send_by
            try:
                self._api.send("POST", "submissions/bulk-approve/", {"submission_ids": ids}, send_by)
            except Refused:
                return set()
            waiting = self._looked_at_again(waiting)
        return {each.submission_id for each in waiting if self._sent_in_bulk_within(each, _BULK_WAIT)}

    def _unreviewed(self, submission_ids: Sequence[str]) -> list[Standing]:
        if not submission_ids:
            return []
        with self._account.store(writing=False) as store:
            found, by_bonus = store.standings(submission_ids), store.rewards_sent_as_bonuses()
        waiting = [each for each in found if each.status == AWAITING_REVIEW and each.answered]
        return [each for each in waiting if each.submission_id not in by_bonus]

    def _looked_at_again(self, participations: list[Standing]) -> list[Standing]:
        for study_id in sorted({each.study_id for each in participations}):
            sync_study(self._account, study_id)
        return self._unreviewed([each.submission_id for each in participations])

    def _sent_in_bulk_within(self, participation: Standing, time: timedelta) -> bool:
        sent = participation.bulk_approved_at
        return sent is not None and self._account.now() < sent + time

    def approve(self, submission_id: str) -> Verdict:
        participation = self._participation(submission_id)
        if participation.status == APPROVED:
            return "approved"
        # Approving would overturn a person's rejection, so the status is read first.
        send_by, state = self._account.now() + _STATUS_GOOD_FOR, self._read_to_decide(submission_id)
        if verdict := self._verdict(state):
            return verdict
        if not participation.answered:
            return self._leave_to_a_person(state)
        if state.status == RETURNED or self._may_have_gone_as_a_bonus(participation):
            return self._pay_as_bonus(participation)
        if state.status == TIMED_OUT:
            return self._pay_timed_out(participation, send_by)
        return self._decide(submission_id, {"action": "APPROVE"}, send_by)

    def _may_have_gone_as_a_bonus(self, participation: Standing) -> bool:
        with self._account.store(writing=False) as store:
            return participation.submission_id in store.rewards_sent_as_bonuses()

    def _pay_timed_out(self, participation: Standing, send_by: datetime) -> Verdict:
        """Prolific may refuse to approve timed-out work. Its reward then goes as a bonus."""
        name = participation.submission_id
        self._note_approval_sent(name, send_by)
        try:
            return self._decide(name, {"action": "APPROVE"}, send_by)
        except (Busy, OutOfFunds):
            raise
        except Refused:
            self._note_approval_sent(name, participation.bulk_approved_at)
            # An earlier approval that had no reply could yet arrive, and then both would be paid.
            if (
                self._sent_in_bulk_within(participation, _BULK_IS_OVER)
                or self._read(name).status != TIMED_OUT
            ):
                raise
        return self._pay_as_bonus(participation)

    def _note_approval_sent(self, submission_id: str, at: datetime | None) -> None:
        with self._account.store() as store:
            for participation in store.participations([submission_id]):
                participation.bulk_approved_at = at

    def reject(self, submission_id: str, reason: str) -> Verdict:
        state = self._read_to_decide(submission_id)
        if verdict := VERDICTS.get(state.status):
            return verdict
        participation = self._participation(submission_id)
        if state.status != AWAITING_REVIEW or self._may_have_gone_as_a_bonus(participation):
            self._note(state)
            # Returned or timed out, so it is unpaid for as long as nobody pays it.
            return "approved" if self.has_paid(self._reward(participation)) else "rejected"
        if self._sent_in_bulk_within(participation, _BULK_IS_OVER):
            raise Refused("An approval is on its way, and would overturn the rejection.")
        if (study := self._study_of(participation)).may_recruit:
            # Prolific would refill the place at once, before there is work behind it.
            self._studies.pause(study)
        message = f"{reason.strip()}\n\n{_AFTER_THE_REASON}".strip()
        return self._decide(
            submission_id, {"action": "REJECT", "message": message, "rejection_category": "OTHER"}
        )

    def verdict_on(self, submission_id: str) -> Verdict | None:
        with suppress(NotFound):
            state = self._read(submission_id)
            return None if self._may_be_overturned(state) else self._verdict(state)
        return None

    def _read_to_decide(self, submission_id: str) -> SubmissionState:
        state = self._read(submission_id)
        if self._may_be_overturned(state):
            raise Refused("It was rejected on Prolific while an approval was on its way.")
        return state

    def _may_be_overturned(self, state: SubmissionState) -> bool:
        """Prolific carries out a bulk approval later, even on work that was rejected meanwhile."""
        if VERDICTS.get(state.status) != "rejected":
            return False
        return self._sent_in_bulk_within(self._participation(state.id), _BULK_IS_OVER)

    def _verdict(self, state: SubmissionState) -> Verdict | None:
        """Work that is taken back is as good as rejected, unless the campaign keeps it."""
        if state.status != RETURNED:
            return VERDICTS.get(state.status)
        self._note(state)
        with self._account.store(writing=False) as store:
            return None if self._account.keeps_returned_work(store) else "rejected"

    def _note(self, state: SubmissionState) -> None:
        with self._account.store() as store:
            if participation := store.participation(state.id):
                study = store.study(participation.study_id)
                update_participation(store, study, participation, state, self._account)

    def _read(self, submission_id: str) -> SubmissionState:
        return self._api.call(SubmissionState, "GET", f"submissions/{submission_id}/")

    def _participation(self, submission_id: str) -> Standing:
        with self._account.store(writing=False) as store:
            if (participation := store.standing(submission_id)) is None:
                raise Refused(f"Submission {submission_id} is not one of this campaign's.")
            return participation

    def _study_of(self, participation: Standing) -> Study:
        with self._account.store(writing=False) as store:
            return store.study(participation.study_id)

    def _decide(
        self, submission_id: str, transition: dict[str, str], send_by: datetime | None = None
    ) -> Verdict:
        state = self._api.call(
            SubmissionState, "POST", f"submissions/{submission_id}/transition/", transition, send_by
        )
        if state.status not in VERDICTS:
            raise Refused("Prolific has yet to carry out the decision.")
        self._note(state)
        return VERDICTS[state.status]

    def _leave_to_a_person(self, state: SubmissionState) -> Verdict:
        if state.status != AWAITING_REVIEW:
            return "rejected"
        if not state.return_requested:
            reasons = {"request_return_reasons": ["No answers reached us for this submission."]}
            # Prolific marks this call as experimental.
            with suppress(Refused):
                self._api.send("POST", f"submissions/{state.id}/request-return/", reasons)
        raise Refused(
            "The participant finished on Prolific without sending any answers, and has been asked to return "
            "the submission. Approve or reject it on Prolific, which pays it after 21 days if you do neither."
        )

    def _reward(self, participation: Standing) -> Bonus:
        key, send_by = f"{REWARD}{participation.submission_id}", self._account.now() + _SEND_WITHIN
        reward = self._study_of(participation).listing["reward"]
        return Bonus(key, 1, participation.submission_id, participation.worker, reward, send_by)

    def _pay_as_bonus(self, participation: Standing) -> Verdict:
        """Pays the reward of a submission that cannot be approved, but whose answers are used."""
        try:
            self.send_bonus(self._reward(participation))
        except AlreadySent:
            raise AlreadySent(
                f"The submission could not be approved, so the reward went as a bonus. {_NO_REPLY} "
                "If Prolific does not list it, pay it there by hand. Then record it as paid."
            ) from None
        return "approved"

    def has_paid(self, bonus: Bonus) -> bool:
        transfers = self._transfers(bonus)
        sent = [each for each in transfers if each.key == bonus.key]
        if not sent or any(each.paid for each in sent):
            return bool(sent)
        # A later payment of the same amount is no sign of this one.
        before = sent[0].alike_before
        later = {each.key for each in transfers if each.cents == bonus.cents and each.alike_before > before}
        if self._listed(bonus) <= before + len(later - {bonus.key}):
            return False
        self._conclude(bonus, sent[-1].attempt, paid=True)
        return True

    def send_bonus(self, bonus: Bonus) -> None:
        if self.has_paid(bonus):
            return
        others = self._transfers(bonus)
        self._require_unsent(bonus, others)
        # Listed payments have no ids, so this one can be known only as one more of its amount.
        paid_alike = {each.key for each in others if each.cents == bonus.cents and each.key != bonus.key}
        alike_before = max(self._listed(bonus), len(paid_alike))
        bulk_id = self._set_up(bonus)
        with self._account.store() as store:
            self._require_unsent(bonus, store.transfers(bonus.submission_id))
            transfer = Transfer(key=bonus.key, attempt=bonus.attempt, submission_id=bonus.submission_id)
            transfer.external_id, transfer.cents, transfer.alike_before = bulk_id, bonus.cents, alike_before
            store.add(transfer)
        try:
            once = replace(self._api, patient=False)
            once.send("POST", f"bulk-bonus-payments/{bulk_id}/pay/", send_by=bonus.send_by)
        except Throttled:
            # Prolific does not say whether a payment that it throttled may have been queued.
            raise Unavailable("Prolific throttled a bonus, which may or may not be paid.") from None
        except (Refused, Overdue, Unreached):
            self._conclude(bonus, bonus.attempt, paid=False)
            raise
        self._conclude(bonus, bonus.attempt, paid=True)

    def _set_up(self, bonus: Bonus) -> str:
        """Moves no money. The CSV is in dollars or pounds, and the reply in cents."""
        study = self._study_of(self._participation(bonus.submission_id))
        order = {
            "study_id": study.external_id,
            "csv_bonuses": f"{bonus.submission_id},{format_amount(bonus.cents)}",
        }
        bulk = self._api.call(BulkBonus, "POST", "submissions/bonus-payments/", order)
        if bulk.amount != bonus.cents:
            money = self._account.settings.money
            read = "no amount" if bulk.amount is None else money(float(bulk.amount))
            raise Refused(f"Prolific read a bonus of {money(bonus.cents)} as {read}, so it was not paid.")
        return bulk.id

    def _transfers(self, bonus: Bonus) -> list[Transfer]:
        with self._account.store(writing=False) as store:
            return store.transfers(bonus.submission_id)

    def _listed(self, bonus: Bonus) -> int:
        return sum(cents == bonus.cents for cents in self._read(bonus.submission_id).bonus_payments)

    def _require_unsent(self, bonus: Bonus, transfers: list[Transfer]) -> None:
        """An attempt with no reply is followed by another only when a person has raised the number."""
        if any(each.key == bonus.key and (each.paid or each.attempt >= bonus.attempt) for each in transfers):
            raise AlreadySent(_NO_REPLY)

    def _conclude(self, bonus: Bonus, attempt: int, *, paid: bool) -> None:
        with self._account.store() as store:
            for each in store.transfers(bonus.submission_id):
                if (each.key, each.attempt) == (bonus.key, attempt):
                    each.paid |= paid
                    if not each.paid:
                        store.remove(each)
