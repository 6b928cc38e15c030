"""One campaign's money. Nothing else changes its running totals, or the state of a payment."""

from datetime import datetime

from sqlalchemy import select
from sqlalchemy.orm import Session

from storage.tables import Assignment, CampaignRow, Hit, Payment, PaymentState


class Ledger:
    """`committed_cents` is the most that work done and on offer can cost, and `spent_cents` what is paid."""

    def __init__(self, session: Session, campaign: CampaignRow) -> None:
        self._session, self._campaign = session, campaign

    # Money that is set aside

    @property
    def free_cents(self) -> int:
        return self._campaign.cap_cents - self._campaign.committed_cents

    def set_cap(self, cents: int) -> None:
        self._campaign.cap_cents = cents

    def reserve(self, cents: int) -> None:
        if cents > max(0, self.free_cents):
            raise ValueError("this would pass the spending cap")
        self._campaign.committed_cents += cents

    def keep_for_top_ups(self, cents: int) -> None:
        """In place of what was kept before, and as far as the cap allows."""
        campaign = self._campaign
        cents = min(cents, campaign.top_up_cents + max(0, self.free_cents))
        campaign.committed_cents += cents - campaign.top_up_cents
        campaign.top_up_cents = cents

    def release_unfilled(self, hit: Hit) -> None:
        self._campaign.committed_cents -= (hit.slots - hit.submitted) * hit.max_cost_cents

    def release_excess(self, hit: Hit, cost_cents: int) -> None:
        """One of the HIT's slots is now known to cost no more than this."""
        self._campaign.committed_cents -= hit.max_cost_cents - cost_cents

    def cancel(self, work: Assignment, cost_cents: int) -> None:
        """For rejected work, for which so much was set aside. What has been paid on it stays counted."""
        for payment in self.payments_for(work):
            cost_cents += payment.reserved_cents
            if payment.state == PaymentState.PAID:
                cost_cents -= payment.amount_cents + payment.fee_cents
            else:
                self.void(payment)
        self._campaign.committed_cents -= cost_cents

    # Payments

    def payments_for(self, work: Assignment) -> list[Payment]:
        return list(self._session.scalars(select(Payment).where(Payment.assignment_id == work.id)))

    def create_payments(
        self, work: Assignment, fee_cents: tuple[int, int], at: datetime, due_at: datetime
    ) -> None:
        """Its reward and any bonus, each with its fee."""
        debts = [("reward", work.reward_cents, fee_cents[0])]
        if work.bonus_cents:
            debts.append(("bonus", work.bonus_cents, fee_cents[1]))
        for kind, amount, fee in debts:
            self._owe(work, kind, amount, fee, at).due_at = due_at

    def create_extra(
        self, work: Assignment, kind: str, cents: int, fee_cents: int, max_fee_cents: int, at: datetime
    ) -> Payment:
        """A payment beyond the HIT's terms, for which money is set aside now. Work has one of each kind."""
        self.reserve(cents + max_fee_cents)
        payment = self._owe(work, kind, cents, fee_cents, at)
        payment.reserved_cents = cents + max_fee_cents
        return payment

    def _owe(self, work: Assignment, kind: str, cents: int, fee_cents: int, at: datetime) -> Payment:
        payment = Payment(
            campaign_id=self._campaign.id,
            assignment=work,
            kind=kind,
            amount_cents=cents,
            fee_cents=fee_cents,
            state=PaymentState.OWED,
            owed_at=at,
            due_at=min(at, work.submitted_at),
        )
        self._session.add(payment)
        return payment

    def record_paid(self, payment: Payment, at: datetime) -> None:
        """A paid reward shows that the work was approved. A paid bonus shows nothing of the kind."""
        if payment.state == PaymentState.PAID:
            return
        payment.state, payment.paid_at, payment.problem = PaymentState.PAID, at, None
        self._campaign.spent_cents += payment.amount_cents + payment.fee_cents
        if payment.kind == "reward":
            payment.assignment.verdict, payment.assignment.decided_at = "approved", at

    def void(self, payment: Payment) -> None:
        payment.state, payment.problem = PaymentState.VOID, None

    def hold(self, payment: Payment) -> None:
        payment.state = PaymentState.HELD

    def retry(self, payment: Payment) -> None:
        """On a person's word that a held payment was not made."""
        payment.state, payment.problem, payment.first_sent_at = PaymentState.OWED, None, None
        payment.attempt, payment.refusals = payment.attempt + 1, 0
        payment.due_at = payment.assignment.submitted_at
        if payment.kind == "reward":
            # An unpaid reward's work is undecided, whatever was stored, so the marketplace must be asked.
            payment.assignment.verdict = None
