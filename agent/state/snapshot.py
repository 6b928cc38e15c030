"""A campaign under one revision of its plan, read back from the database."""

import math
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property

from agent.campaign.market import market_of
from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.marketplaces.interface import Listing, Rules
from agent.marketplaces.listing import least_reward_cents, listing_of, timed, work_time
from agent.marketplaces.registry import rules_of
from agent.state.policy_cache import CachedPolicy
from agent.state.timetable import Timetable
from agent.task_pages.guide import Guide, Setting
from agent.task_pages.template import Template
from policies.arrays import Floats
from policies.forecasting import CampaignPolicy
from policies.market import Market
from policies.offers import Menu, Offer
from storage.queries.campaign import CampaignQueries, HitProgress
from storage.tables import Hit

# The median of a few is rough, and each rise in it would otherwise need a new price.
CLEAR_OF_THE_FLOOR = 1.1


@dataclass(frozen=True)
class BatchSnapshot:
    id: int
    work: Work
    template: Template
    market: Market
    cached_policy: CachedPolicy
    steady_index: int
    """An offer that would do the whole batch in the time allowed, for when the plan has run out."""
    retimed_menu: Menu | None = None
    setting: Setting = field(default_factory=Setting)
    floor_seconds: float = 0.0
    """The time of an item by which the marketplace's pay floor is judged. 0 until that has been measured."""

    @property
    def policy(self) -> CampaignPolicy:
        return self.cached_policy.open()

    @property
    def menu(self) -> Menu:
        return self.retimed_menu or self.cached_policy.menu

    @cached_property
    def take_rates(self) -> Floats:
        """A retimed offer pays the planned rate an hour, so it is expected to sell as planned."""
        return self.market.take_rates(self.cached_policy.menu)


@dataclass(frozen=True)
class CampaignSnapshot:
    id: int
    key: str
    revision: int
    settings: Settings
    rules: Rules
    timetable: Timetable
    batches: tuple[BatchSnapshot, ...]

    @classmethod
    def read(cls, queries: CampaignQueries, revision: int | None = None) -> "CampaignSnapshot":
        campaign, plan = queries.campaign, queries.plan(revision)
        settings = Settings.model_validate(plan.settings)
        batches = []
        for batch, work in zip(queries.batches, settings.work, strict=True):
            stored = queries.policy(batch.id, plan.revision)
            template = Template(batch.template, batch.columns, work.columns, (batch.files or {}).get)
            setting = settings.setting_of(work, Guide.read(batch.guide))
            market = market_of(settings.market_of(work), work.seconds_per_item, plan.starts_at)
            batches.append(
                BatchSnapshot(
                    batch.id,
                    work,
                    template,
                    market,
                    CachedPolicy(stored.packed),
                    stored.steady_index,
                    setting=setting,
                )
            )
        timetable = Timetable(
            plan.starts_at,
            timedelta(seconds=plan.summary["interval_seconds"]),
            plan.pricing_ends_at,
            plan.deadline_at,
        )
        return cls(
            campaign.id, campaign.key, plan.revision, settings, rules_of(settings), timetable, tuple(batches)
        )

    @property
    def poll(self) -> timedelta:
        return self.settings.poll

    def key_of(self, hit: Hit | HitProgress) -> str:
        return f"{self.key}-{hit.serial}"

    def listing_of(self, hit: Hit) -> Listing:
        offer = Offer(hit.reward_cents, hit.bonus_cents, hit.bundle)
        return listing_of(
            timed(self.batch_of(hit).work, hit.measured_seconds),
            offer,
            timedelta(seconds=hit.seconds_allowed),
            self.settings.marketplace.currency,
        )

    def retimed(self, batch: BatchSnapshot, seconds: float | None) -> BatchSnapshot:
        """The batch as planned, but with items that take so long, and rewards in proportion."""
        if seconds is None:
            return batch
        work, menu = timed(batch.work, seconds), []
        for offer in batch.menu:
            time = work_time(work, offer.bundle) * CLEAR_OF_THE_FLOOR
            reward = max(
                math.ceil(
                    round(
                        offer.reward_cents * seconds * offer.bundle / batch.work.seconds_for(offer.bundle), 6
                    )
                ),
                least_reward_cents(self.rules, self.settings.limits.min_hourly_wage, time, offer.bonus_cents),
            )
            fees = self.rules.fees(reward, offer.bonus_cents, work.answers_per_item)
            menu.append(Offer(reward, offer.bonus_cents, offer.bundle, fees.max_cost_cents))
        return replace(batch, work=work, retimed_menu=tuple(menu))

    def batch_of(self, hit: Hit) -> BatchSnapshot:
        return next(batch for batch in self.batches if batch.id == hit.batch_id)
