"""Runs one task server for each address, for as long as any campaign in this process needs it."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from agent.errors import BadInput
from agent.marketplaces.prolific.task_server.app import Hosted, make_app
from agent.marketplaces.prolific.task_server.rate_limits import MAX_CONNECTIONS
from agent.net.serving import ListenError, Server


class CannotListen(BadInput):
    pass


class _Site:
    def __init__(self, address: str) -> None:
        self.campaigns: dict[str, Hosted] = {}
        self.users = 0
        host, _, port = address.rpartition(":")
        self._open, app = ExitStack(), make_app(self.campaigns)
        self.greeting: str = app.state.greeting
        server = Server(app, limit_concurrency=MAX_CONNECTIONS, timeout_graceful_shutdown=5)
        try:
            self._open.enter_context(server.in_thread(int(port), host))
        except ListenError as error:
            raise CannotListen(
                f"marketplace.listen: Cannot listen on {address}: {error.reason}. "
                "Free that port, or choose another."
            ) from None

    def stop(self) -> None:
        self._open.close()


_servers: dict[str, _Site] = {}
_changing = threading.Lock()


@contextmanager
def listening(address: str) -> Iterator[_Site]:
    """`address` is a host and a port."""
    with _changing:
        server = _servers[address] = _servers.get(address) or _Site(address)
        server.users += 1
    try:
        yield server
    finally:
        with _changing:
            server.users -= 1
            if not server.users:
                _servers.pop(address).stop()


@contextmanager
def hosting(address: str, campaign_key: str, hosted: Hosted) -> Iterator[None]:
    with listening(address) as server:
        server.campaigns[campaign_key] = hosted
        try:
            yield
        finally:
            if server.campaigns.get(campaign_key) is hosted:
                del server.campaigns[campaign_key]
