"""Makes calls to Prolific, and turns whatever goes wrong into the interface's errors."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from agent.clock import Clock
from agent.errors import BadInput
from agent.marketplaces.calls import attempts, correct_clock, needs_correcting
from agent.marketplaces.interface import Busy, MarketplaceError, OutOfFunds, Refused, Unavailable
from agent.marketplaces.prolific.schemas import Page, Row
from agent.marketplaces.rate_limit import RateLimiter
from agent.net.addresses import is_loopback

TOKEN = "PROLIFIC_API_TOKEN"
_FIX = f"Make a token in Prolific's web app, under API tokens, and set {TOKEN} to it."
_PAUSES = [timedelta(seconds=0.5 * 2**n) for n in range(4)]
_PAGE_SIZE = 100

Reply = TypeVar("Reply", bound=BaseModel)


class NotFound(Refused):
    pass


class Throttled(Busy):
    pass


class Unreached(Unavailable):
    """No connection was made, so nothing was sent."""


def make_client(url: str, transport: httpx.BaseTransport | None = None) -> httpx.Client:
    """httpx repeats no request by itself, which a bonus relies on."""
    # A sandbox takes any token, so it is never shown the real one.
    token = "sandbox" if is_loopback(url) else os.environ.get(TOKEN, "").strip()
    if not re.fullmatch(r"[!-~]+", token):
        raise BadInput(f"{TOKEN} {'holds characters that no token has' if token else 'is not set'}. {_FIX}")
    return httpx.Client(
        base_url=f"{url.rstrip('/')}/api/v1/",
        headers={"Authorization": f"Token {token}"},
        timeout=httpx.Timeout(30, connect=10),
        transport=transport,
        trust_env=not is_loopback(url),
    )


@dataclass
class Api:
    client: httpx.Client
    clock: Clock
    limiter: RateLimiter | None = None
    patient: bool = True
    """Whether to wait and try again when throttled."""

    def check_time(self) -> None:
        """Makes sure that a recent reply vouches for the clock, since doubts are reckoned by it."""
        if needs_correcting(self.clock):
            self.send("GET", "users/me/")

    def send(
        self, method: str, path: str, body: dict[str, Any] | None = None, send_by: datetime | None = None
    ) -> httpx.Response:
        """One call, with `body` as the query of a GET. Only a throttled one is tried again."""
        given: dict[str, Any] = {"params" if method == "GET" else "json": body}
        for _ in attempts(self.clock, self.limiter, send_by, _PAUSES if self.patient else ()):
            try:
                response = self.client.request(method, path, **given)
            except (httpx.ConnectError, httpx.ConnectTimeout, httpx.PoolTimeout) as error:
                raise Unreached(self._silence(type(error).__name__)) from None
            except httpx.HTTPError as error:
                raise Unavailable(self._silence(type(error).__name__)) from None
            correct_clock(self.clock, response.headers)
            if response.is_success:
                return response
            if response.status_code != 429:
                raise self._translated(response)
        raise Throttled("Prolific is throttling calls. They will be tried again.")

    def call(
        self,
        shape: type[Reply],
        method: str,
        path: str,
        body: dict[str, Any] | None = None,
        send_by: datetime | None = None,
    ) -> Reply:
        try:
            return shape.model_validate_json(self.send(method, path, body, send_by).content)
        except ValidationError as error:
            raise Unavailable(
                self._silence(f"its reply to {method} {path} was not understood: {_fault_in(error)}")
            ) from None

    def pages(self, shape: type[Page[Row]], path: str, **query: str) -> Iterator[list[Row]]:
        """The link to the next page says only that there is one: the token goes to no address in a reply.

        The last page sometimes has such a link too. What follows it is then a 404, or the same page again.
        """
        before: list[Row] = []
        for number in count(1):
            try:
                page = self.call(shape, "GET", path, query | {"page": number, "page_size": _PAGE_SIZE})
            except NotFound:
                if number == 1:
                    raise
                return
            if page.results == before:
                return
            yield (before := page.results)
            if not (page.results and page.next):
                return

    def _silence(self, cause: str) -> str:
        url = str(self.client.base_url).removesuffix("/api/v1/")
        hint = " Is `finishthem sandbox --marketplace prolific` running there?" if is_loopback(url) else ""
        return f"{url} did not answer as Prolific does ({cause}).{hint}"

    def _translated(self, response: httpx.Response) -> MarketplaceError:
        status = response.status_code
        if status == 401:
            return Busy(f"Prolific refused the token. {_FIX}")
        if status == 408 or not response.is_client_error:
            return Unavailable(self._silence(f"HTTP {status}"))
        detail = _detail(response).replace(self.client.headers["authorization"].partition(" ")[2], "[token]")
        # The wording and the code of this refusal are not published.
        if status == 402 or re.search(r"\bfunds\b|insufficient|enough (money|balance)|top.up", detail, re.I):
            return OutOfFunds(
                "The Prolific workspace has too little money. Top it up, and the work will go on."
            )
        return (NotFound if status == 404 else Refused)(f"Prolific refused: {detail[:500]}")


def _fault_in(error: ValidationError) -> str:
    """Names the field. The reply's own values are left out, as they could be anything."""
    fault = error.errors()[0]
    field = ".".join(map(str, fault["loc"]))
    if fault["type"] == "missing":
        return f"the field {field} is missing"
    return f"the field {field} is not as expected" if field else "the body is not the JSON that was expected"


def _detail(response: httpx.Response) -> str:
    """Errors come wrapped, bare or as a message, and their detail as text, a list or a map of fields."""

    def words(detail: Any) -> str:
        if isinstance(detail, dict):
            return " ".join(f"{name}: {words(each)}" for name, each in detail.items())
        return " ".join(map(words, detail)) if isinstance(detail, list) else str(detail)

    with suppress(ValueError, AttributeError):
        body = response.json()
        error = body["error"] if isinstance(body.get("error"), dict) else body
        if said := error.get("detail") or error.get("message") or error.get("title"):
            return "".join(filter(str.isprintable, " ".join(words(said).split())))
    return f"HTTP {response.status_code}."
