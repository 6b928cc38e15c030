"""The emulator over HTTP on loopback: the requester API, its books, and pages to do HITs by hand."""

import signal
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.encoders import jsonable_encoder
from fastapi.responses import JSONResponse
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from agent.errors import BadInput
from agent.sandbox.emulator import Emulator
from agent.sandbox.wire import clock_headers, respond
from agent.sandbox.worker_pages import add_worker_pages

_HOST = "127.0.0.1"


def serve(emulator: Emulator, port: int, on_ready: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. Port 0 picks a free one, and `on_ready` is given the base URL."""
    server = _Server(emulator)
    with _listen(port) as listener, _stop_on_signals(server):
        on_ready(_url(listener))
        server.run([listener])


@contextmanager
def serving(emulator: Emulator, port: int = 0) -> Iterator[str]:
    """Serves from a thread for the length of the block, and gives the base URL."""
    server = _Server(emulator)
    with _listen(port) as listener:
        url = _url(listener)
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


def make_app(emulator: Emulator) -> ASGIApp:
    app = FastAPI(openapi_url=None)
    # A page elsewhere could otherwise reach loopback under a host name of its own.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[_HOST, "localhost"])

    @app.post("/")
    async def call(request: Request) -> Response:
        reply = respond(emulator, request.headers.get("x-amz-target", ""), await request.body())
        return Response(reply.body, reply.status, reply.headers)

    @app.get("/books")
    async def books() -> Response:
        with emulator.board() as board:
            account = board.account
            figures = {
                "charged_cents": account.charged_cents,
                "held_cents": account.held_cents,
                "balance_cents": account.balance_cents,
                "charges": account.charges,
                "submissions": len(board.assignments),
                "hits": len(board.hits),
                "open_hits": sum(map(len, board.on_offer.values())),
                "calls": emulator.calls,
            }
            return JSONResponse(jsonable_encoder(figures))

    add_worker_pages(app, emulator)

    async def with_clock(scope: Scope, receive: Receive, send: Send) -> None:
        async def stamp(message: Message) -> None:
            if message["type"] == "http.response.start":
                clock = {
                    name.encode(): value.encode() for name, value in clock_headers(emulator.clock).items()
                }
                message["headers"] = list((clock | dict(message["headers"])).items())
            await send(message)

        await app(scope, receive, stamp)

    return with_clock


class _Server(uvicorn.Server):
    def __init__(self, emulator: Emulator) -> None:
        config = uvicorn.Config(
            make_app(emulator),
            lifespan="off",
            ws="none",
            log_config=None,
            log_level="error",
            access_log=False,
            date_header=False,
            # Closing an idle connection races with the client's next call, and looks like a lost reply.
            timeout_keep_alive=86_400,
            timeout_graceful_shutdown=2,
        )
        super().__init__(config)
        self._emulator = emulator

    async def on_tick(self, counter: int) -> bool:
        # Notifications must go out even while nobody calls.
        self._emulator.catch_up()
        return await super().on_tick(counter)


@contextmanager
def _listen(port: int) -> Iterator[socket.socket]:
    # asyncio turns Nagle's algorithm off only if the protocol is named. Left on, it adds 40 ms to each call.
    with socket.socket(socket.AF_INET, socket.SOCK_STREAM, socket.IPPROTO_TCP) as listener:
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            listener.bind((_HOST, port))
            listener.listen()
        except (OSError, OverflowError) as error:
            why = error.strerror if isinstance(error, OSError) else "ports go from 0 to 65535"
            raise BadInput(
                f"Cannot listen on {_HOST}:{port}: {why}. Choose another port, or 0 for any."
            ) from None
        yield listener


def _url(listener: socket.socket) -> str:
    return f"http://{_HOST}:{listener.getsockname()[1]}"


@contextmanager
def _stop_on_signals(server: uvicorn.Server) -> Iterator[None]:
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
