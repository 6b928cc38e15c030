"""`[[question]]`: what is asked about each item, in place of a template."""

import re
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from agent.campaign.fields import Section, listed

_TAKEN = ("assignmentId", "hitId", "turkSubmitTo", "workerId", "taskAnswers", "blank")


def _texts(value: object) -> list[object]:
    return [str(each) if type(each) in (int, float) else each for each in listed(value)]


Texts = Annotated[tuple[str, ...], BeforeValidator(_texts)]


def numbers_of(choices: Sequence[str]) -> tuple[float, ...] | None:
    """The number that each choice begins with, as "1" and "5 (very good)" do. None unless all have one."""
    found = [
        re.match(r"[-+]?[0-9]{1,9}(\.[0-9]+)?(?!\w)", each.strip().replace("−", "-")) for each in choices
    ]
    numbers = tuple(float(each[0]) for each in found if each)
    return numbers if len(set(numbers)) == len(choices) else None


def scale_values(choices: Sequence[str]) -> tuple[float, ...]:
    """Where each choice lies on a scale: at its own number, or else at 1, 2, 3 and so on."""
    return numbers_of(choices) or tuple(map(float, range(1, len(choices) + 1)))


class Question(Section):
    name: str
    text: str = Field(min_length=1)
    kind: Literal["single", "multiple", "scale", "text", "comparison"] = "single"
    choices: Texts = Field(default=(), max_length=100)
    show: Texts = ()
    required: bool = True

    @property
    def options(self) -> tuple[str, ...]:
        """What can be chosen. In a comparison, the first two are the columns that are compared."""
        if self.kind == "comparison":
            return (*self.show[-2:], *self.choices)
        return self.choices or (("1", "2", "3", "4", "5") if self.kind == "scale" else ())

    @property
    def has_one_choice(self) -> bool:
        return self.kind in ("single", "scale", "comparison")

    @field_validator("name")
    @classmethod
    def _field_name(cls, value: str) -> str:
        if not re.fullmatch(r"[^\W\d][\w-]{0,63}", value) or value in _TAKEN:
            raise ValueError(f'{value!r} cannot name an answer. Write one word, like "feeling"')
        return value

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if self.kind == "text" and self.choices:
            raise ValueError('free text has no choices. Remove them, or write kind = "single"')
        if self.kind == "comparison" and len(self.show) < 2:
            raise ValueError('a comparison needs two columns. Name them: show = ["first", "second"]')
        if self.kind != "text" and len(self.options) < 2:
            raise ValueError('give at least two choices, like choices = ["Yes", "No"]')
        if len({each.strip().casefold() for each in self.options} - {""}) < len(self.options):
            raise ValueError("a choice is blank or given twice, whatever its case. Remove it")
        if self.kind == "multiple" and "|" in "".join(self.choices):
            raise ValueError("the choices that are ticked are joined with |, so none may hold it. Write /")
        return self
