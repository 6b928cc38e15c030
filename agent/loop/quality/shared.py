"""The steps of a tick that `[quality]` and `[estimate]` have in common."""

from agent.loop.context import Tick
from agent.marketplaces.listing import round_time, work_time
from agent.quality.votes import VoteTable
from agent.state import lifecycle
from storage.unit_of_work import UnitOfWork

_INVALID_BEFORE_PAUSING = 10


def rounds_left(tick: Tick) -> int | None:
    """How many more times an answer can be asked for, given and seen."""
    snapshot, deadline = tick.snapshot, tick.snapshot.timetable.deadline
    if deadline is None or tick.now >= deadline:
        return None
    batch = snapshot.batches[0]
    longest = work_time(batch.work, max(offer.bundle for offer in batch.menu))
    return (deadline - tick.now) // round_time(longest, snapshot.poll)


def check_field(tick: Tick, uow: UnitOfWork, section: str, field: str, vote_table: VoteTable) -> None:
    """Pauses a campaign whose answers give no votes. A misnamed field would otherwise spend the whole cap."""
    if vote_table.invalid_values.total() < max(_INVALID_BEFORE_PAUSING, len(vote_table.votes) / 2):
        return
    # Once resumed it goes on: the alert stands, and the requester has seen it.
    if "quality" not in uow.alerts:
        lifecycle.apply(uow.campaign, lifecycle.Event.PAUSE)
    message = (
        f"{vote_table.describe_invalid(field)} The campaign paused on seeing that. "
        f"If [{section}] is wrong, stop it and start another; if not, resume it."
    )
    tick.alert(uow, "quality", message)
