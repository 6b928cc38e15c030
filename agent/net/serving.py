"""What the program's web servers share."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
from starlette.types import ASGIApp

from agent.errors import BadInput

LOOPBACK = "127.0.0.1"


class ListenError(BadInput):
    def __init__(self, host: str, port: int, reason: str) -> None:
        super().__init__(f"Cannot listen on {host}:{port}: {reason}. Choose another port, or 0 for any.")
        self.reason = reason


@contextmanager
def listen(port: int, host: str = LOOPBACK) -> Iterator[socket.socket]:
    # asyncio turns Nagle's algorithm off only if the protocol is named. Left on, it adds 40 ms to each call.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((host, port))
            listener.listen()
        except (OSError, OverflowError) as error:
            why = str(error.strerror) if isinstance(error, OSError) else "ports go from 0 to 65535"
            raise ListenError(host, port, why) from None
        yield listener


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Server(uvicorn.Server):
    """Serves once. `tick` is called about ten times a second, and `settings` go to `uvicorn.Config`."""

    def __init__(self, app: ASGIApp, tick: Callable[[], object] | None = None, **settings: Any) -> None:
        defaults: dict[str, Any] = {
            "lifespan": "off",
            "ws": "none",
            "log_config": None,
            "log_level": "error",
            # A URL can hold a ticket or a token.
            "access_log": False,
            "server_header": False,
            "timeout_graceful_shutdown": 2,
        }
        super().__init__(uvicorn.Config(app, **defaults | settings))
        self._tick = tick

    async def on_tick(self, counter: int) -> bool:
        if self._tick:
            self._tick()
        return await super().on_tick(counter)

    def until_signal(self, listener: socket.socket, on_ready: Callable[[str], None]) -> None:
        """Serves until SIGINT or SIGTERM. `on_ready` is given the base URL."""
        with self._stop_on_signals():
            on_ready(url_of(listener))
            self.run([listener])

    @contextmanager
    def in_thread(self, port: int, host: str = LOOPBACK) -> Iterator[str]:
        """Serves for the length of the block, and gives the base URL."""
        with listen(port, host) as listener:
            url = url_of(listener)
            thread = threading.Thread(target=self.run, args=([listener],), daemon=True)
            thread.start()
            try:
                yield url
            finally:
                self.should_exit = True
                thread.join()

    @contextmanager
    def _stop_on_signals(self) -> Iterator[None]:
        """uvicorn raises a signal again once it has stopped, which by default would kill the process."""

        def stop(*_: object) -> None:
            self.should_exit = True

        on_main = threading.current_thread() is threading.main_thread()
        stops = (signal.SIGINT, signal.SIGTERM) if on_main else ()
        before = {number: signal.signal(number, stop) for number in stops}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


def emulator_server(app: ASGIApp, tick: Callable[[], object]) -> Server:
    """`app` dates its own replies, and `tick` keeps the emulator going while nobody calls."""
    # Closing an idle connection races with the client's next call, and looks like a lost reply.
    return Server(app, tick, date_header=False, timeout_keep_alive=86_400)
