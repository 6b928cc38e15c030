"""`[market]`: the forecast."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator, model_validator

from agent.campaign.audiences import AudienceName
from agent.campaign.fields import (
    Cents,
    Number,
    Section,
    Whole,
    listed,
)

TaskType = Literal["categorization", "data_collection"]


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
    audience: AudienceName | None = None
    items_per_hour: Number | None = Field(default=None, gt=0, le=1e9)
    at_reward: Cents | None = None
    at_bundle: Whole | None = Field(default=None, ge=1)
    elasticity: Number | None = Field(default=None, ge=0, le=10)
    ageing: Number | None = Field(default=None, ge=0, le=3)
    workers: Whole | None = Field(default=None, ge=1)
    arrivals: (
        Annotated[tuple[Annotated[Number, Field(ge=0, le=1e12)], ...], BeforeValidator(listed)] | None
    ) = None
    take: Take = "data_collection"
    items_per_visit: Number = Field(default=1.0, ge=1, le=10_000)
    run_lengths: tuple[Annotated[Whole, Field(ge=1)], ...] | None = Field(default=None, min_length=1)
    abandon_rate: Number = Field(default=0.02, ge=0, le=0.45)
    return_rate: Number = Field(default=0.03, ge=0, le=0.45)
    doubt: Literal["narrow", "usual", "wide"] | None = None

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

    @model_validator(mode="after")
    def _pace_has_its_pay(self) -> Self:
        if self.items_per_hour is not None and not self.at_reward:
            raise ValueError(
                'items_per_hour needs the pay that brings it. Add at_reward = "0.10", with your amount'
            )
        needs_pace = self.at_reward or self.at_bundle or (self.elasticity is not None and not self.audience)
        if self.items_per_hour is None and needs_pace:
            raise ValueError(
                "at_reward, at_bundle and elasticity go with a known pace. Add items_per_hour = 50, "
                "with your pace"
            )
        return self

    @property
    def is_from_2014(self) -> bool:
        """Whether part of the forecast is the paper's estimate for MTurk."""
        return self.items_per_hour is None and (self.arrivals is None or isinstance(self.take, str))

    @property
    def is_guess(self) -> bool:
        """Whether the forecast rests on a default, and not on the requester's own figures."""
        return self.audience is not None or self.is_from_2014
