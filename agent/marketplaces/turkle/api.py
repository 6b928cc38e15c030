"""Makes calls to Turkle's REST API, and turns whatever goes wrong into the interface's errors."""

import gzip
import http.client
import json
import ssl
import urllib.request
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from itertools import count
from typing import Any

import httpx

from agent.marketplaces.calls import reply_date, wait_to_send
from agent.marketplaces.interface import Busy, Refused, Unavailable
from agent.marketplaces.rate_limit import RateLimiter
from agent.marketplaces.turkle.clock import ServerClock
from agent.net.addresses import is_loopback

Record = dict[str, Any]

TOKEN_FIX = "Set TURKLE_TOKEN to what `django-admin drf_create_token USER` prints for a staff user."
_SECONDS = 60


class Missing(Refused):
    """Turkle itself says that there is no such thing."""


@dataclass(frozen=True)
class Reply:
    status: int
    headers: httpx.Headers
    body: bytes


@cache
def _certificates() -> ssl.SSLContext:
    return httpx.create_ssl_context()


@cache
def _client(direct: bool) -> httpx.Client:
    timeout = httpx.Timeout(_SECONDS, connect=10)
    # A connection that the server has since closed would put a call that adds tasks in doubt.
    limits = httpx.Limits(max_keepalive_connections=0)
    return httpx.Client(verify=_certificates(), trust_env=not direct, timeout=timeout, limits=limits)


class Api:
    def __init__(self, url: str, token: str, clock: ServerClock, limiter: RateLimiter | None = None) -> None:
        self.url, self.clock = url.rstrip("/").removesuffix("/api"), clock
        self._headers = {"Authorization": f"Token {token}", "Accept-Encoding": "gzip"}
        self._limiter = limiter

    def call(self, method: str, path: str, send_by: datetime | None = None, **fields: Any) -> Record:
        reply = self.reply(method, path, fields or None, send_by)
        if (record := _record(reply)) is None:
            raise self.silent("its reply is not JSON")
        return record

    def rows(self, path: str) -> Iterator[Record]:
        # The link to the next page can name the wrong scheme or host behind a proxy.
        for number in count(1):
            page = self.call("GET", f"{path}?page={number}")
            if "results" not in page:
                raise self.silent("a list is not in pages")
            yield from page["results"]
            if not page.get("next"):
                return

    def table(self, path: str) -> str:
        """As much of a CSV as arrives."""
        return self.reply("GET", path, whole=True).body.decode(errors="replace")

    def reply(
        self,
        method: str,
        path: str,
        fields: Record | None = None,
        send_by: datetime | None = None,
        *,
        whole: bool = False,
    ) -> Reply:
        wait_to_send(self.clock, self._limiter, send_by)
        asked_at = self.clock.local.now()
        try:
            reply = self.send(method, path, fields, whole=whole)
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            raise Busy(f"{self.url} cannot be reached ({error}). Is Turkle running there?") from None
        except (httpx.HTTPError, http.client.HTTPException, OSError, EOFError, zlib.error) as error:
            raise self.silent(type(error).__name__) from None
        if date := reply_date(reply.headers):
            self.clock.correct(date, asked_at)
        if reply.status not in (200, 201):
            raise self._translated(reply)
        return reply

    def send(self, method: str, path: str, fields: Record | None, *, whole: bool) -> Reply:
        url = f"{self.url}/api/{path}"
        if whole:
            return self._read_to_the_end(url)
        got = _client(is_loopback(url)).request(method, url, json=fields, headers=self._headers)
        return Reply(got.status_code, got.headers, got.content)

    def _read_to_the_end(self, url: str) -> Reply:
        """Turkle declares a CSV's length in characters, and httpx would stop after that many bytes."""
        # With no handler for redirects, the token goes nowhere else.
        opener = urllib.request.OpenerDirector()
        opener.add_handler(urllib.request.ProxyHandler({} if is_loopback(url) else None))
        opener.add_handler(urllib.request.HTTPHandler())
        opener.add_handler(urllib.request.HTTPSHandler(context=_certificates()))
        with opener.open(urllib.request.Request(url, headers=self._headers), timeout=_SECONDS) as got:
            # urllib has asked for the connection to be closed after this reply.
            got.length = None
            body, headers = got.read(), httpx.Headers(got.getheaders(), encoding="latin-1")
        packed = headers.get("content-encoding") == "gzip"
        return Reply(got.status, headers, gzip.decompress(body) if packed else body)

    def silent(self, cause: str) -> Unavailable:
        return Unavailable(f"{self.url} did not answer as Turkle does ({cause}).")

    def _translated(self, reply: Reply) -> Exception:
        said = _record(reply)
        if reply.status in (401, 403):
            return Busy(f"Turkle refused the token. {TOKEN_FIX}")
        if reply.status == 429:
            return Busy("Turkle is throttling calls. They will be tried again.")
        if reply.status == 413:
            return Refused("The server in front of Turkle refused a request as too large. Raise its limit.")
        if reply.status == 404 and said and "detail" in said:
            return Missing(f"Turkle says: {said['detail']}")
        if reply.status == 400 and said:
            return Refused(f"Turkle refused: {json.dumps(said)[:500]}")
        if reply.status < 500:
            return self.silent(f"status {reply.status}; marketplace.endpoint must be its home page's address")
        return self.silent(f"status {reply.status}")


def _record(reply: Reply) -> Record | None:
    with suppress(ValueError):
        if isinstance(value := json.loads(reply.body), dict):
            return value
    return None
