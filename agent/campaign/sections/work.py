"""`[work]`: one kind of work."""

from typing import Literal, Self

from pydantic import Field, model_validator

from agent.campaign.fields import (
    Encoding,
    Name,
    Number,
    Period,
    Section,
    Whole,
    Words,
)
from agent.campaign.sections.market import MarketSettings
from agent.campaign.sections.pricing import Levers

ColumnKind = Literal["text", "html", "json"]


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
