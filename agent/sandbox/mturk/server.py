"""The emulator over HTTP on loopback: the requester API, its records, and pages to do HITs by hand."""

from collections.abc import Callable
from contextlib import AbstractContextManager

from fastapi import FastAPI, Request, Response
from fastapi.encoders import jsonable_encoder
from fastapi.responses import JSONResponse
from starlette.middleware.trustedhost import TrustedHostMiddleware
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from agent.net.serving import LOOPBACK, emulator_server, listen
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.protocol import clock_headers, respond
from agent.sandbox.mturk.worker_pages import add_worker_pages


def serve(emulator: Emulator, port: int, on_ready: Callable[[str], None]) -> None:
    with listen(port) as listener:
        emulator_server(make_app(emulator), emulator.catch_up).until_signal(listener, on_ready)


def serving(emulator: Emulator, port: int = 0) -> AbstractContextManager[str]:
    return emulator_server(make_app(emulator), emulator.catch_up).in_thread(port)


def make_app(emulator: Emulator) -> ASGIApp:
    app = FastAPI(openapi_url=None)
    # A page elsewhere could otherwise reach loopback under a host name of its own.
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[LOOPBACK, "localhost"])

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
