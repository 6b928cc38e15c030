"""The workers' website, for doing HITs by hand. Whoever `workerId` names is the worker."""

from datetime import UTC, datetime
from urllib.parse import parse_qsl, urlencode, urlsplit

from fastapi import FastAPI, Request, Response
from fastapi.responses import HTMLResponse, RedirectResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

from agent.sandbox.crowd.workers import Worker
from agent.sandbox.mturk.account import write_cents
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.errors import Refusal, request_error
from agent.sandbox.mturk.questions import PREVIEW_ID, parse_question
from agent.sandbox.mturk.records import Claim, Hit, HitType
from agent.sandbox.mturk.state import EmulatorState

_DEFAULT_WORKER = "ABYHAND"
_NO_SCRIPTS = "default-src 'none'; style-src 'unsafe-inline'; frame-src 'self' https:; form-action 'self'"

_templates = Environment(
    loader=PackageLoader("agent.sandbox.mturk"), autoescape=True, undefined=StrictUndefined
)
_templates.filters["dollars"] = lambda cents: f"${write_cents(cents)}"
_templates.filters["utc"] = lambda seconds: f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%d %H:%M:%S} UTC"
_templates.filters["duration"] = lambda seconds: f"{seconds} s" if seconds % 60 else f"{seconds // 60} min"


def add_worker_pages(app: FastAPI, emulator: Emulator) -> None:
    @app.exception_handler(Refusal)
    async def refused(request: Request, refusal: Refusal) -> Response:
        status = 404 if (refusal.code or "").endswith("DoesNotExist") else 400
        return _page("notice", _worker_id(request), status, heading="Refused", text=refusal.message)

    @app.get("/")
    async def listings(request: Request) -> Response:
        with emulator.board() as board:
            worker = _worker(board, request)
            rows = [
                (board.types[type_id], len(hits), board.first_open(type_id, worker) or hits[0])
                for type_id, hits in board.on_offer.items()
                if not _barred(board, worker, board.types[type_id], "Discover")
            ]
            claims = [claim for claim in board.in_progress.values() if claim.worker.id == worker.id]
            return _page("listings", worker.id, rows=rows, claims=claims, now=board.timeline.now)

    @app.get("/hits/{hit_id}")
    async def preview(request: Request, hit_id: str) -> Response:
        with emulator.board() as board:
            hit, worker = board.hit(hit_id), _worker(board, request)
            if _barred(board, worker, hit.type, "Preview"):
                raise request_error(
                    "NotQualified", "Only workers who meet its requirements may see this HIT."
                )
            return _task_page(request, hit, worker.id, None)

    @app.post("/hits/{hit_id}/accept")
    async def accept(request: Request, hit_id: str) -> Response:
        return RedirectResponse(f"/assignments/{emulator.accept(_worker_id(request), hit_id)}", 303)

    @app.get("/assignments/{assignment_id}")
    async def work(request: Request, assignment_id: str) -> Response:
        with emulator.board() as board:
            claim = board.claim(assignment_id)
            return _task_page(request, claim.hit, claim.worker.id, claim)

    @app.post("/assignments/{assignment_id}/return")
    async def give_back(assignment_id: str) -> Response:
        with emulator.board() as board:
            claim = board.claim(assignment_id)
            board.release(claim)
        return RedirectResponse(f"/?workerId={claim.worker.id}", 303)

    @app.get("/questions/{hit_id}")
    async def question(hit_id: str) -> Response:
        with emulator.board() as board:
            return HTMLResponse(parse_question(board.hit(hit_id).question).html)

    @app.post("/mturk/externalSubmit")
    async def submit(request: Request) -> Response:
        if not request.headers.get("content-type", "").startswith("application/x-www-form-urlencoded"):
            raise request_error("InvalidSubmission", "Send the form as application/x-www-form-urlencoded.")
        fields = parse_qsl((await request.body()).decode(errors="replace"), keep_blank_values=True)
        assignment_id = dict(fields).get("assignmentId") or request.query_params.get("assignmentId")
        if not assignment_id or assignment_id == PREVIEW_ID:
            raise request_error("InvalidSubmission", "The form has no assignmentId. Accept the HIT first.")
        with emulator.board() as board:
            claim = board.claim(assignment_id)
            board.submit(claim, fields)
        return _page("notice", claim.worker.id, heading="Submitted", text=f"Assignment {claim.id} is in.")


def _worker_id(request: Request) -> str:
    return request.query_params.get("workerId") or _DEFAULT_WORKER


def _worker(board: EmulatorState, request: Request) -> Worker:
    return board.workers.get(_worker_id(request)) or Worker(_worker_id(request))


def _barred(board: EmulatorState, worker: Worker, kind: HitType, action: str) -> bool:
    guards = [each for each in kind.requirements if action in each["ActionsGuarded"]]
    return not board.qualifications.admits(worker, guards)


def _task_page(request: Request, hit: Hit, worker_id: str, claim: Claim | None) -> Response:
    question = parse_question(hit.question)
    added = {
        "assignmentId": claim.id if claim else PREVIEW_ID,
        "hitId": hit.id,
        "turkSubmitTo": str(request.base_url).rstrip("/"),
        "workerId": worker_id,
    }
    url = urlsplit(question.url or f"/questions/{hit.id}")
    frame = url._replace(query="&".join(filter(None, [url.query, urlencode(added)]))).geturl()
    terms = claim.terms if claim else hit.type
    return _page(
        "task", worker_id, hit=hit, terms=terms, claim=claim, frame=frame, height=question.frame_height
    )


def _page(name: str, worker_id: str, status: int = 200, **values: object) -> Response:
    html = _templates.get_template(f"{name}.html").render(worker_id=worker_id, **values)
    return HTMLResponse(html, status, {"content-security-policy": _NO_SCRIPTS})
