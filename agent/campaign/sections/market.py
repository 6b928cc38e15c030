"""`[market]`: the forecast."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Discriminator, Field, Tag, field_validator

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
