"""Pause, resume, stop and resolve. Each writes the requester's request, and the loop carries it out."""

import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from typing import Literal

from agent.campaign.settings import Settings
from agent.daemon.runner import Options, Runner
from agent.errors import BadInput, FinishThemError
from agent.loop.loop import TickResult
from agent.units import format_money, pluralise
from storage.database import Database
from storage.errors import AlreadyOwned
from storage.queries import manual_review as review_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import ACTIVE, PaymentState, State

_CHECK_SECONDS = 0.2


def carry_out(
    database: Database, campaign_id: int, command: str, *, live: bool, say: Callable[[str], None]
) -> None:
    """Returns once it has taken effect. With no daemon running the campaign, this process runs the loop."""
    settings = _request_state(database, campaign_id, command)
    if command == "resume":
        say(f"{settings.name} goes on as soon as a daemon has it. If none is up, use `finishthem run`.")
        return

    def done() -> bool:
        with database.queries(campaign_id) as queries:
            return _has_taken_effect(queries, command)

    if command == "stop" and not done():
        say(
            "Waiting for any work that has been accepted, and paying for it. "
            "Ctrl-C leaves that to the daemon."
        )
    while not done():
        try:
            with database.own(settings.name):
                if settings.marketplace.spends_real_money and not live:
                    raise BadInput(
                        f"No daemon is running {settings.name}, so its work is still on the market. "
                        "Withdrawing it "
                        "also pays what is owed, with real money: repeat the command with --live."
                    )
            _run_until(database, campaign_id, live, lambda result: done())
        except AlreadyOwned:
            time.sleep(_CHECK_SECONDS)


def _request_state(database: Database, campaign_id: int, command: str) -> Settings:
    with database.transaction(campaign_id) as uow:
        campaign = uow.campaign
        if campaign.state in (State.RUNNING, State.PAUSED):
            campaign.state = {"pause": State.PAUSED, "resume": State.RUNNING, "stop": State.SETTLING}[command]
            campaign.ending = State.STOPPED if command == "stop" else None
        elif command != "stop":
            raise BadInput(f"{campaign.name} is {campaign.state}, so there is nothing to {command}.")
        return Settings.model_validate(uow.plan().settings)


def _has_taken_effect(queries: CampaignQueries, command: str) -> bool:
    state = queries.campaign.state
    if command == "stop":
        seen = queries.campaign.as_of
        waiting = review_queries.count_unreviewed(queries, seen) and review_queries.owes_only_after_review(
            queries, seen
        )
        return state not in ACTIVE or bool(waiting and not queries.has_live_hits())
    return state != State.PAUSED or all(hit.withdrawn_at for hit in queries.live_hits())


def _run_until(database: Database, campaign_id: int, live: bool, until: Callable[[TickResult], bool]) -> None:
    with Runner(database, Options(live=live)) as runner:
        runner.resume(campaign_id).until = until
        runner.serve()
    if runner.failure or runner.daemon.interrupted:
        raise runner.failure or FinishThemError(
            "Interrupted. Repeat the command, or `finishthem run`, to finish."
        )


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
