"""What the program's web servers share."""

import signal
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import uvicorn

from agent.errors import BadInput


@contextmanager
def listen(port: int, host: str = "127.0.0.1") -> Iterator[socket.socket]:
    # asyncio turns Nagle's algorithm off only if the protocol is named. Left on, it adds 40 ms to each call.
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((host, port))
            listener.listen()
        except (OSError, OverflowError) as error:
            why = error.strerror if isinstance(error, OSError) else "ports go from 0 to 65535"
            raise BadInput(
                f"Cannot listen on {host}:{port}: {why}. Choose another port, or 0 for any."
            ) from None
        yield listener


@contextmanager
def stop_on_signals(server: uvicorn.Server) -> Iterator[None]:
    """uvicorn raises a signal again once it has stopped, which by default would kill the process."""

    def stop(*_: object) -> None:
        server.should_exit = True

    stops = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, stop) for number in stops}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
