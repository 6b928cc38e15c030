"""The Prolific emulator: a workspace behind the REST API, keeping time with a clock."""

import json
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import format_datetime
from fractions import Fraction
from typing import Any, Protocol

import httpx

from agent.clock import Clock, FastClock
from agent.sandbox.event_queue import Timeline
from agent.sandbox.prolific.operations import OPERATIONS, Json, route
from agent.sandbox.prolific.records import Refusal, Switches
from agent.sandbox.prolific.workspace import Workspace

_USUAL = Switches()


class Service(Protocol):
    @property
    def clock(self) -> Clock: ...

    @property
    def switches(self) -> Switches: ...

    def call(self, operation: str, params: Json) -> Any:
        """`params` holds the path's "id", and the query or body as "given"."""


class Emulator:
    def __init__(
        self,
        clock: Clock,
        *,
        balance_cents: int = 1_000_000,
        currency: str = "USD",
        fee: Fraction = Fraction(428, 1000),
        vat: Fraction = Fraction(0),
        switches: Switches = _USUAL,
    ) -> None:
        self.clock, self.switches = clock, switches
        self.calls: Counter[str] = Counter()
        timeline = Timeline(clock.now().timestamp())
        self._workspace = Workspace(
            timeline, balance_cents=balance_cents, currency=currency, fee=fee, vat=vat, switches=switches
        )
        self._lock, self._catching_up = threading.RLock(), False

    @contextmanager
    def workspace(self) -> Iterator[Workspace]:
        """Up to date, and locked for the length of the block."""
        with self._lock:
            # A simulated participant's arrival makes the task server call back, at that event's own time.
            if self._catching_up:
                yield self._workspace
                return
            self._catching_up = True
            try:
                self._workspace.timeline.run_until(self.clock.now().timestamp())
            finally:
                self._catching_up = False
            yield self._workspace

    def now(self) -> datetime:
        """The time of the event that is running, if one is."""
        with self.workspace() as workspace:
            return datetime.fromtimestamp(workspace.timeline.now, UTC)

    def call(self, operation: str, params: Json) -> Any:
        with self.workspace() as workspace:
            self.calls[operation] += 1
            try:
                return OPERATIONS[operation].answer(workspace, params.get("id", ""), params.get("given", {}))
            except (KeyError, TypeError, ValueError, AttributeError) as error:
                raise Refusal(f"The request is malformed: {error}.") from None

    def deposit(self, cents: int) -> None:
        with self.workspace() as workspace:
            workspace.balance_cents += cents


def respond(service: Service, request: httpx.Request) -> httpx.Response:
    """Any token is taken, but there must be one."""
    try:
        if not request.headers.get("authorization", "").startswith("Token "):
            raise Refusal("Authentication credentials were not provided.", 401)
        operation, path_id = route(request.method, request.url.path)
        status = OPERATIONS[operation].status
        body = service.call(operation, {"id": path_id, "given": _given(request)})
    except Refusal as refusal:
        status, body = refusal.status, _error(refusal, service.switches.error_shape)
    headers = {"date": format_datetime(service.clock.now(), usegmt=True), "content-type": "application/json"}
    if isinstance(service.clock, FastClock):
        headers[FastClock.HEADER] = service.clock.to_header()
    return httpx.Response(status, content="" if status == 204 else json.dumps(body), headers=headers)


def transport(service: Service) -> httpx.BaseTransport:
    """Lets an httpx client talk to the emulator with no socket between them."""
    return httpx.MockTransport(lambda request: respond(service, request))


def _given(request: httpx.Request) -> Json:
    try:
        given = json.loads(request.content) if request.content else dict(request.url.params)
    except (ValueError, RecursionError):
        given = None
    if not isinstance(given, dict):
        raise Refusal("The body must be a JSON object.")
    return given


def _error(refusal: Refusal, shape: str) -> Json:
    title = httpx.codes.get_reason_phrase(refusal.status)
    if shape == "message":
        return {"message": title, "detail": refusal.detail}
    error = {"status": refusal.status, "error_code": 140000, "title": title, "detail": refusal.detail}
    return {"error": error} if shape == "wrapped" else error
