"""The kinds of value that a campaign file holds. Each is stored in a form that it reads back."""

import codecs
import re
from collections.abc import Callable
from datetime import UTC, date, datetime, timedelta
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from agent.units import format_amount, parse_cents, parse_duration

MAX_LEVER_VALUES = 10_000


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _words_in_any_case(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        words = {name: _choices(field.annotation) for name, field in cls.model_fields.items()}
        return {
            key: words.get(key, {}).get(value.strip().casefold(), value) if isinstance(value, str) else value
            for key, value in data.items()
        }


def _choices(annotation: Any) -> dict[str, str]:
    if get_origin(annotation) is Literal:
        return {word.casefold(): word for word in get_args(annotation) if isinstance(word, str)}
    return {key: word for inner in get_args(annotation) for key, word in _choices(inner).items()}


def _unquoted(value: object) -> object:
    """A number in quotes. One with a comma could mean two things, so it is left to be refused."""
    if isinstance(value, str) and re.fullmatch(r"\s*-?[0-9]{1,18}(\.[0-9]+)?\s*", value):
        return float(value) if "." in value else int(value)
    return value


def _seconds(duration: timedelta) -> str:
    return f"{duration.total_seconds():f}s"


def _positive(duration: timedelta) -> timedelta:
    if duration < timedelta(milliseconds=10):
        raise ValueError('it must be longer than that. Write a duration like "20m"')
    return duration


def _deadline(value: object) -> timedelta | datetime:
    if isinstance(value, str) and re.match(r"\s*[0-9]{4}-", value):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise ValueError(f'{value!r} is not a time. Write it like "2027-01-15T17:00:00Z"') from None
    if isinstance(value, datetime) and value.tzinfo:
        return value.astimezone(UTC)
    if isinstance(value, date):
        raise ValueError(f'{value} has no time zone. Write it like "{value:%Y-%m-%d}T17:00:00-05:00"')
    try:
        return _positive(parse_duration(value))
    except ValueError as error:
        raise ValueError(f'{error}. A deadline can also be a time: "2027-01-15T17:00:00-05:00"') from None


def _bundle(value: object) -> int:
    value = _unquoted(value)
    if type(value) is not int or not 1 <= value <= 1000:
        raise ValueError(f"{value!r} is not a number of items. Write a whole number from 1 to 1000")
    return value


def _lever(parse: Callable[[object], int]) -> Callable[[object], tuple[int, ...]]:
    """Reads one value, a list, or { min, max } with an optional step."""

    def read(value: object) -> tuple[int, ...]:
        if not isinstance(value, dict):
            values = {parse(each) for each in (value if isinstance(value, list) else [value])}
            if not values:
                raise ValueError("the list is empty. Give at least one value")
            return tuple(sorted(values))
        if not {"min", "max"} <= set(value) <= {"min", "max", "step"}:
            raise ValueError(
                f"a range has the keys min, max and perhaps step, not {', '.join(value) or 'none'}"
            )
        low, high = parse(value["min"]), parse(value["max"])
        step = parse(value["step"]) if "step" in value else 1
        if low > high or step == 0:
            raise ValueError("a range needs a min that is at most its max, and a step above 0")
        if (high - low) // step >= MAX_LEVER_VALUES:
            raise ValueError(f"the range has over {MAX_LEVER_VALUES:,} values. Narrow it, or add a step")
        return tuple(range(low, high + 1, step))

    return read


def _words(value: object) -> object:
    return [word.strip() for word in value.split(",") if word.strip()] if isinstance(value, str) else value


def _name(value: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", value):
        raise ValueError(
            f'{value!r} will not do. Use up to 64 plain letters, digits and dashes: "photo-pairs"'
        )
    return value


def parse_encoding(value: str) -> str:
    try:
        b"a".decode(value, "ignore")
    except LookupError:
        raise ValueError(f'{value!r} is not an encoding. Write one like "cp1252" or "shift_jis"') from None
    return codecs.lookup(value).name


def listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Cents = Annotated[int, PlainValidator(parse_cents), PlainSerializer(format_amount)]
Duration = Annotated[timedelta, PlainValidator(parse_duration), PlainSerializer(_seconds)]
Period = Annotated[Duration, AfterValidator(_positive)]
Deadline = Annotated[
    timedelta | datetime,
    PlainValidator(_deadline),
    PlainSerializer(lambda value: _seconds(value) if isinstance(value, timedelta) else value.isoformat()),
]
CentsLever = Annotated[
    tuple[int, ...],
    PlainValidator(_lever(parse_cents)),
    PlainSerializer(lambda values: [format_amount(cents) for cents in values]),
]
BundleLever = Annotated[tuple[int, ...], PlainValidator(_lever(_bundle)), PlainSerializer(list)]
Words = Annotated[tuple[str, ...], BeforeValidator(_words)]
Name = Annotated[str, AfterValidator(_name)]
Encoding = Annotated[str, AfterValidator(parse_encoding)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_unquoted)]
Number = Annotated[float, Field(strict=True), BeforeValidator(_unquoted)]
