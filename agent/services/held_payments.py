"""Payments that the daemon could not make, and a person's word on them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Literal

from agent.errors import BadInput
from agent.units import format_money, pluralise
from storage.database import Database
from storage.tables import ACTIVE, PaymentState, State


def resolve(
    database: Database, campaign_id: int, ids: Sequence[int], action: Literal["retry", "paid"] | None
) -> str:
    """Returns what to tell the requester."""
    with database.transaction(campaign_id) as uow:
        campaign, troubled = uow.campaign, uow.troubled_payments()
        if action is None:
            lines = [
                f"{each.id}: {format_money(each.amount_cents, uow.plan().summary['currency'])} {each.kind} "
                f"to {each.assignment.worker} for "
                "assignment "
                f"{each.assignment.external_id}, "
                f"{'held' if each.state == PaymentState.HELD else 'still being tried'}. {each.problem}"
                for each in troubled
            ]
            advice = (
                "Check the held ones in the marketplace's own records, "
                "then repeat this with --paid or --retry."
            )
            return "\n".join([*lines, advice]) if lines else f"{campaign.name} has no payment that needs you."
        held = {payment.id: payment for payment in troubled if payment.state == PaymentState.HELD}
        if unknown := [number for number in ids if number not in held]:
            raise BadInput(
                f"Payment {unknown[0]} is not held. `finishthem resolve {campaign.name}` lists those that "
                "are."
            )
        chosen, now = (
            [held[number] for number in dict.fromkeys(ids or held)],
            campaign.observed_at or datetime.now(UTC),
        )
        for payment in chosen:
            if action == "paid":
                uow.record_paid(payment, now)
                payment.assignment.verdict = "approved"
            else:
                payment.state, payment.problem, payment.first_sent_at = PaymentState.OWED, None, None
                payment.attempt, payment.refusals, payment.due_at = payment.attempt + 1, 0, now
                if campaign.state not in ACTIVE:
                    campaign.state = State.SETTLING
        if not uow.troubled_payments():
            uow.clear_alert("payments", now)
    if action == "paid":
        return f"{pluralise(len(chosen), 'payment')} recorded as paid."
    return (
        f"{pluralise(len(chosen), 'payment')} will be sent again by the daemon. If none is up, "
        "use `finishthem run`."
    )
