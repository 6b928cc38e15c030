"""Turns pydantic's findings into sentences that name the file, the key and the fix."""

import typing
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from agent.errors import BadInput
from agent.units import closest

Model = TypeVar("Model", bound=BaseModel)

_MAX_SHOWN = 10
_EXAMPLES = {
    "name": 'name = "photo-pairs" at the top',
    "work": "a [work] section",
    "goal": 'a [goal] section with deadline = "24h"',
    "limits": "a [limits] section with max_spend and min_hourly_wage",
    "max_spend": 'max_spend = "60.00", the most that may be spent',
    "min_hourly_wage": 'min_hourly_wage = "7.25", or "0.00" for no floor',
    "seconds_per_item": "seconds_per_item = 30, the time that one item takes a worker",
}
_WANTED = {
    "model_type": "a section or a { table }",
    "dict_type": "a { table }",
    "tuple_type": "a [list]",
    "int_type": "a whole number, with no quotes",
    "float_type": "a number, with no quotes",
    "string_type": "text in quotes",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def checked(model: type[Model], data: dict[str, Any], path: Path) -> Model:
    try:
        return model.model_validate(data)
    except ValidationError as error:
        fixes = [(problem, _fix(problem, model)) for problem in error.errors()]
        # A key that was misspelt is not missing as well.
        meant = {(*problem["loc"][:-1], fix.rpartition(" Did you mean ")[2][:-1]) for problem, fix in fixes}
        lines = [
            f"{path}: {_place(problem, data)}{fix}"
            for problem, fix in fixes
            if not (problem["type"] == "missing" and problem["loc"] in meant)
        ]
        lines = [line if line.endswith("?") else f"{line}." for line in lines]
        raise BadInput("\n".join(list(dict.fromkeys(lines))[:_MAX_SHOWN])) from None


def _place(problem: ErrorDetails, data: Any) -> str:
    place = ""
    for step in problem["loc"]:
        if isinstance(step, int):
            # A lone value that was read as a list of one has no position in the file.
            if isinstance(data, list):
                place, data = f"{place}[{step + 1}]", data[step]
        elif not step.startswith("<"):
            place, data = f"{place}.{step}", data.get(step) if isinstance(data, dict) else None
    return f"{place[1:]}: " if place else ""


def _fix(problem: ErrorDetails, model: type[BaseModel]) -> str:
    kind, value = problem["type"], problem["input"]
    key = str(problem["loc"][-1]) if problem["loc"] else ""
    if kind == "value_error":
        return str(problem["ctx"]["error"])
    if kind == "missing":
        return f"it is missing. Add {_EXAMPLES.get(key, 'it') if len(problem['loc']) < 4 else 'it'}"
    if kind == "extra_forbidden":
        return f"unknown key. {_meant(key, problem['loc'][:-1], model)}"
    if kind == "unknown_kind":
        return f'kind = "{value["kind"]}" will not do. Write "mturk", "prolific" or "turkle"'
    if (
        kind in ("less_than", "less_than_equal")
        and problem["ctx"].get("lt", problem["ctx"].get("le", 2)) <= 1 < value < 100
    ):
        return f"{value!r} will not do. It is a share, not a percentage: write {value / 100:g}"
    wanted = _WANTED.get(kind) or problem["msg"].removeprefix("Input should be ")
    shown = repr(value) if len(repr(value)) < 60 else "this"
    return f"{shown} will not do. " + (wanted if " should " in wanted else f"It must be {wanted}")


def _meant(key: str, where: tuple[int | str, ...], model: type[BaseModel]) -> str:
    sections = [model]
    for step in where:
        if isinstance(step, str) and step.startswith("<"):
            sections = [each for each in sections if _is_of_kind(each, step.strip("<>"))]
        elif isinstance(step, str):
            sections = [
                inner
                for section in sections
                if step in section.model_fields
                for inner in _sections_in(section.model_fields[step].annotation)
            ]
    known = [name for section in sections for name in section.model_fields]
    for name, field in model.model_fields.items():
        owners = [section for section in _sections_in(field.annotation) if key in section.model_fields]
        if owners and where[:1] == (name,) and "kind" in owners[0].model_fields:
            return f'It is only for kind = "{owners[0].model_fields["kind"].default}". Remove it'
        if owners:
            return f"Move it under [{name}]"
    if key in model.model_fields:
        return "Move it to the top of the file, above every [section]"
    if guess := closest(key, known):
        return f"Did you mean {guess}?"
    return f"The keys here are {', '.join(known)}"


def _is_of_kind(section: type[BaseModel], kind: str) -> bool:
    return "kind" not in section.model_fields or section.model_fields["kind"].default == kind


def _sections_in(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [section for inner in typing.get_args(annotation) for section in _sections_in(inner)]
