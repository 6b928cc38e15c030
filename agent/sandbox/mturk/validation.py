"""Checks a request against the API's model. boto3 leaves maximums, patterns and enums to the server."""

import re
from functools import cache
from typing import Any

from botocore.loaders import Loader

from agent.sandbox.mturk.errors import Json, Refusal

_TYPES: dict[str, tuple[type, ...]] = {
    "structure": (dict,),
    "list": (list,),
    "string": (str,),
    "boolean": (bool,),
    "integer": (int,),
    "long": (int,),
    "timestamp": (int, float),
}
_SURROGATE = re.compile("[\ud800-\udfff]")


@cache
def _model() -> Json:
    return dict(Loader().load_service_model("mturk", "service-2"))


def checked(operation: str, params: Json) -> Json:
    """A copy of the request without nulls and unknown keys."""
    request: Json = _check(_model()["operations"][operation]["input"]["shape"], params, operation)
    return request


def _check(shape_name: str, value: Any, name: str) -> Any:
    shape = _model()["shapes"][shape_name]
    kind = shape["type"]
    if type(value) not in _TYPES[kind]:
        raise Refusal("SerializationException", f"{name} must be of type {kind}.")
    if kind == "structure":
        for member in shape.get("required", ()):
            if value.get(member) is None:
                raise _broken(member, "null", "not be null")
        return {
            member: _check(its["shape"], value[member], member)
            for member, its in shape["members"].items()
            if value.get(member) is not None
        }
    if kind == "list":
        return [_check(shape["member"]["shape"], each, name) for each in value]
    if kind == "string" and not value.isascii() and _SURROGATE.search(value):
        raise Refusal("SerializationException", f"{name} is not valid Unicode.")

    measure, size = ("length", len(value)) if kind == "string" else ("value", value)
    low, high = shape.get("min", -(2**63)), shape.get("max", 2**63)
    if not low <= size <= high:
        bound = f"greater than or equal to {low}" if size < low else f"less than or equal to {high}"
        raise _broken(name, value, f"have {measure} {bound}")
    if "pattern" in shape and not re.fullmatch(shape["pattern"], value):
        raise _broken(name, value, f"satisfy regular expression pattern: {shape['pattern']}")
    if "enum" in shape and value not in shape["enum"]:
        raise _broken(name, value, f"satisfy enum value set: [{', '.join(shape['enum'])}]")
    return value


def _broken(name: str, value: object, rule: str) -> Refusal:
    return Refusal(
        "ValidationException",
        f"1 validation error detected: Value '{str(value)[:300]}' at '{name}' "
        f"failed to satisfy constraint: Member must {rule}",
    )
