"""A campaign's plan: a policy for each kind of work, and what to expect of it."""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from statistics import fmean
from typing import Any, cast

import numpy as np

from agent.campaign.sections.work import Work
from agent.marketplaces.listing import hourly_wage_cents
from policies.baselines import FixedPrice
from policies.deadline.solve import combined
from policies.forecasting import CampaignPolicy
from policies.goals import Job, Outlook
from policies.market import Market
from policies.offers import Offer
from policies.static.budget import StandingPlan
from storage.plan_summary import ChoiceSummary, OfferSummary, OutlookSummary, PlanSummary, WorkSummary

LEVELS = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Scenario:
    """A total that quality control may come to need, and the best fixed price for one who knew it."""

    answers: int
    fixed: Offer | None = None


@dataclass(frozen=True)
class BatchPlan:
    """The plan for one kind of work: a `job` and an `outlook` with a deadline, or else `static`."""

    work: Work
    items: int
    answers: int
    market: Market
    policy: CampaignPolicy
    job: Job | None = None
    outlook: Outlook | None = None
    as_forecast: Outlook | None = None
    """Differs from `outlook` for a policy that doubts its forecast."""
    lower_bound_cents: float | None = None
    fixed: FixedPrice | None = None
    as_sure: Offer | None = None
    """The fixed price that would match the odds of a policy that doubts its forecast."""
    static: StandingPlan | None = None
    share_bought: float = 1.0
    """The share of `answers` that is expected to be bought. The outlooks' costs allow for it."""
    scenarios: tuple[Scenario, ...] = ()
    """Equally likely totals of answers, in rising order. There are none where the total is known."""
    fewest_answers: int = 1
    empty_tasks: float = 0.0
    """What the gaps in part-filled bundles come to, under quality control."""

    def gaps_cents(self, offer: Offer) -> float:
        return self.empty_tasks * (offer.bundle - 1) / offer.bundle * offer.cost_cents

    @property
    def first_index(self) -> int:
        return int(self.policy.choose(0, np.array([self.answers]), self.policy.prior(1))[0])

    @property
    def steady_index(self) -> int:
        """The policy's nearest offer to the best fixed price that is no slower, or else its first."""
        if self.fixed is None:
            return self.first_index
        menu, rate = self.policy.menu, self.market.take.rate
        enough = [n for n, offer in enumerate(menu) if rate(offer) >= rate(self.fixed.offer)]
        return min(enough, key=lambda n: menu[n].cost_cents / menu[n].bundle, default=self.first_index)

    @property
    def first_offer(self) -> Offer:
        return self.policy.menu[self.first_index]

    @property
    def expected_cost_cents(self) -> float:
        if self.static:
            return self.static.cost_cents * self.share_bought
        assert self.outlook
        return self.outlook.expected_cost_cents

    @property
    def answers_range(self) -> list[int]:
        totals = [each.answers for each in self.scenarios] or [self.answers]
        return [round(total) for total in np.quantile(totals, LEVELS).tolist()]

    @property
    def least_cents(self) -> float | None:
        """`lower_bound_cents` holds only for a known number of answers."""
        if self.lower_bound_cents is None or not self.scenarios:
            return self.lower_bound_cents
        return self.fewest_answers * min(offer.cost_cents / offer.bundle for offer in self.policy.menu)

    @property
    def fixed_cost_cents(self) -> float | None:
        """What the same answers would cost at the best fixed price for them."""
        if not self.scenarios:
            return self.fixed.outlook.expected_cost_cents if self.fixed else None
        costs = [
            -(-each.answers // each.fixed.bundle) * each.fixed.cost_cents + self.gaps_cents(each.fixed)
            for each in self.scenarios
            if each.fixed
        ]
        return fmean(costs) if len(costs) == len(self.scenarios) else None

    def summary(self) -> WorkSummary:
        summary: WorkSummary = {
            "name": self.work.name,
            "items": self.items,
            "expected_answers": self.answers * self.share_bought,
            "expected_cost_cents": self.expected_cost_cents,
            "first_offer": self._offer(self.first_offer),
            "fixed_price": None,
            "lower_bound_cents": self.least_cents,
            "survey": self.work.is_survey,
        }
        if self.scenarios:
            summary["answers_range"] = self.answers_range
            summary["scenarios"] = [
                {"answers": each.answers, "fixed_price": self._offer(each.fixed) if each.fixed else None}
                for each in self.scenarios
            ]
        if self.fixed:
            summary["fixed_price"] = {**self._offer(self.fixed.offer), **_outlook(self.fixed.outlook)}
        if offer := self.as_sure:
            cost = -(-self.answers // offer.bundle) * offer.cost_cents * self.share_bought
            summary["fixed_price_as_sure"] = {**self._offer(offer), "expected_cost_cents": cost}
        if self.outlook:
            summary["expected_unfinished"] = self.outlook.expected_unfinished
            summary["on_time_probability"] = self.outlook.on_time_probability
        if static := self.static:
            summary["tiers"] = [{**self._offer(tier.offer), "count": tier.items} for tier in static.tiers]
            summary["expected_hours"] = static.expected_hours
            summary["hours_quantiles"] = {str(q): static.hours_quantile(q) for q in (0.05, 0.5, 0.95)}
        return summary

    def _offer(self, offer: Offer) -> OfferSummary:
        return {
            "reward_cents": offer.reward_cents,
            "bonus_cents": offer.bonus_cents,
            "bundle": offer.bundle,
            "fee_cents": offer.fee_cents,
            "hourly_wage_cents": math.floor(hourly_wage_cents(self.work, offer)),
        }


def _outlook(outlook: Outlook) -> OutlookSummary:
    return {
        "expected_cost_cents": outlook.expected_cost_cents,
        "expected_unfinished": outlook.expected_unfinished,
        "on_time_probability": outlook.on_time_probability,
    }


@dataclass(frozen=True)
class Ranges:
    """The 5th, 50th and 95th percentiles. An hour is None where the work does not finish."""

    cost_cents: list[float]
    finish_hours: list[float | None]


@dataclass(frozen=True)
class Plan:
    name: str
    policy_name: str
    start: datetime
    horizon: timedelta | None
    margin: timedelta
    interval: timedelta
    currency: str
    cap_cents: int
    batches: tuple[BatchPlan, ...]
    already_committed_cents: int = 0
    """For a plan made in mid-run: what earlier work costs. `cap_cents` is what that leaves."""
    lost_to_cap: float = 0.0
    """By how much the spending cap, or needing more answers than were priced for, lowers the odds."""
    saved_by_cap_cents: float = 0.0
    ranges: Ranges | None = None
    notes: tuple[str, ...] = ()
    background_notes: tuple[str, ...] = ()
    priority: str | None = None
    bill_cents: float | None = None
    priorities: tuple[ChoiceSummary, ...] = ()
    better_odds: tuple[ChoiceSummary, ...] = ()
    no_better_odds: tuple[ChoiceSummary, ...] = ()
    margins: tuple[dict[str, Any], ...] = ()

    @property
    def expected_cost_cents(self) -> float:
        return sum(batch.expected_cost_cents for batch in self.batches)

    def cap_for(self, batch: BatchPlan) -> int:
        """For simulating one kind of work alone. The loop shares the whole cap as it goes."""
        if (spare := self.cap_cents - self.expected_cost_cents) < 0:
            return math.floor(self.cap_cents * batch.expected_cost_cents / self.expected_cost_cents + 1e-6)
        return math.floor(batch.expected_cost_cents + spare / len(self.batches) + 1e-6)

    def summary(self) -> PlanSummary:
        works = [batch.summary() for batch in self.batches]
        summary: PlanSummary = {
            "name": self.name,
            "policy": self.policy_name,
            "currency": self.currency,
            "interval_seconds": self.interval.total_seconds(),
            "items": sum(batch.items for batch in self.batches),
            "expected_cost_cents": self.expected_cost_cents,
            "expected_unfinished": 0.0,
            "on_time_probability": None,
            "first_offer": None,
            "fixed_price": None,
            "lower_bound_cents": None,
            "max_spend_cents": self.cap_cents,
            "already_committed_cents": self.already_committed_cents,
            "work": works,
            "notes": list(self.notes),
            "background_notes": list(self.background_notes),
        }
        if len(works) == 1:
            summary = cast(PlanSummary, {**summary, **works[0], "name": self.name})
        if self.margins:
            summary["margins"] = list(self.margins)
        if self.ranges:
            summary["cost_cents_range"] = self.ranges.cost_cents
            summary["finish_hours_range"] = self.ranges.finish_hours
        if self.horizon is not None:
            self._add_deadline(summary, self.horizon)
        return summary

    def _add_deadline(self, summary: PlanSummary, horizon: timedelta) -> None:
        overall = combined([batch.outlook for batch in self.batches if batch.outlook])
        as_forecast = combined([batch.as_forecast for batch in self.batches if batch.as_forecast])
        fixed = [cents for batch in self.batches if (cents := batch.fixed_cost_cents) is not None]
        fixed_cost = sum(fixed) if len(fixed) == len(self.batches) else None
        summary["expected_cost_cents"] = min(
            overall.expected_cost_cents - self.saved_by_cap_cents, self.cap_cents
        )
        summary["expected_unfinished"] = overall.expected_unfinished
        summary["on_time_probability"] = max(0.0, overall.on_time_probability - self.lost_to_cap)
        summary["as_forecast"] = _outlook(as_forecast)
        summary["lower_bound_cents"] = sum(batch.least_cents or 0 for batch in self.batches)
        summary["fixed_cost_cents"] = fixed_cost
        summary["saving"] = 1 - as_forecast.expected_cost_cents / fixed_cost if fixed_cost else None
        summary["deadline_hours"] = horizon / timedelta(hours=1)
        summary["margin_seconds"] = self.margin.total_seconds()
        summary["priority"] = self.priority
        if self.bill_cents:
            summary["bill_cents"] = self.bill_cents
        if self.priorities:
            summary["priorities"] = list(self.priorities)
        if self.priorities or self.better_odds or self.no_better_odds:
            summary["better_odds"] = list(self.better_odds)
            summary["no_better_odds"] = list(self.no_better_odds)
