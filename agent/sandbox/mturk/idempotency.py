"""Request tokens and the rate limit: the two ways in which a good call is turned away."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

from agent.sandbox.event_queue import DAY, Timeline
from agent.sandbox.mturk.errors import Json, Refusal, request_error
from agent.sandbox.mturk.ids import digest
from agent.sandbox.mturk.quirks import Switches


@dataclass(frozen=True, slots=True)
class _Use:
    at: float
    request_id: str
    hit_id: str | None


class Tokens:
    def __init__(self, timeline: Timeline, switches: Switches) -> None:
        self._timeline = timeline
        self._switches = switches
        self._uses: OrderedDict[tuple[str, str], _Use] = OrderedDict()

    def once(self, operation: str, params: Json, perform: Callable[[Json], Json]) -> Json:
        """Performs the call unless its token was used in the last 24 hours."""
        token = self._token(operation, params)
        if token is None:
            return perform(params)
        now = self._timeline.now
        while self._uses and next(iter(self._uses.values())).at + DAY <= now:
            self._uses.popitem(last=False)

        key = (operation if self._switches.tokens_per_operation else "", token)
        request_id = digest(operation, params)
        if key in self._uses:
            raise self._repeat(token, self._uses[key], request_id, operation)
        try:
            reply = perform(params)
        except Refusal:
            if self._switches.refusal_spends_token and "UniqueRequestToken" in params:
                self._uses[key] = _Use(now, request_id, None)
            raise
        self._uses[key] = _Use(now, request_id, reply.get("HIT", {}).get("HITId"))
        return reply

    def _token(self, operation: str, params: Json) -> str | None:
        # MTurk makes up a token of its own for a change of expiry.
        if operation == "UpdateExpirationForHIT" and (
            params["ExpireAt"] > self._timeline.now or self._switches.repeated_past_expiry_refused
        ):
            return f"{params['HITId']}-{round(params['ExpireAt'] * 1000)}"
        return params.get("UniqueRequestToken")

    def _repeat(self, token: str, first: _Use, request_id: str, operation: str) -> Refusal:
        if self._switches.token_checks_parameters and request_id != first.request_id:
            message = f'The token "{token}" was first used with different parameters.'
            return request_error("IdempotentParameterMismatch", message)
        if first.hit_id and operation.startswith("CreateHIT"):
            message = f'The HIT with ID "{first.hit_id}" already exists.'
            return request_error(self._switches.duplicate_hit_code, message)
        message = f'The idempotency token "{token}" has already been processed by request {first.request_id}.'
        return request_error(self._switches.duplicate_call_code, message)


class Throttle:
    """A bucket that holds one second's calls."""

    def __init__(self, timeline: Timeline, switches: Switches) -> None:
        self._timeline = timeline
        self._switches = switches
        self._size = self._level = max(1.0, switches.calls_per_second)
        self._filled = timeline.now

    def admit(self) -> None:
        rate, now = self._switches.calls_per_second, self._timeline.now
        if not rate:
            return
        self._level = min(self._size, self._level + (now - self._filled) * rate)
        self._filled = now
        # Epoch seconds round at a microsecond, which must not throttle a caller who keeps exact pace.
        if self._level + rate * 1e-6 < 1:
            raise Refusal("ThrottlingException", "Rate exceeded", status=self._switches.throttle_status)
        self._level -= 1
