"""A campaign's states, and the one table of the moves between them. Nothing else assigns a state."""

from datetime import datetime
from enum import Enum, StrEnum, auto

from storage.tables import ACTIVE, CampaignRow, Observation, State


class Phase(StrEnum):
    """Finer than the `State` that users see, which calls the three in the middle "settling"."""

    RUNNING = "running"
    PAUSED = "paused"
    SETTLING = "settling"
    """Off the market, because the work, the time or the money has run out. A rejection reopens it."""
    STOPPING = "stopping"
    """Off the market on a person's word. Nothing reopens it."""
    REPAYING = "repaying"
    """It has ended, and a held payment is being tried again."""
    ENDED = "ended"


class Event(Enum):
    PAUSE = auto()
    RESUME = auto()
    STOP = auto()
    ALL_DONE = auto()
    DEADLINE_PASSED = auto()
    CAP_REACHED = auto()
    WORK_REJECTED = auto()
    PLAN_REVISED = auto()
    PAYMENT_RETRIED = auto()
    SETTLED = auto()
    """Nothing is on the market or owed."""


_OPEN = (Phase.RUNNING, Phase.PAUSED)

# Each event: the phases in which it has an effect, the phase that follows, and the state to end in.
_TRANSITIONS: dict[Event, tuple[tuple[Phase, ...], Phase, State | None]] = {
    Event.PAUSE: (_OPEN, Phase.PAUSED, None),
    Event.RESUME: (_OPEN, Phase.RUNNING, None),
    Event.STOP: ((*_OPEN, Phase.SETTLING), Phase.STOPPING, State.STOPPED),
    Event.ALL_DONE: (_OPEN, Phase.SETTLING, State.FINISHED),
    Event.DEADLINE_PASSED: (_OPEN, Phase.SETTLING, State.MISSED),
    Event.CAP_REACHED: (_OPEN, Phase.SETTLING, State.CAPPED),
    Event.WORK_REJECTED: ((Phase.SETTLING,), Phase.RUNNING, None),
    Event.PLAN_REVISED: ((Phase.SETTLING, Phase.REPAYING, Phase.ENDED), Phase.RUNNING, None),
    Event.PAYMENT_RETRIED: ((Phase.ENDED,), Phase.REPAYING, None),
    Event.SETTLED: ((Phase.SETTLING, Phase.STOPPING, Phase.REPAYING), Phase.ENDED, None),
}


def phase_of(campaign: CampaignRow) -> Phase:
    if campaign.state not in ACTIVE:
        return Phase.ENDED
    if campaign.state != State.SETTLING:
        return Phase(campaign.state)
    if campaign.ending == State.STOPPED:
        return Phase.STOPPING
    return Phase.REPAYING if campaign.ended_at else Phase.SETTLING


def is_over_for_good(campaign: CampaignRow) -> bool:
    """One that only ran out of time or money can be given more."""
    return bool({campaign.state, campaign.ending} & {State.FINISHED, State.STOPPED})


def apply(campaign: CampaignRow, event: Event) -> bool:
    """Returns whether the event has an effect in the campaign's phase. `SETTLED` goes through `settle`."""
    allowed, phase, ending = _TRANSITIONS[event]
    if phase_of(campaign) not in allowed or (event is Event.PLAN_REVISED and is_over_for_good(campaign)):
        return False
    if phase in _OPEN:
        campaign.state, campaign.ending = State(phase), None
        campaign.ended_at, campaign.announced = None, False
    elif phase is not Phase.ENDED:
        campaign.state, campaign.ending = State.SETTLING, ending or campaign.ending
    return True


def settle(campaign: CampaignRow, at: datetime, *, all_done: bool) -> None:
    if apply(campaign, Event.SETTLED):
        # Work can be rejected too late to ask for it again.
        short = campaign.ending if campaign.ending in (State.MISSED, State.CAPPED) else State.STOPPED
        campaign.state, campaign.ended_at = State.FINISHED if all_done else short, at


def restore(campaign: CampaignRow, observation: Observation) -> None:
    """For a replay: puts a scratch copy in the phase that was recorded."""
    campaign.state, campaign.ended_at = observation.state, None
    if observation.phase in (Phase.STOPPING, Phase.REPAYING):
        campaign.ending = State.STOPPED
    elif observation.state != State.SETTLING:
        campaign.ending = None
