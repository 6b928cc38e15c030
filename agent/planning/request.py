"""What is to be planned, and the notes that planning it gathers."""

from dataclasses import dataclass
from datetime import datetime, timedelta

from agent.campaign.load import Batch, Campaign
from agent.campaign.sections.goal import Goal
from agent.marketplaces.registry import rules_of
from agent.planning.plan import Scenario
from agent.planning.timing import horizon_of, interval_of, margin_of
from policies.adaptive import Doubt
from policies.baselines import FixedPrice
from policies.goals import (
    Confidence,
    DeadlineGoal,
    MaxUnfinished,
    Penalty,
    Priority,
    Progress,
)
from storage.database import Database

HOUR = timedelta(hours=1)
CHECK_RUNS = 2000
USUAL_CONFIDENCE = Confidence(0.999)
"""What a file means if it does not say how much its deadline matters."""


@dataclass(frozen=True)
class CampaignProgress:
    """Where a campaign that has begun stands, when it is planned again."""

    started_at: datetime
    answers_left: tuple[int, ...]
    committed_cents: int
    bundles: tuple[int | None, ...]
    """Of each kind of work's live HITs."""
    answers_spare: int
    bill_cents: float
    """The whole campaign's, which a priority sets the price of lateness by."""
    learnt: tuple[Doubt | None, ...]
    """What each kind of work has shown of its market, unless the forecast has been edited."""


def deadline_goal(goal: Goal) -> DeadlineGoal:
    if goal.priority:
        return Priority(goal.priority)
    if goal.penalty is not None:
        return Penalty(goal.penalty, goal.alpha or 0.0)
    if goal.max_unfinished:
        return MaxUnfinished(goal.max_unfinished)
    return Confidence(goal.confidence) if goal.confidence else USUAL_CONFIDENCE


def target_of(goal: DeadlineGoal) -> Confidence | MaxUnfinished:
    """What counts as meeting the deadline. A priority or a penalty names no target of its own."""
    return USUAL_CONFIDENCE if isinstance(goal, Priority | Penalty) else goal


class Request:
    def __init__(
        self,
        campaign: Campaign,
        start: datetime,
        policy: str | None,
        history: Database | None,
        progress: Progress | None,
        so_far: CampaignProgress | None,
    ) -> None:
        self.campaign, self.settings = campaign, campaign.settings
        self.start, self.history, self.progress = start, history, progress
        self.policy = policy or self.settings.pricing.policy
        self.rules = rules_of(self.settings)
        self.so_far, self.committed = so_far, so_far.committed_cents if so_far else 0
        self.age_hours = max(0.0, (start - so_far.started_at) / HOUR) if so_far else 0.0
        self.cap = self.settings.cap_cents - self.committed
        self.horizon = horizon_of(campaign, start, so_far.started_at if so_far else None)
        self.margin = margin_of(campaign, self.rules, self.horizon) if self.horizon else timedelta(0)
        self.interval = interval_of(campaign, self.rules, self.horizon and self.horizon - self.margin)
        self.share_bought = 1.0
        """Of the answers that are priced for. Quality control expects to need fewer."""
        self.scenarios: tuple[Scenario, ...] = ()
        self.fixed: dict[str | None, FixedPrice | None] = {}
        self.bill_cents: float | None = None
        self.notes = list(self.rules.notes)
        self.background: list[str] = []
        """The notes that call for no action, which `plan` prints only with --details."""

    def note_background(self, note: str) -> None:
        self.notes.append(note)
        self.background.append(note)

    def is_guess(self, batch: Batch) -> bool:
        """Whether the forecast is too rough to refuse a campaign by."""
        forecast = self.settings.market_of(batch.work)
        return forecast.is_guess or forecast.doubt == "wide"
