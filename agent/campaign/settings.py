"""The keys of a campaign file. `docs/campaign.md` describes each."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from agent.campaign.fields import (
    BundleLever,
    Cents,
    CentsLever,
    Deadline,
    Duration,
    Encoding,
    Name,
    Number,
    Period,
    Section,
    Whole,
    Words,
    listed,
)
from agent.campaign.marketplaces.mturk import MTurkSettings
from agent.campaign.marketplaces.prolific import ProlificSettings
from agent.campaign.marketplaces.turkle import TurkleSettings
from agent.units import format_money

PolicyName = Literal["adaptive", "paper", "fixed", "resolve"]
TaskType = Literal["categorization", "data_collection"]
ColumnKind = Literal["text", "html", "json"]


class Curve(Section):
    s: Number = Field(gt=0)
    b: Number
    M: Number = Field(gt=0)


class MeasuredRate(Section):
    reward: Cents
    bonus: Cents = 0
    bundle: Whole = Field(default=1, ge=1)
    rate: Number = Field(ge=0)


def _form_of_take(value: Any) -> str:
    return "<type>" if isinstance(value, str) else "<rates>" if isinstance(value, list | tuple) else "<curve>"


Take = Annotated[
    Annotated[Curve, Tag("<curve>")]
    | Annotated[tuple[MeasuredRate, ...], Tag("<rates>")]
    | Annotated[TaskType, Tag("<type>")],
    Discriminator(_form_of_take),
]


class MarketSettings(Section):
    arrivals: (
        Annotated[tuple[Annotated[Number, Field(ge=0, le=1e12)], ...], BeforeValidator(listed)] | None
    ) = None
    take: Take = "data_collection"
    items_per_visit: Number = Field(default=1.0, ge=1, le=10_000)
    run_lengths: tuple[Annotated[Whole, Field(ge=1)], ...] | None = Field(default=None, min_length=1)
    abandon_rate: Number = Field(default=0.02, ge=0, le=0.45)
    return_rate: Number = Field(default=0.03, ge=0, le=0.45)
    doubt: Literal["usual", "wide"] | None = None

    @field_validator("arrivals")
    @classmethod
    def _by_hour(cls, rates: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if rates is not None and len(rates) not in (1, 24, 168):
            raise ValueError(
                f"there are {len(rates)} numbers. Give one, 24 (hours of the day) or 168 (hours of the week)"
            )
        if rates is not None and not any(rates):
            raise ValueError("nobody ever arrives. Give a rate above 0")
        return rates

    @property
    def is_guess(self) -> bool:
        """Whether part of the forecast is the paper's 2014 estimate, not the requester's own history."""
        return self.arrivals is None or isinstance(self.take, str)


class Levers(Section):
    reward: CentsLever
    bonus: CentsLever = (0,)
    bundle: BundleLever = (1,)


class Pricing(Section):
    reward: CentsLever | None = None
    bonus: CentsLever = (0,)
    bundle: BundleLever = (1,)
    policy: PolicyName = "adaptive"


class Work(Section):
    name: Name | None = None
    items: str | None = None
    count: Whole | None = Field(default=None, ge=1)
    encoding: Encoding | None = None
    template: str | None = None
    columns: dict[str, ColumnKind] = Field(default_factory=dict)
    title: str | None = None
    description: str | None = None
    keywords: Words = ()
    seconds_per_item: Number = Field(gt=0, le=86_400)
    time_allowed: Period | None = None
    answers_per_item: Whole = Field(default=1, ge=1, le=1_000_000)
    review: Literal["automatic", "manual"] = "automatic"
    pricing: Levers | None = None
    market: MarketSettings | None = None

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.items is None) == (self.count is None):
            raise ValueError('give either items = "items.csv" or, only to plan or simulate, count = 200')
        lacking = [
            key for key in ("template", "title", "description") if not (getattr(self, key) or "").strip()
        ]
        if self.items is not None and lacking:
            raise ValueError(
                f"workers need a template, a title and a description. Add {' and '.join(lacking)}"
            )
        return self


class Goal(Section):
    deadline: Deadline | None = None
    budget: Cents | None = None
    hour_value: Cents | None = None
    interval: Period = timedelta(minutes=20)
    confidence: Number | None = Field(default=None, gt=0, lt=1)
    max_unfinished: Number | None = Field(default=None, gt=0)
    penalty: Cents | None = None
    alpha: Number | None = Field(default=None, ge=0, le=1e9)
    margin: Duration | None = None
    if_missed: Literal["stop", "continue"] | None = None

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        goals = self._given("deadline", "budget", "hour_value")
        if len(goals) != 1:
            has = f", not {' and '.join(goals)}" if goals else ""
            raise ValueError(
                f"give one of deadline, budget or hour_value{has}. Spending is capped in [limits]"
            )
        odds = self._given("confidence", "max_unfinished", "penalty")
        if len(odds) > 1:
            raise ValueError(f"{' and '.join(odds)} each say how much the deadline matters. Keep one")
        if self.alpha is not None and self.penalty is None:
            raise ValueError("alpha is part of a penalty. Add penalty, or remove alpha")
        if self.deadline is None and (extra := odds + self._given("margin", "if_missed")):
            raise ValueError(f"{extra[0]} goes with a deadline, not with {goals[0]}. Remove it")
        return self


class Limits(Section):
    max_spend: Cents
    min_hourly_wage: Cents


class CustomQualification(Section):
    id: str
    has: bool | None = None
    at_least: Whole | None = None
    at_most: Whole | None = None
    one_of: tuple[Whole, ...] | None = Field(default=None, min_length=1, max_length=15)
    none_of: tuple[Whole, ...] | None = Field(default=None, min_length=1, max_length=15)
    fee: Cents = 0

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        if (
            sum(
                test is not None
                for test in (self.has, self.at_least, self.at_most, self.one_of, self.none_of)
            )
            > 1
        ):
            raise ValueError(
                "give one of has, at_least, at_most, one_of or none_of. List the id again for more"
            )
        return self


class Qualifications(Section):
    approval_rate: Whole | None = Field(default=None, ge=0, le=100)
    approved_hits: Whole | None = Field(default=None, ge=0, le=10**9)
    locale: Words = Field(default=(), max_length=30)
    masters: bool = False
    adult: bool = False
    custom: tuple[CustomQualification, ...] = ()

    @field_validator("locale")
    @classmethod
    def _codes(cls, codes: tuple[str, ...]) -> tuple[str, ...]:
        for code in codes:
            if not re.fullmatch(r"[A-Za-z]{2}(-[A-Za-z0-9]{2})?", code):
                raise ValueError(
                    f'{code!r} is not a place code. Write two letters, like "US", "GB" or "US-NY"'
                )
        return tuple(code.upper() for code in codes)


class Quality(Section):
    field: str = Field(min_length=1)
    certainty: Number = Field(default=0.95, gt=0.5, lt=1)
    max_answers: Whole = Field(default=10, ge=1, le=100)
    classes: tuple[str, ...] | None = Field(default=None, min_length=2, max_length=100)
    gold: str | None = None
    gold_share: Number = Field(default=0.1, gt=0, le=0.5)
    gold_uses: Whole = Field(default=20, ge=1, le=1000)
    min_gold_accuracy: Number = Field(default=0.7, ge=0, le=1)
    max_per_worker: Whole | None = Field(default=None, ge=1)

    @field_validator("classes")
    @classmethod
    def _distinct(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names and len({name.strip().casefold() for name in names} - {""}) < len(names):
            raise ValueError("each needs a name of its own, whatever its case. Remove the repeat")
        return names


def _kind_of_marketplace(value: Any) -> str:
    kind = value.get("kind", "mturk") if isinstance(value, dict) else getattr(value, "kind", "mturk")
    return f"<{kind}>"


MarketplaceConfig = Annotated[
    Annotated[MTurkSettings, Tag("<mturk>")]
    | Annotated[ProlificSettings, Tag("<prolific>")]
    | Annotated[TurkleSettings, Tag("<turkle>")],
    Discriminator(
        _kind_of_marketplace,
        custom_error_type="unknown_kind",
        custom_error_message='The kind should be "mturk", "prolific" or "turkle"',
    ),
]


class Settings(Section):
    name: Name
    work: Annotated[tuple[Work, ...], BeforeValidator(listed)]
    goal: Goal
    pricing: Pricing = Pricing()
    limits: Limits
    market: MarketSettings = MarketSettings()
    qualifications: Qualifications = Qualifications()
    quality: Quality | None = None
    marketplace: MarketplaceConfig = MTurkSettings()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        names = [work.name for work in self.work]
        if not 1 <= len(names) <= 20:
            raise ValueError("work: give from 1 to 20 kinds of work")
        if len(names) > 1 and (None in names or len(set(names)) < len(names)):
            raise ValueError("work.name: give each kind of work a name of its own")
        titles = [work.title for work in self.work if work.title]
        if len(set(titles)) < len(titles):
            raise ValueError(
                "work.title: workers must be able to tell the kinds apart. Give each its own title"
            )
        if len(names) > 1 and self.goal.deadline is None:
            raise ValueError("goal: several kinds of work share a deadline. Give one, or use a file for each")
        if self.quality and len(names) > 1:
            raise ValueError("quality: it judges one kind of work. Use a file for each")
        if self.quality and self.work[0].answers_per_item > 1:
            raise ValueError(
                "work.answers_per_item: [quality] replaces it. Remove it, and set quality.max_answers"
            )
        if self.pricing.reward is None and not all(work.pricing for work in self.work):
            raise ValueError('pricing.reward: it is missing. Add reward = { min = "0.05", max = "0.50" }')
        if self.goal.budget is not None and self.goal.budget > self.limits.max_spend:
            raise ValueError("goal.budget: it is above limits.max_spend. Lower the one or raise the other")
        return self

    def levers_of(self, work: Work) -> Levers:
        shared = self.pricing
        return work.pricing or Levers.model_construct(
            reward=shared.reward or (), bonus=shared.bonus, bundle=shared.bundle
        )

    def market_of(self, work: Work) -> MarketSettings:
        return work.market or self.market

    def key_of(self, work: Work, key: str) -> str:
        """Where a key of `[work]`, or of the pricing or market that applies to it, stands in the file."""
        section = key.partition(".")[0]
        if section in ("pricing", "market") and getattr(work, section) is None:
            return key
        return f"work.{key}" if len(self.work) == 1 else f"work[{work.name}].{key}"

    def needs_distinct_workers(self, work: Work) -> bool:
        """Whether an item can be asked about again after it has been answered."""
        return work.answers_per_item > 1 or self.quality is not None or work.review == "manual"

    @property
    def is_reviewed(self) -> bool:
        return any(work.review == "manual" for work in self.work)

    def money(self, cents: float) -> str:
        return format_money(cents, self.marketplace.currency)

    @property
    def bars_workers(self) -> bool:
        """Whether `Marketplace.bar` may be called."""
        return bool(self.quality and (self.quality.gold or self.quality.max_per_worker))

    @property
    def cap_cents(self) -> int:
        return self.limits.max_spend if self.goal.budget is None else self.goal.budget

    @property
    def hurries_in_margin(self) -> bool:
        """Other goals plan on leaving some work, and the baselines are run as published."""
        by_confidence = self.goal.penalty is None and self.goal.max_unfinished is None
        return by_confidence and self.pricing.policy in ("adaptive", "paper")

    @property
    def poll(self) -> timedelta:
        return self.marketplace.poll or min(self.goal.interval / 5, timedelta(minutes=2))
