"""MTurk's HTTP protocol, for every way of reaching the emulator."""

import json
import uuid
import zlib
from email.utils import format_datetime
from typing import NamedTuple, Protocol

from agent.clock import Clock, FastClock
from agent.sandbox.mturk.errors import Json, Refusal

_SERVICE = "MTurkRequesterServiceV20170117."


class Service(Protocol):
    """An emulator, or anything that wraps one to record its calls or to inject faults."""

    @property
    def clock(self) -> Clock: ...

    def call(self, operation: str, params: Json, /) -> Json: ...


class Reply(NamedTuple):
    status: int
    headers: dict[str, str]
    body: bytes


def clock_headers(clock: Clock) -> dict[str, str]:
    headers = {"date": format_datetime(clock.now(), usegmt=True)}
    if isinstance(clock, FastClock):
        headers[FastClock.HEADER] = clock.to_header()
    return headers


def respond(service: Service, target: str, body: bytes) -> Reply:
    """The answer to a POST whose `X-Amz-Target` is `target`."""
    try:
        if not target.startswith(_SERVICE):
            raise Refusal("UnknownOperationException", f"X-Amz-Target must start with {_SERVICE}")
        status, reply = 200, service.call(target.removeprefix(_SERVICE), _parse(body))
    except Refusal as refusal:
        status, reply = refusal.status, refusal.body()
    request_id = uuid.uuid5(uuid.NAMESPACE_URL, f"{target} {service.clock.now()} {zlib.crc32(body)}")
    headers = {"content-type": "application/x-amz-json-1.1", "x-amzn-requestid": str(request_id)}
    return Reply(status, headers | clock_headers(service.clock), json.dumps(reply).encode())


def _parse(body: bytes) -> Json:
    try:
        params = json.loads(body or b"{}")
    except (ValueError, RecursionError):
        params = None
    if not isinstance(params, dict):
        raise Refusal("SerializationException", "The body must be a JSON object.")
    return params
