"""The loop's part in manual review: waiting for a person's word, and asking again for what they reject."""

from datetime import datetime, timedelta

from agent.loop.context import Tick
from agent.marketplaces.interface import Submission
from agent.units import pluralise
from storage.queries import manual_review as review_queries
from storage.tables import Hit, State
from storage.unit_of_work import UnitOfWork

_BEFORE_AUTO_APPROVAL = timedelta(hours=1)


def payment_due(tick: Tick, hit: Hit, work: Submission) -> datetime:
    """Work that nobody reviews is paid just before the marketplace would pay it anyway, with its bonus."""
    if tick.snapshot.batch_of(hit).work.review != "manual" or work.verdict:
        return tick.now
    return max(tick.now, work.submitted_at + tick.snapshot.rules.auto_approval - _BEFORE_AUTO_APPROVAL)


def strike_rejected(tick: Tick, uow: UnitOfWork) -> bool:
    """Returns whether there were any."""
    rejected = review_queries.newly_rejected(uow) if tick.snapshot.settings.is_reviewed else []
    for work in rejected:
        fees = tick.snapshot.rules.fees(work.reward_cents, work.bonus_cents, work.hit.slots)
        set_aside = work.reward_cents + work.bonus_cents + fees.max_cost_cents
        # It may have been approved by other means before the rejection arrived.
        review_queries.strike(uow, work, tick.observation_id, set_aside if work.verdict == "rejected" else 0)
    if rejected and uow.campaign.state == State.SETTLING and uow.campaign.ending != State.STOPPED:
        uow.campaign.state, uow.campaign.ending = State.RUNNING, None
    return bool(rejected)


def waiting_message(name: str, waiting: int) -> str:
    return (
        f"Work waits for your review ({pluralise(waiting, 'submission')} so far). "
        f"Use `finishthem review {name}` in another terminal, "
        "or interrupt `run` and start it again afterwards."
    )


def report_waiting(tick: Tick, uow: UnitOfWork) -> bool:
    """Keeps the alert true, and returns whether only a person can move the campaign on."""
    if not tick.snapshot.settings.is_reviewed:
        return False
    tick.again |= bool(review_queries.newly_rejected(uow))
    if not (waiting := review_queries.count_unreviewed(uow, tick.now)):
        tick.all_clear(uow, "review")
        return False
    tick.alert(uow, "review", waiting_message(tick.snapshot.settings.name, waiting))
    settling = uow.campaign.state == State.SETTLING and not uow.has_live_hits()
    return settling and not tick.again and review_queries.owes_only_after_review(uow, tick.now)
