"""A campaign's plan: a policy for each kind of work, and what to expect of it."""

import math
from dataclasses import asdict, dataclass
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from agent.campaign.settings import Work
from agent.marketplaces.listing import hourly_wage_cents
from policies.baselines import FixedPrice
from policies.deadline.solve import combined
from policies.goals import Job, Outlook
from policies.market import Market
from policies.offers import Offer
from policies.policy import Policy
from policies.static.budget import StandingPlan


@dataclass(frozen=True)
class BatchPlan:
    """With a deadline it has a `job` and an `outlook`; without one, it is `static`."""

    work: Work
    items: int
    answers: int
    market: Market
    policy: Policy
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
    """Of `answers`, in expectation. The outlooks' costs allow for it."""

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

    def summary(self) -> dict[str, Any]:
        summary: dict[str, Any] = {
            "name": self.work.name,
            "items": self.items,
            "expected_answers": self.answers * self.share_bought,
            "expected_cost_cents": self.expected_cost_cents,
            "first_offer": self._offer(self.first_offer),
            "fixed_price": self.fixed and self._offer(self.fixed.offer) | asdict(self.fixed.outlook),
            "lower_bound_cents": self.lower_bound_cents,
        }
        if offer := self.as_sure:
            cost = -(-self.answers // offer.bundle) * offer.cost_cents * self.share_bought
            summary["fixed_price_as_sure"] = self._offer(offer) | {"expected_cost_cents": cost}
        if self.outlook:
            summary |= asdict(self.outlook)
        if self.static:
            summary["tiers"] = [self._offer(tier.offer) | {"count": tier.items} for tier in self.static.tiers]
            summary["expected_hours"] = self.static.expected_hours
            summary["hours_quantiles"] = {str(q): self.static.hours_quantile(q) for q in (0.05, 0.5, 0.95)}
        return summary

    def _offer(self, offer: Offer) -> dict[str, Any]:
        return asdict(offer) | {"hourly_wage_cents": math.floor(hourly_wage_cents(self.work, offer))}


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
    """By how much the spending cap lowers the odds of finishing."""
    notes: tuple[str, ...] = ()

    @property
    def expected_cost_cents(self) -> float:
        return sum(batch.expected_cost_cents for batch in self.batches)

    def cap_for(self, batch: BatchPlan) -> int:
        """For simulating one kind of work alone. The loop shares the whole cap as it goes."""
        spare = self.cap_cents - self.expected_cost_cents
        return math.floor(batch.expected_cost_cents + spare / len(self.batches) + 1e-6)

    def summary(self) -> dict[str, Any]:
        """What `plan --json` prints, and what is stored with the campaign."""
        works = [batch.summary() for batch in self.batches]
        summary: dict[str, Any] = {"expected_unfinished": 0.0, "on_time_probability": None} | (
            works[0] if len(works) == 1 else {"first_offer": None, "fixed_price": None}
        )
        summary |= {
            "name": self.name,
            "policy": self.policy_name,
            "currency": self.currency,
            "interval_seconds": self.interval.total_seconds(),
            "items": sum(batch.items for batch in self.batches),
            "max_spend_cents": self.cap_cents,
            "already_committed_cents": self.already_committed_cents,
            "work": works,
            "notes": list(self.notes),
        }
        if self.horizon is not None:
            overall, as_forecast = (
                combined([outlook for outlook in outlooks if outlook])
                for outlooks in zip(
                    *((batch.outlook, batch.as_forecast) for batch in self.batches), strict=True
                )
            )
            fixed = [batch.fixed.outlook for batch in self.batches if batch.fixed]
            fixed_cost = combined(fixed).expected_cost_cents if len(fixed) == len(works) else None
            summary |= asdict(overall) | {
                "on_time_probability": max(0.0, overall.on_time_probability - self.lost_to_cap),
                "as_forecast": asdict(as_forecast),
                "lower_bound_cents": sum(batch.lower_bound_cents or 0 for batch in self.batches),
                "fixed_cost_cents": fixed_cost,
                "saving": 1 - as_forecast.expected_cost_cents / fixed_cost if fixed_cost else None,
                "deadline_hours": self.horizon / timedelta(hours=1),
                "margin_seconds": self.margin.total_seconds(),
            }
        return summary
