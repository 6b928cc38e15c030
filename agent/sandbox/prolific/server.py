"""The Prolific emulator over HTTP on loopback: its API, and a page to take part in studies by hand."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from html import escape
from typing import Annotated

import httpx
from fastapi import Cookie, FastAPI, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.middleware.trustedhost import TrustedHostMiddleware

from agent.net.addresses import is_loopback
from agent.net.serving import LOOPBACK, emulator_server, listen
from agent.sandbox.crowd.behaviour import Habits
from agent.sandbox.prolific.browsers import HttpBrowser
from agent.sandbox.prolific.crowd import Crowd
from agent.sandbox.prolific.emulator import Emulator, respond
from agent.sandbox.prolific.fills import Arrival
from agent.sandbox.prolific.records import Refusal
from agent.units import format_money
from policies.market import Market

_BY_HAND = "byhand"


def serve(emulator: Emulator, port: int, on_ready: Callable[[str], None]) -> None:
    with listen(port) as listener:
        emulator_server(make_app(emulator), emulator.now).until_signal(listener, on_ready)


def serving(emulator: Emulator, port: int = 0) -> AbstractContextManager[str]:
    return emulator_server(make_app(emulator), emulator.now).in_thread(port)


@contextmanager
def crowd_over_http(
    emulator: Emulator, market: Market, *, seed: int, habits: Habits, fill: Sequence[Arrival] | None = None
) -> Iterator[None]:
    """For the length of the block, a crowd visits whichever task server on loopback a study names."""
    gone, errands = threading.Event(), ThreadPoolExecutor(1)
    with httpx.Client(trust_env=False, timeout=30) as client:
        Crowd(
            emulator,
            HttpBrowser(client),
            market,
            seed=seed,
            habits=habits,
            fill=fill,
            dispatch=lambda job: gone.is_set() or errands.submit(job),
        )
        try:
            yield
        finally:
            with emulator.workspace():
                gone.set()
            errands.shutdown(cancel_futures=True)


def _page(body: str, status: int = 200) -> Response:
    head = '<!DOCTYPE html><meta charset="utf-8"><title>Prolific emulator</title><h1>Prolific emulator</h1>'
    return HTMLResponse(head + body, status)


def make_app(emulator: Emulator) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.add_middleware(TrustedHostMiddleware, allowed_hosts=[LOOPBACK, "localhost"])

    @app.api_route("/api/v1/{rest:path}", methods=["GET", "POST", "PATCH", "DELETE"])
    async def call(request: Request) -> Response:
        sent = httpx.Request(
            request.method, str(request.url), headers=request.headers.raw, content=await request.body()
        )
        reply = respond(emulator, sent)
        return Response(reply.content, reply.status_code, reply.headers)

    @app.get("/")
    async def studies() -> Response:
        with emulator.workspace() as workspace:
            rows = [
                f'<form method="post" action="/studies/{study.id}/start"><p>{escape(study.fields["name"])}: '
                f"{format_money(study.reward_cents, workspace.currency)}, {study.open_places} open "
                "<button>Take part</button></p></form>"
                for study in workspace.studies.values()
                if study.open_places
            ]
        return _page("".join(rows) or "<p>No study has an open place.</p>")

    @app.post("/studies/{study_id}/start")
    async def start(study_id: str) -> Response:
        with emulator.workspace() as workspace:
            try:
                study = workspace.studies[study_id]
                if not is_loopback(study.fields["external_study_url"]):
                    return _page("<p>This study's page is not on this machine.</p>", 409)
                submission = workspace.reserve(_BY_HAND, study)
            except (KeyError, Refusal):
                return _page('<p>This study has no place for you. <a href="/">Back</a></p>', 409)
            response = RedirectResponse(workspace.start(submission), 303)
        response.set_cookie("submission", submission.id, httponly=True, path="/submissions")
        return response

    @app.get("/submissions/complete")
    async def complete(cc: str = "NOCODE", submission: Annotated[str, Cookie()] = "") -> Response:
        with emulator.workspace() as workspace:
            if (found := workspace.submissions.get(submission)) is None:
                return _page('<p>You have no study under way. <a href="/">Back</a></p>', 404)
            workspace.complete(found, cc)
            return _page(f'<p>Your submission is {found.status.lower()}. <a href="/">More studies</a></p>')

    return app
