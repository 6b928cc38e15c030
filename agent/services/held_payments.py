"""Payments that the daemon could not make, and a person's word on them."""

from collections.abc import Sequence
from typing import Literal

from agent.errors import BadInput
from agent.state import lifecycle
from agent.units import format_money, pluralise
from storage.database import Database
from storage.queries.campaign import CampaignQueries
from storage.tables import Payment, PaymentState
from storage.unit_of_work import UnitOfWork


def resolve(
    database: Database, campaign_id: int, ids: Sequence[int], action: Literal["retry", "paid"] | None
) -> str:
    """Returns what to tell the requester."""
    with database.transaction(campaign_id) as uow:
        if action is None:
            return _describe(uow)
        held = {payment.id: payment for payment in uow.payments(PaymentState.HELD)}
        if unknown := [number for number in ids if number not in held]:
            raise BadInput(
                f"Payment {unknown[0]} is not held. "
                f"`finishthem resolve {uow.campaign.name}` lists those that are."
            )
        chosen = [held[number] for number in dict.fromkeys(ids or held)]
        for payment in chosen:
            if action == "retry":
                retry(uow, payment)
            else:
                _record_paid(uow, payment)
        if not uow.troubled_payments():
            uow.clear_alert("payments", uow.campaign.as_of)
    count = pluralise(len(chosen), "payment")
    if action == "paid":
        return f"{count} recorded as paid."
    return f"{count} will be sent again by the daemon. If none is up, use `finishthem run`."


def retry(uow: UnitOfWork, payment: Payment) -> None:
    uow.ledger.retry(payment)
    lifecycle.apply(uow.campaign, lifecycle.Event.PAYMENT_RETRIED)


def _record_paid(uow: UnitOfWork, payment: Payment) -> None:
    uow.ledger.record_paid(payment, uow.campaign.as_of)
    if payment.kind == "reward" and payment.assignment.rejection:
        # The rejection has come too late, which the loop must act on and report.
        lifecycle.apply(uow.campaign, lifecycle.Event.PAYMENT_RETRIED)


def _describe(queries: CampaignQueries) -> str:
    currency = queries.plan().summary["currency"]
    lines = [
        f"{each.id}: {format_money(each.amount_cents, currency)} {each.kind} to {each.assignment.worker} "
        f"for assignment {each.assignment.external_id}, "
        f"{'held' if each.state == PaymentState.HELD else 'still being tried'}. {each.problem}"
        for each in queries.troubled_payments()
    ]
    if not lines:
        return f"{queries.campaign.name} has no payment that needs you."
    advice = "Check the held ones in the marketplace's own records, then repeat this with --paid or --retry."
    return "\n".join([*lines, advice])
