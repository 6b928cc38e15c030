"""Runs one task server for each address, for as long as any campaign in this process needs it."""

import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from ssl import SSLContext

import httpx

from agent.errors import BadInput, FinishThemError
from agent.marketplaces.prolific.task_server.app import Hosted, make_app
from agent.marketplaces.prolific.task_server.rate_limits import MAX_CONNECTIONS
from agent.net.addresses import is_loopback
from agent.net.serving import ListenError, Server
from agent.net.tunnel import SKIP_WARNING, Tunnel

_PING_SECONDS, _PINGS = 5, 2
_STALL_SECONDS = 2.0


class CannotListen(BadInput):
    pass


class Unreachable(FinishThemError):
    """The public address does not lead to the task server."""


@cache
def _trusted() -> SSLContext:
    return httpx.create_ssl_context()


def ping(url: str, greeting: str) -> None:
    """Raises `Unreachable` unless a task server answers at the address, and its greeting begins so."""
    problem = ""
    for _ in range(_PINGS):
        try:
            reply = httpx.get(
                f"{url}/ping",
                headers=SKIP_WARNING,
                timeout=_PING_SECONDS,
                verify=_trusted(),
                trust_env=not is_loopback(url),
            )
        except httpx.HTTPError as error:
            problem = f"it gives no answer ({error or type(error).__name__})"
        else:
            if reply.text.startswith(greeting):
                return
            problem = f"something else answers (HTTP {reply.status_code})"
    raise Unreachable(f"{url} should lead to the task server, but {problem}.")


class Site:
    """A task server, and the tunnel to it if a campaign wants one."""

    def __init__(self, address: str) -> None:
        self.campaigns: dict[str, Hosted] = {}
        self.users = self._stalls = 0
        host, _, port = address.rpartition(":")
        self._open, app = ExitStack(), make_app(self.campaigns)
        self._state = app.state
        self._tunnel, self._tunnelling = Tunnel(address), threading.Lock()
        self._awake_at = time.time()
        server = Server(app, self._note_awake, limit_concurrency=MAX_CONNECTIONS, timeout_graceful_shutdown=5)
        try:
            self._open.enter_context(server.in_thread(int(port), host))
        except ListenError as error:
            raise CannotListen(
                f"marketplace.listen: Cannot listen on {address}: {error.reason}. "
                "Free that port, or choose another."
            ) from None
        self._open.callback(self._tunnel.close)

    def interruptions(self) -> int:
        """How often this process has stood still, as in a sleep, or the database has failed a participant."""
        self._note_awake()
        return self._stalls + int(self._state.failures)

    def _note_awake(self) -> None:
        """The wall clock goes on through a sleep, where a monotonic one may not."""
        before, self._awake_at = self._awake_at, time.time()
        self._stalls += self._awake_at - before > _STALL_SECONDS

    def confirm(self, url: str) -> None:
        ping(url, self._state.greeting)

    def tunnel(self, wanted_url: str | None, *, confirmed: bool) -> str:
        """The tunnel's address. A tunnel that has died is opened again, perhaps at a new address."""
        with self._tunnelling:
            if (url := self._tunnel.url) and not (confirmed and self._is_dead(url)):
                return url
            url = self._tunnel.open(wanted_url)
            if confirmed:
                self.confirm(url)
            return url

    def _is_dead(self, url: str) -> bool:
        try:
            self.confirm(url)
        except Unreachable:
            return True
        return False

    def stop(self) -> None:
        self._open.close()


_servers: dict[str, Site] = {}
_changing = threading.Lock()


@contextmanager
def listening(address: str) -> Iterator[Site]:
    """`address` is a host and a port."""
    with _changing:
        server = _servers[address] = _servers.get(address) or Site(address)
        server.users += 1
    try:
        yield server
    finally:
        with _changing:
            server.users -= 1
            if not server.users:
                _servers.pop(address).stop()


@contextmanager
def hosting(address: str, campaign_key: str, hosted: Hosted) -> Iterator[Site]:
    with listening(address) as server:
        server.campaigns[campaign_key] = hosted
        try:
            yield server
        finally:
            if server.campaigns.get(campaign_key) is hosted:
                del server.campaigns[campaign_key]
