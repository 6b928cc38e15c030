"""The errors that MTurk answers with."""

from typing import Any

Json = dict[str, Any]


class Refusal(Exception):
    """`kind` is the wire's `__type`, and `code` its `TurkErrorCode`, which only some kinds carry."""

    def __init__(self, kind: str, message: str, code: str | None = None, status: int = 400) -> None:
        super().__init__(kind, message, code, status)
        self.kind, self.message, self.code, self.status = kind, message, code, status

    def __str__(self) -> str:
        return f"{self.code or self.kind}: {self.message}"

    def body(self) -> Json:
        return {"__type": self.kind, "Message": self.message} | (
            {"TurkErrorCode": self.code} if self.code else {}
        )


def request_error(code: str, message: str) -> Refusal:
    return Refusal("RequestError", message, f"AWS.MechanicalTurk.{code}")


def does_not_exist(noun: str, id_: str) -> Refusal:
    code = "HIT" if noun == "Hit" else noun
    return request_error(f"{code}DoesNotExist", f"{noun} {id_} does not exist.")


def bad_value(name: str, value: object, why: str = "") -> Refusal:
    message = f'The value "{str(value)[:80]}" is not valid for the parameter {name}. {why}'
    return Refusal("ParameterValidationError", message.strip())


def within(params: Json, name: str, low: int, high: int, default: int = 0) -> int:
    value: int = params.get(name, default)
    if not low <= value <= high:
        raise bad_value(name, value, f"It must be from {low} to {high}.")
    return value
