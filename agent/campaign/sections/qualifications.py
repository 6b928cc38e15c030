"""`[qualifications]`: who may do the work, on MTurk."""

import re
from typing import Self

from pydantic import Field, field_validator, model_validator

from agent.campaign.fields import (
    Cents,
    Section,
    Whole,
    Words,
)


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
