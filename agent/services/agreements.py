"""A person's answer when the daemon has stopped at a bound to ask. The loop carries it out."""

from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.state import lifecycle
from storage.database import Database
from storage.queries import pay
from storage.tables import Agreement, BatchRow
from storage.unit_of_work import UnitOfWork


def agree(database: Database, campaign_id: int, *, live: bool) -> str:
    """Accepts what the alerts propose. Returns what to tell the requester."""
    with database.transaction(campaign_id) as uow:
        settings = Settings.model_validate(uow.plan().settings)
        timed, skipped = _timed(uow), "skipping" in uow.alerts
        if not (timed or skipped):
            raise BadInput(f"{settings.name} has nothing that waits for your agreement.")
        if settings.marketplace.spends_real_money and not live:
            raise BadInput(f"{settings.name} pays real money. Add --live to go ahead.")
        lines = [
            f"Agreed: an item takes {batch.proposed_seconds:g} seconds, and is paid for so."
            for batch in timed
        ]
        for batch in timed:
            _answer(uow, batch, batch.agreement._replace(seconds=batch.proposed_seconds))
        if skipped:
            lines.append("Agreed: the campaign goes on, despite the items that were skipped.")
            for batch in uow.batches:
                _answer(uow, batch, batch.agreement._replace(answers_skipped=batch.answers_skipped))
        for topic in ("work_time", "skipping"):
            uow.clear_alert(topic, uow.campaign.as_of)
        lifecycle.apply(uow.campaign, lifecycle.Event.PAYMENT_RETRIED)
    return "\n".join(lines)


def decline(database: Database, campaign_id: int) -> str:
    """Leaves out every time that has been measured so far. Returns what to tell the requester."""
    with database.transaction(campaign_id) as uow:
        name, timed = uow.campaign.name, _timed(uow)
        if not timed:
            fix = f" To end it instead, use `finishthem stop {name}`." * ("skipping" in uow.alerts)
            raise BadInput(f"{name} proposes no change of pay, so there is nothing to decline.{fix}")
        for batch in timed:
            _answer(uow, batch, batch.agreement._replace(untimed_tasks=batch.hits_done))
        uow.clear_alert("work_time", uow.campaign.as_of)
    return (
        "Declined: the times so far are left out. Any further work is offered at the file's pay, and timed."
    )


def _timed(uow: UnitOfWork) -> list[BatchRow]:
    return [batch for batch in uow.batches if batch.proposed_seconds]


def _answer(uow: UnitOfWork, batch: BatchRow, agreement: Agreement) -> None:
    agreement = agreement._replace(asked_after=pay.last_observation_id(uow))
    batch.agreements, batch.proposed_seconds = [*(batch.agreements or ()), list(agreement)], None
