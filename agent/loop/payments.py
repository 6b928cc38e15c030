"""Pays what is owed, once."""

from collections.abc import Callable, Sequence
from datetime import timedelta
from enum import Enum, auto

from agent.loop.context import MAX_CALLS_PER_TICK, Tick
from agent.marketplaces.interface import AlreadySent, Bonus, Busy, OutOfFunds, Refused
from agent.units import pluralise
from storage.tables import Payment, PaymentState
from storage.unit_of_work import UnitOfWork

_LONGEST_WAIT = timedelta(hours=1)
# Work is sometimes refused payment for some minutes after it is submitted.
_ALERT_AFTER = timedelta(minutes=15)
_HOLD_AFTER, _HOLD_AFTER_TRIES = timedelta(hours=2), 5


class _Outcome(Enum):
    PAID = auto()
    REJECTED = auto()
    NOT_PAID = auto()
    """Known to have moved no money, so a new attempt is safe."""
    UNKNOWN = auto()


_Result = tuple[_Outcome, Refused | None]


def pay(tick: Tick, due: Sequence[Payment]) -> None:
    """Rewards go first, since a marketplace may refuse a bonus on undecided work."""
    _settle(tick, [payment for payment in due if payment.kind == "reward"], _approve)
    bonuses = [payment for payment in due if payment.kind == "bonus"]
    if bonuses:
        # From here on a crash must look like a payment that may have been made.
        with tick.transaction() as uow:
            copies = uow.reload_payments(bonuses)
            for payment in bonuses:
                stored = copies[payment.id]
                if payment.assignment.verdict == "approved" and _may_send(tick, payment):
                    stored.first_sent_at, stored.last_sent_at = stored.first_sent_at or tick.now, tick.now
        _settle(tick, bonuses, _send_bonus)
    tick.again |= len(due) >= MAX_CALLS_PER_TICK and any(
        payment.state == PaymentState.PAID for payment in due
    )


def _approve(tick: Tick, payment: Payment) -> _Result:
    work = payment.assignment
    try:
        if work.verdict is None and work.rejection:
            work.verdict = tick.marketplace.reject(work.external_id, work.rejection)
        work.verdict = work.verdict or tick.marketplace.approve(work.external_id)
    except Busy:
        raise
    except Refused as refusal:
        return _Outcome.NOT_PAID, refusal
    return _Outcome.PAID if work.verdict == "approved" else _Outcome.REJECTED, None


def _may_send(tick: Tick, payment: Payment) -> bool:
    """Whether sending the present attempt could not pay twice."""
    return (
        payment.first_sent_at is None
        or tick.now - payment.first_sent_at < tick.snapshot.rules.idempotency_window
    )


def _send_bonus(tick: Tick, payment: Payment) -> _Result:
    work, marketplace = payment.assignment, tick.marketplace
    if work.verdict == "rejected":
        return _Outcome.REJECTED, None
    if work.verdict is None:
        return _Outcome.NOT_PAID, Refused("Its reward has not been paid yet.")
    bonus = Bonus(
        f"{tick.snapshot.key}-b{payment.id}",
        payment.attempt,
        work.external_id,
        work.worker,
        payment.amount_cents,
        tick.send_by,
    )
    in_doubt = payment.first_sent_at is not None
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
        return _Outcome.UNKNOWN if in_doubt or isinstance(
            refusal, AlreadySent
        ) else _Outcome.NOT_PAID, refusal
    return _Outcome.PAID, None


def _settle(tick: Tick, payments: Sequence[Payment], attempt: Callable[[Tick, Payment], _Result]) -> None:
    results: list[tuple[Payment, _Result]] = []
    try:
        for payment in payments:
            results.append((payment, attempt(tick, payment)))
    finally:
        if results:
            with tick.transaction() as uow:
                copies = uow.reload_payments(payments)
                for payment, (outcome, refusal) in results:
                    payment.state = _record(tick, uow, copies[payment.id], outcome, refusal)
                review_debts(tick, uow)


def _record(tick: Tick, uow: UnitOfWork, payment: Payment, outcome: _Outcome, refusal: Refused | None) -> str:
    if payment.kind == "reward" and outcome in (_Outcome.PAID, _Outcome.REJECTED):
        work = payment.assignment
        work.verdict, work.decided_at = "approved" if outcome is _Outcome.PAID else "rejected", tick.now
    if outcome is _Outcome.PAID:
        uow.record_paid(payment, tick.now)
        tick.log(
            "paid",
            "debug",
            kind=payment.kind,
            amount=tick.snapshot.settings.money(payment.amount_cents),
            payment=payment.id,
        )
    elif outcome is _Outcome.REJECTED:
        payment.state, payment.problem = PaymentState.VOID, None
    else:
        if outcome is _Outcome.NOT_PAID:
            # A refused call may have used up its key.
            payment.attempt, payment.first_sent_at = payment.attempt + 1, None
        age = tick.now - payment.owed_at
        payment.due_at = tick.now + min(max(age / 4, tick.snapshot.poll / 2), _LONGEST_WAIT)
        if refusal:
            payment.problem = str(refusal)
            if outcome is _Outcome.UNKNOWN:
                payment.problem = f"It may have been paid already, though it is not listed. {refusal}"
            payment.refusals = 0 if isinstance(refusal, OutOfFunds) else payment.refusals + 1
        waiting_for_reward = payment.kind == "bonus" and payment.assignment.verdict is None
        if (
            age >= _HOLD_AFTER
            and payment.refusals >= _HOLD_AFTER_TRIES
            and (not waiting_for_reward or uow.reward_is_held(payment.assignment_id))
        ):
            payment.state = PaymentState.HELD
    return payment.state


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
