"""`[work]`: one kind of work."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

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
from agent.files.items import ItemsFormat

ColumnKind = Literal["text", "html", "json", "escaped"]


class Work(Section):
    name: Name | None = None
    items: str | None = None
    count: Whole | None = Field(default=None, ge=1)
    url: str | None = None
    participants: Whole | None = Field(default=None, ge=1, le=100_000)
    completion_code: str | None = None
    encoding: Encoding | None = None
    format: ItemsFormat | None = None
    quoted: bool | None = None
    template: str | None = None
    columns: dict[str, ColumnKind] = Field(default_factory=dict)
    consent: str | None = None
    instructions: str | None = None
    practice: str | None = None
    title: str | None = None
    description: str | None = None
    keywords: Words = ()
    seconds_per_item: Number = Field(gt=0, le=86_400)
    intro_seconds: Number = Field(default=0.0, ge=0, le=3600)
    time_allowed: Period | None = None
    answers_per_item: Whole = Field(default=1, ge=1, le=1_000_000)
    shuffle: bool = False
    review: Literal["automatic", "manual"] = "automatic"
    pricing: Levers | None = None
    market: MarketSettings | None = None

    @property
    def is_survey(self) -> bool:
        """It is done at the requester's own address, once by each person."""
        return self.url is not None

    def seconds_for(self, bundle: int) -> float:
        """A sitting of so many items, with its consent and instructions."""
        return self.intro_seconds + self.seconds_per_item * bundle

    @field_validator("url")
    @classmethod
    def _address(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"https?://[^\s/?#@]+([/?#]\S*)?", value):
            raise ValueError('write the whole link to the survey, like "https://example.org/survey"')
        return value

    @field_validator("completion_code")
    @classmethod
    def _code(cls, value: str | None) -> str | None:
        if value is not None and not re.fullmatch(r"[A-Za-z0-9_-]{4,64}", value):
            raise ValueError('write 4 to 64 plain letters and digits, like "C7K2M9QX"')
        return value

    def _check_survey(self) -> None:
        needed = ("url", "participants", "title", "description")
        if lacking := [key for key in needed if not str(getattr(self, key) or "").strip()]:
            raise ValueError(
                f"a survey needs a url, participants, a title and a description. Add {' and '.join(lacking)}"
            )
        own = ("items", "count", "template", "columns", "consent", "instructions", "practice", "shuffle")
        if extra := [key for key in own if getattr(self, key)]:
            raise ValueError(f"a survey's questions are at its url. Remove {' and '.join(extra)}")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.url or self.participants or self.completion_code:
            self._check_survey()
        elif (self.items is None) == (self.count is None):
            raise ValueError(
                'give either items = "items.csv" or, only to plan or simulate, count = 200. '
                "For a survey, give url and participants"
            )
        lacking = [key for key in ("title", "description") if not (getattr(self, key) or "").strip()]
        if self.items is not None and lacking:
            raise ValueError(f"workers need a title and a description. Add {' and '.join(lacking)}")
        return self
