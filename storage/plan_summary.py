"""A plan's summary: what `plan --json` prints, and what is stored with a campaign.

Stored summaries are never rewritten, so a key that is added later must be `NotRequired`.
"""

from typing import Any, NotRequired, TypedDict


class OfferSummary(TypedDict):
    reward_cents: int
    bonus_cents: int
    bundle: int
    fee_cents: int
    hourly_wage_cents: int


class OutlookSummary(TypedDict):
    expected_cost_cents: float
    expected_unfinished: float
    on_time_probability: float


class FixedPriceSummary(OfferSummary, OutlookSummary):
    pass


class CostedOffer(OfferSummary):
    expected_cost_cents: float


class TierSummary(OfferSummary):
    count: int


class ScenarioSummary(TypedDict):
    answers: int
    fixed_price: OfferSummary | None


class ChoiceSummary(OutlookSummary):
    """The plan as it would be with `changes`, which are new values by their keys in the campaign file."""

    name: str
    changes: dict[str, object]
    as_forecast: OutlookSummary


class _Shared(TypedDict):
    """With one kind of work, the plan repeats that one's figures."""

    items: int
    expected_cost_cents: float
    fixed_price: FixedPriceSummary | None
    lower_bound_cents: float | None
    fixed_price_as_sure: NotRequired[CostedOffer]
    # Under quality control
    answers_range: NotRequired[list[int]]
    scenarios: NotRequired[list[ScenarioSummary]]
    # With no deadline
    tiers: NotRequired[list[TierSummary]]
    expected_hours: NotRequired[float]
    hours_quantiles: NotRequired[dict[str, float]]


class WorkSummary(_Shared):
    name: str | None
    expected_answers: float
    first_offer: OfferSummary
    survey: NotRequired[bool]
    # With a deadline
    expected_unfinished: NotRequired[float]
    on_time_probability: NotRequired[float]


class PlanSummary(_Shared):
    name: str
    policy: str
    currency: str
    interval_seconds: float
    max_spend_cents: int
    already_committed_cents: int
    expected_answers: NotRequired[float]
    first_offer: OfferSummary | None
    expected_unfinished: float
    on_time_probability: float | None
    work: list[WorkSummary]
    notes: list[str]
    background_notes: NotRequired[list[str]]
    """The `notes` that call for no action."""
    margins: NotRequired[list[dict[str, Any]]]
    """For an estimate: what half its margin, the margin and twice the margin would cost."""
    cost_cents_range: NotRequired[list[float]]
    finish_hours_range: NotRequired[list[float | None]]
    # With a deadline
    as_forecast: NotRequired[OutlookSummary]
    fixed_cost_cents: NotRequired[float | None]
    saving: NotRequired[float | None]
    deadline_hours: NotRequired[float]
    margin_seconds: NotRequired[float]
    priority: NotRequired[str | None]
    bill_cents: NotRequired[float]
    # From `plan` alone: each priority, the edits that would raise the odds (best first), and others tried
    priorities: NotRequired[list[ChoiceSummary]]
    better_odds: NotRequired[list[ChoiceSummary]]
    no_better_odds: NotRequired[list[ChoiceSummary]]


def bill_cents_of(plan: PlanSummary) -> float:
    """The bill that a priority multiplies. A plan that stored none gives its nearest figure."""
    nearest = plan.get("fixed_cost_cents") or plan["expected_cost_cents"]
    return plan.get("bill_cents") or max(1.0, nearest + plan.get("already_committed_cents", 0))
