"""The task server's routes. None shows anything of a campaign but one person's work."""

import asyncio
import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from html import escape
from urllib.parse import urlencode

import structlog
from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, PlainTextResponse, RedirectResponse
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import Route

from agent.marketplaces.interface import MarketplaceError
from agent.marketplaces.prolific.task_server import rate_limits
from agent.marketplaces.prolific.task_server.files import file_response
from agent.marketplaces.prolific.task_server.forms import BadForm, answers_in, draft_in
from agent.marketplaces.prolific.task_server.interface import (
    Finished,
    ParticipantGateway,
    Stranger,
    TurnedAway,
)
from agent.task_pages.media import ADDRESS
from storage.errors import LostOwnership, StorageError

log = structlog.get_logger()

GREETING = "finishthem task server"
_HEADERS = {
    "cache-control": "no-store",
    # A page's address is its secret, and its images may come from anywhere.
    "referrer-policy": "no-referrer",
    "x-content-type-options": "nosniff",
    "x-robots-tag": "noindex",
    # The page tells our replies from a tunnel's by this.
    "x-finishthem": "1",
}
_ARRIVALS_AT_ONCE, _FILES_AT_ONCE = 16, 4
_TICKET = re.compile(r"[A-Za-z0-9_-]{1,64}")
_VERSION = re.compile(r"[0-9a-f]{12}")
_NOTHING_HERE = "There is nothing at this address. Open the study from where you found it."
_SLOW_DOWN = "That was too many requests. Wait a minute, then reload this page."
_LATER = "This cannot be done just now. Wait a moment, then reload this page. Any answers are sent again."
_DONE = (
    '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>Preview</title>'
    '<main style="font:18px system-ui;max-width:36em;margin:3em auto"><h1>That is the end</h1>'
    "<p>A worker would now go back to the marketplace. Your answers are in the terminal."
    "<p>To start again, open the same link.</main>"
)


@dataclass
class Hosted:
    gateway: ParticipantGateway
    public_url: str


class _Later(Exception):
    pass


class _Over(Exception):
    """The work was handed in already. It holds the address to go on to."""


def make_app(campaigns: Mapping[str, Hosted]) -> FastAPI:
    """`campaigns` is by key, and may change while the app runs."""
    app = FastAPI(openapi_url=None, redirect_slashes=False)
    app.state.failures = 0
    app.state.greeting = f"{GREETING} {secrets.token_hex(8)}"
    requests, misses = (
        rate_limits.TokenBucket(rate_limits.REQUESTS_A_MINUTE),
        rate_limits.TokenBucket(rate_limits.MISSES_A_MINUTE),
    )
    # Arrivals wait on the marketplace, and must not take the threads that store answers.
    arrivals, doubted_arrivals = CapacityLimiter(_ARRIVALS_AT_ONCE), CapacityLimiter(_ARRIVALS_AT_ONCE)
    # Files must not take them either.
    readers = CapacityLimiter(_FILES_AT_ONCE)

    def hosting(key: str, purpose: str, who: str) -> Hosted:
        if not requests.take(f"{purpose} {who}"):
            raise HTTPException(429, _SLOW_DOWN)
        # The campaign may be about to resume, so a browser should keep its answers and try again.
        if (hosted := campaigns.get(key)) is None:
            raise _Later
        return hosted

    def checked(ticket: str) -> str:
        if not _TICKET.fullmatch(ticket):
            raise Stranger(_NOTHING_HERE)
        return ticket

    @app.get("/ping")
    async def ping() -> Response:
        return PlainTextResponse(app.state.greeting, headers=_HEADERS)

    @app.get("/done")
    async def done() -> Response:
        """Where a preview ends."""
        return HTMLResponse(_DONE, headers=_HEADERS)

    @app.get("/start/{key}")
    async def start(key: str, request: Request) -> Response:
        address, query = request.client.host if request.client else "", request.query_params
        known = campaigns.get(key)
        hosted = hosting(key, "start", known.gateway.visitor(query) if known else address)
        try:
            # A whole campus may share one address, so wrong links from there keep nobody out.
            trusted = misses.has_room(address)
            arrive = partial(hosted.gateway.arrive, query, trusted=trusted)
            outcome = await to_thread.run_sync(arrive, limiter=arrivals if trusted else doubted_arrivals)
        except Stranger:
            misses.take(address)
            raise
        if isinstance(outcome, Finished):
            return _redirect(outcome.url)
        page = f"{hosted.public_url}/work/{key}/{outcome.ticket}"
        ids = {"assignmentId": outcome.submission_id, "hitId": outcome.study_id, "workerId": outcome.worker}
        # With the last slash, the relative address of a file is under the ticket.
        return _redirect(f"{page}/?{urlencode(ids | {'turkSubmitTo': page})}")

    @app.get("/work/{key}/{ticket}")
    @app.get("/work/{key}/{ticket}/")
    def work(key: str, ticket: str) -> Response:
        page = hosting(key, "page", checked(ticket)).gateway.page(ticket)
        return _redirect(page.url) if isinstance(page, Finished) else HTMLResponse(page, headers=_HEADERS)

    async def file(request: Request) -> Response:
        key, ticket, address = request.path_params.values()
        if not ADDRESS.fullmatch(address):
            raise Stranger(_NOTHING_HERE)
        # A player makes many requests, so these have no limit on their rate.
        if (hosted := campaigns.get(key)) is None:
            raise _Later
        found = await to_thread.run_sync(hosted.gateway.file, checked(ticket), address, limiter=readers)
        return file_response(address, found, request.headers.get("range", ""), _HEADERS)

    async def receive(key: str, ticket: str, purpose: str) -> ParticipantGateway:
        """Only someone who holds work may make the server read a body."""
        gateway = hosting(key, purpose, checked(ticket)).gateway
        if gateway.is_known_to_be_open(ticket) and purpose == "draft":
            return gateway
        sending = purpose in ("upload", "answers")
        if finished := await run_in_threadpool(gateway.standing, ticket, sending=sending):
            raise _Over(finished.url)
        return gateway

    @app.post("/work/{key}/{ticket}/consent")
    async def consent(key: str, ticket: str, request: Request) -> Response:
        gateway = await receive(key, ticket, "consent")
        if not _VERSION.fullmatch(version := (await _body(request)).decode(errors="replace")):
            raise BadForm(400, "This did not come from the task's page.")
        return PlainTextResponse(await run_in_threadpool(gateway.consent, ticket, version), headers=_HEADERS)

    async def draft(request: Request) -> Response:
        key, ticket = request.path_params.values()
        gateway, body = await receive(key, ticket, "draft"), await _body(request)
        finished = await run_in_threadpool(lambda: gateway.save_draft(ticket, *draft_in(body)))
        return _redirect(finished.url) if finished else Response(status_code=204, headers=_HEADERS)

    @app.post("/work/{key}/{ticket}/upload")
    async def upload(key: str, ticket: str, request: Request) -> Response:
        gateway = await receive(key, ticket, "upload")
        data = await _body(request, rate_limits.MAX_UPLOAD_BYTES, rate_limits.UPLOAD_SECONDS)
        if not data:
            raise BadForm(400, "That file is empty. Choose another.")
        name = await run_in_threadpool(gateway.upload, ticket, request.query_params.get("name", ""), data)
        return PlainTextResponse(name, headers=_HEADERS)

    @app.post("/work/{key}/{ticket}/mturk/externalSubmit")
    async def hand_in(key: str, ticket: str, request: Request) -> Response:
        gateway = await receive(key, ticket, "answers")
        fields = await run_in_threadpool(
            answers_in, request.headers.get("content-type", ""), await _body(request)
        )
        return _redirect((await run_in_threadpool(gateway.hand_in, ticket, fields)).url)

    # Nearly all requests are for these, so they come first and skip FastAPI's handling of parameters.
    app.router.routes[:0] = [
        Route("/work/{key}/{ticket}/draft", draft, methods=["POST"]),
        Route("/work/{key}/{ticket}/{address}", file),
    ]
    app.add_exception_handler(_Over, lambda _, over: _redirect(str(over)))
    for kind in (HTTPException, TurnedAway, BadForm, _Later, MarketplaceError, StorageError, LostOwnership):
        app.add_exception_handler(kind, _explain)
    return app


async def _body(
    request: Request, most: int = rate_limits.MAX_BODY_BYTES, seconds: int = rate_limits.BODY_SECONDS
) -> bytes:
    body = bytearray()
    try:
        async with asyncio.timeout(seconds):
            async for chunk in request.stream():
                body += chunk
                if len(body) > most:
                    raise BadForm(
                        413, f"This is over {most // 10**6} MB. Make it smaller, and send it again."
                    )
    except (TimeoutError, ClientDisconnect):
        raise BadForm(
            408, "The answers took too long to arrive. Reload this page to send them again."
        ) from None
    return bytes(body)


def _redirect(url: str) -> Response:
    return RedirectResponse(url, 303, _HEADERS)


async def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        status, message = error.status_code, error.detail if error.status_code == 429 else _NOTHING_HERE
    elif isinstance(error, BadForm):
        status, message = error.status, str(error)
    elif isinstance(error, TurnedAway):
        status, message = 404 if isinstance(error, Stranger) else 409, str(error)
    else:
        status, message = 503, _LATER
        request.app.state.failures += isinstance(error, StorageError)
        if not isinstance(error, _Later):
            log.warning("participant_kept_waiting", problem=str(error))
    page = (
        '<!DOCTYPE html><html lang="en"><meta charset="utf-8"><title>Task</title>'
        '<meta name="viewport" content="width=device-width">'
        f'<p style="font:18px sans-serif;max-width:36em;margin:3em auto">{escape(message)}</p>'
    )
    return HTMLResponse(page, status, _HEADERS | ({"retry-after": "10"} if status in (429, 503) else {}))
