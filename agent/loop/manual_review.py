"""The loop's part in manual review: waiting for a person's word, and asking again for what they reject."""

from datetime import datetime, timedelta

from agent.loop.context import Tick
from agent.marketplaces.interface import Submission
from agent.units import counted
from storage.queries import manual_review as review_queries
from storage.tables import Hit, State
from storage.unit_of_work import Books

_BEFORE_AUTO_APPROVAL = timedelta(hours=1)


def payment_due(tick: Tick, hit: Hit, work: Submission) -> datetime:
    """Work that nobody reviews is paid just before the marketplace would pay it anyway, with its bonus."""
    if tick.setup.batch_of(hit).work.review != "manual" or work.verdict:
        return tick.now
    return max(tick.now, work.submitted_at + tick.setup.rules.auto_approval - _BEFORE_AUTO_APPROVAL)


def strike_rejected(tick: Tick, books: Books) -> bool:
    """Returns whether there were any."""
    rejected = review_queries.newly_rejected(books) if tick.setup.settings.is_reviewed else []
    for work in rejected:
        fees = tick.setup.rules.fees(work.reward_cents, work.bonus_cents, work.hit.slots)
        set_aside = work.reward_cents + work.bonus_cents + fees.most_cents
        # It may have been approved by other means before the rejection arrived.
        review_queries.strike(
            books, work, tick.observation_id, set_aside if work.verdict == "rejected" else 0
        )
    if rejected and books.campaign.state == State.SETTLING and books.campaign.ending != State.STOPPED:
        books.campaign.state, books.campaign.ending = State.RUNNING, None
    return bool(rejected)


def waiting_message(name: str, waiting: int) -> str:
    return (
        f"Work waits for your review ({counted(waiting, 'submission')} so far). "
        f"Use `finishthem review {name}` in another terminal, "
        "or interrupt `run` and start it again afterwards."
    )


def report_waiting(tick: Tick, books: Books) -> bool:
    """Keeps the alert true, and returns whether only a person can move the campaign on."""
    if not tick.setup.settings.is_reviewed:
        return False
    tick.again |= bool(review_queries.newly_rejected(books))
    if not (waiting := review_queries.count_unreviewed(books, tick.now)):
        tick.all_clear(books, "review")
        return False
    tick.alert(books, "review", waiting_message(tick.setup.settings.name, waiting))
    settling = books.campaign.state == State.SETTLING and not books.has_live_hits()
    return settling and not tick.again and review_queries.owes_only_after_review(books, tick.now)
