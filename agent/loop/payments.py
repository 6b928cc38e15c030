"""Pays what is owed, once."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from enum import Enum, auto

from agent.loop.context import MAX_CALLS_PER_TICK, MAX_FAILURES, Tick
from agent.loop.fair_pay.top_ups import TOP_UP, VISIT
from agent.marketplaces.interface import AlreadySent, Bonus, Busy, OutOfFunds, Overdue, Refused, Unavailable
from agent.units import pluralise
from storage.tables import Payment, PaymentState
from storage.unit_of_work import UnitOfWork

_LONGEST_WAIT, _LONGEST_WAIT_POLLS = timedelta(hours=1), 2
# Work is sometimes refused payment for some minutes after it is submitted.
_ALERT_AFTER = timedelta(minutes=15)
_HOLD_AFTER, _HOLD_AFTER_TRIES = timedelta(hours=2), 5
_REASONS = {
    "bonus": "The bonus that this HIT offered.",
    TOP_UP: "A top-up, since this work took longer than was listed.",
    VISIT: "For your time, since the work could not be done when you came.",
}


class _Outcome(Enum):
    PAID = auto()
    REJECTED = auto()
    NOT_PAID = auto()
    """Known to have moved no money, so a new attempt is safe."""
    UNKNOWN = auto()
    NO_REPLY = auto()
    CONTESTED = auto()
    """Rejected on the site, while an approval that had no reply could yet arrive and overturn that."""


_Result = tuple[_Outcome, Refused | None]


def prepare_rewards(tick: Tick, uow: UnitOfWork) -> list[Payment]:
    """The rewards that are due, marked as perhaps sent."""
    rewards = uow.due_payments("reward", tick.now, MAX_CALLS_PER_TICK)
    for payment in rewards:
        if payment.assignment.verdict is None:
            payment.first_sent_at = payment.first_sent_at or tick.now
    return rewards


def pay_rewards(tick: Tick, rewards: Sequence[Payment]) -> None:
    undecided = [
        each.assignment for each in rewards if not (each.assignment.verdict or each.assignment.rejection)
    ]
    under_way: set[str] = set()
    with tick.attempt():
        under_way = tick.marketplace.approve_in_bulk([work.external_id for work in undecided])
    _settle(tick, [each for each in rewards if each.assignment.external_id not in under_way], _approve)


def pay_bonuses(tick: Tick) -> None:
    """Sends the bonuses whose rewards have been dealt with."""
    with tick.transaction() as uow:
        bonuses = uow.due_payments("bonus", tick.now, MAX_CALLS_PER_TICK)
        sent_before = {payment.id for payment in bonuses if payment.first_sent_at}
        # From here on a crash must look like a payment that may have been made.
        for payment in bonuses:
            if payment.assignment.verdict == "approved" and _may_send(tick, payment):
                payment.first_sent_at, payment.last_sent_at = payment.first_sent_at or tick.now, tick.now
    _settle(
        tick, bonuses, lambda tick, payment: _send_bonus(tick, payment, in_doubt=payment.id in sent_before)
    )


def _approve(tick: Tick, payment: Payment) -> _Result:
    work = payment.assignment
    try:
        if work.verdict is None and work.rejection:
            work.verdict = tick.marketplace.reject(work.external_id, work.rejection)
        work.verdict = work.verdict or tick.marketplace.approve(work.external_id)
    except (Busy, Overdue):
        raise
    except Refused as refusal:
        return _Outcome.NOT_PAID, refusal
    except Unavailable:
        # A person or the marketplace may have approved it since, and its bonus need not wait for this call.
        failing_for = tick.now - (payment.first_sent_at or tick.now)
        if failing_for < _LONGEST_WAIT or tick.marketplace.verdict_on(work.external_id) != "approved":
            raise
        work.verdict = "approved"
    if work.verdict == "approved":
        return _Outcome.PAID, None
    tried_before = payment.first_sent_at is not None and payment.first_sent_at < tick.now
    return _Outcome.CONTESTED if tried_before and not work.rejection else _Outcome.REJECTED, None


def _may_send(tick: Tick, payment: Payment) -> bool:
    """Whether sending the present attempt could not pay twice."""
    return (
        payment.first_sent_at is None
        or tick.now - payment.first_sent_at < tick.snapshot.rules.idempotency_window
    )


def _send_bonus(tick: Tick, payment: Payment, *, in_doubt: bool) -> _Result:
    work, marketplace = payment.assignment, tick.marketplace
    if work.verdict == "rejected":
        return _Outcome.REJECTED, None
    if work.verdict is None:
        return _Outcome.NOT_PAID, Refused("Its reward has not been paid yet.")
    bonus = Bonus(
        f"{tick.snapshot.key}-b{payment.id}",
        payment.attempt,
        work.submission_id,
        work.worker,
        payment.amount_cents,
        tick.send_by,
        _REASONS.get(payment.kind, f"An extra {payment.kind}."),
    )
    try:
        if in_doubt and marketplace.has_paid(bonus):
            return _Outcome.PAID, None
        if not _may_send(tick, payment):
            # The key is forgotten, so the listing is the only evidence, and it must have caught up.
            caught_up = tick.now - (payment.last_sent_at or tick.now) >= tick.snapshot.rules.max_listing_delay
            return _Outcome.NOT_PAID if caught_up else _Outcome.UNKNOWN, None
        marketplace.send_bonus(bonus)
    except Busy:
        raise
    except Refused as refusal:
        may_be_paid = in_doubt or isinstance(refusal, AlreadySent)
        return _Outcome.UNKNOWN if may_be_paid else _Outcome.NOT_PAID, refusal
    return _Outcome.PAID, None


def _settle(tick: Tick, payments: Sequence[Payment], attempt: Callable[[Tick, Payment], _Result]) -> None:
    results: list[tuple[Payment, _Result]] = []
    failures = 0
    try:
        for payment in payments:
            try:
                results.append((payment, attempt(tick, payment)))
            except Overdue:
                raise
            except Unavailable as error:
                results.append((payment, (_Outcome.NO_REPLY, None)))
                tick.failure, failures = tick.failure or error, failures + 1
                if failures == MAX_FAILURES:
                    break
    finally:
        if results:
            with tick.transaction() as uow:
                copies = uow.reload_payments(payments)
                for payment, (outcome, refusal) in results:
                    _record(tick, uow, copies[payment.id], outcome, refusal)
                review_debts(tick, uow)
    cleared = any(outcome in (_Outcome.PAID, _Outcome.REJECTED) for _, (outcome, _) in results)
    tick.again |= cleared and len(payments) >= MAX_CALLS_PER_TICK


def _record(
    tick: Tick, uow: UnitOfWork, payment: Payment, outcome: _Outcome, refusal: Refused | None
) -> None:
    if outcome is _Outcome.PAID:
        uow.ledger.record_paid(payment, tick.now)
        amount = tick.snapshot.settings.money(payment.amount_cents)
        tick.log("paid", "debug", kind=payment.kind, amount=amount, payment=payment.id)
    elif outcome is _Outcome.REJECTED:
        uow.ledger.void(payment)
        if payment.kind == "reward":
            payment.assignment.verdict, payment.assignment.decided_at = "rejected", tick.now
    elif outcome is _Outcome.NO_REPLY:
        # It goes to the back of the queue, so that one which always fails holds up no other.
        payment.due_at = tick.now
    elif outcome is _Outcome.CONTESTED:
        payment.attempt, payment.first_sent_at = payment.attempt + 1, None
        payment.due_at = tick.now + tick.snapshot.rules.max_listing_delay
    else:
        if outcome is _Outcome.NOT_PAID:
            # A refused call may have used up its key.
            payment.attempt, payment.first_sent_at = payment.attempt + 1, None
        _put_off(tick, uow, payment, refusal, may_be_paid=outcome is _Outcome.UNKNOWN)


def _put_off(
    tick: Tick, uow: UnitOfWork, payment: Payment, refusal: Refused | None, *, may_be_paid: bool
) -> None:
    age, poll = tick.now - payment.owed_at, tick.snapshot.poll
    payment.due_at = tick.now + min(max(age / 4, poll / 2), _LONGEST_WAIT_POLLS * poll, _LONGEST_WAIT)
    if refusal:
        doubt = "It may have been paid already, though it is not listed. " if may_be_paid else ""
        payment.problem = f"{doubt}{refusal}"
        payment.refusals = 0 if isinstance(refusal, OutOfFunds) else payment.refusals + 1
    reward_is_held = payment.kind != "reward" and payment.assignment.verdict is None
    if reward_is_held or (age >= _HOLD_AFTER and payment.refusals >= _HOLD_AFTER_TRIES):
        uow.ledger.hold(payment)


def review_debts(tick: Tick, uow: UnitOfWork) -> None:
    """Keeps the alert about payments true."""
    stuck = [
        payment
        for payment in uow.troubled_payments()
        if payment.state == PaymentState.HELD or tick.now - payment.owed_at >= _ALERT_AFTER
    ]
    if not stuck:
        tick.all_clear(uow, "payments")
        return
    message = (
        f"{pluralise(len(stuck), 'payment')} could not be made, "
        f"the first to worker {stuck[0].assignment.worker}. "
        f"{stuck[0].problem} See `finishthem resolve {tick.snapshot.settings.name}`."
    )
    tick.alert(uow, "payments", message)
