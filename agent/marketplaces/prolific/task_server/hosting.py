"""Runs one task server for each address, for as long as any campaign in this process needs it."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import uvicorn

from agent.errors import BadInput
from agent.marketplaces.prolific.task_server.app import Hosted, make_app
from agent.marketplaces.prolific.task_server.rate_limits import MAX_CONNECTIONS
from agent.net.serving import listen


class CannotListen(BadInput):
    pass


class _Server:
    def __init__(self, address: str) -> None:
        self.campaigns: dict[str, Hosted] = {}
        self.users = 0
        host, _, port = address.rpartition(":")
        self._open, app = ExitStack(), make_app(self.campaigns)
        try:
            listener = self._open.enter_context(listen(int(port), host))
        except BadInput as error:
            reason = str(error).partition(" Choose")[0]
            raise CannotListen(f"marketplace.listen: {reason} Free that port, or choose another.") from None
        self.greeting: str = app.state.greeting
        config = uvicorn.Config(
            app,
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="error",
            # Addresses hold tickets.
            access_log=False,
            server_header=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=5,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([listener],), daemon=True)
        self._thread.start()

    def stop(self) -> None:
        self._server.should_exit = True
        self._thread.join()
        self._open.close()


_servers: dict[str, _Server] = {}
_changing = threading.Lock()


@contextmanager
def listening(address: str) -> Iterator[_Server]:
    """`address` is a host and a port."""
    with _changing:
        server = _servers[address] = _servers.get(address) or _Server(address)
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
