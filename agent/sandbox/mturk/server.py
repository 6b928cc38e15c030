"""The emulator over HTTP on loopback: the requester API, its records, and pages to do HITs by hand."""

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

from agent.net.serving import listen, stop_on_signals
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.protocol import clock_headers, respond
from agent.sandbox.mturk.worker_pages import add_worker_pages

_HOST = "127.0.0.1"


def serve(emulator: Emulator, port: int, on_ready: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. Port 0 picks a free one, and `on_ready` is given the base URL."""
    server = _Server(emulator)
    with listen(port) as listener, stop_on_signals(server):
        on_ready(_url(listener))
        server.run([listener])


@contextmanager
def serving(emulator: Emulator, port: int = 0) -> Iterator[str]:
    """Serves from a thread for the length of the block, and gives the base URL."""
    server = _Server(emulator)
    with listen(port) as listener:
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


def _url(listener: socket.socket) -> str:
    return f"http://{_HOST}:{listener.getsockname()[1]}"
