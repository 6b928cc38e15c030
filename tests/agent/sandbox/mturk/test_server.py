import html
import signal
import socket
import statistics
import subprocess
import sys
import threading
import time

import httpx
import pytest

from agent.clock import FastClock
from agent.errors import BadInput
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.server import serve, serving
from tests.agent.sandbox.mturk.kit import (
    HIT,
    MASTERS,
    START,
    Sandbox,
    client_for,
    external_question,
    html_question,
    refused,
    requirement,
)

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def web(box):
    with serving(box.emulator) as url, httpx.Client(base_url=url, trust_env=False, verify=False) as client:
        yield client


def test_boto3_works_over_http_and_the_books_agree(box, web):
    client = client_for(str(web.base_url))
    hit = client.create_hit(**HIT | {"MaxAssignments": 2})["HIT"]["HITId"]
    assignment = box.answer(hit)
    client.approve_assignment(AssignmentId=assignment)
    with refused("InvalidAssignmentState"):
        client.approve_assignment(AssignmentId=assignment)
    books = web.get("/books").json()
    assert [books[f"{name}_cents"] for name in ("charged", "held", "balance")] == [12, 12, 999_988]
    assert (books["submissions"], books["calls"]) == (1, {"CreateHIT": 1, "ApproveAssignment": 2})
    assert [(charge["assignment_id"], charge["fee_cents"]) for charge in books["charges"]] == [
        (assignment, 2)
    ]


def test_a_reply_does_not_wait_for_a_delayed_acknowledgement(web):
    assert statistics.median(web.get("/books").elapsed.total_seconds() for _ in range(21)) < 0.035


def test_every_reply_carries_a_fast_clock():
    clock = FastClock(START, time.time(), 600)
    with serving(Emulator(clock)) as url, httpx.Client(base_url=url, trust_env=False, verify=False) as web:
        replies = [web.get(path).headers for path in ("/", "/books", "/nowhere")] + [web.post("/").headers]
        replies.append(client_for(url).get_account_balance()["ResponseMetadata"]["HTTPHeaders"])
    assert {FastClock.from_header(headers[FastClock.HEADER]) for headers in replies} == {clock}


def test_malformed_requests_are_refused(web):
    target = {"x-amz-target": "MTurkRequesterServiceV20170117.ListHITs"}
    assert web.post("/", content=b"{}").json()["__type"] == "UnknownOperationException"
    for body in (b"{", b"[]", b"\xff"):
        assert web.post("/", content=body, headers=target).json()["__type"] == "SerializationException"
    assert web.get("/books", headers={"host": "elsewhere.invalid"}).status_code == 400


def test_notifications_go_out_while_nobody_calls():
    heard = threading.Event()
    box = Sandbox(notify=lambda *_: heard.set())
    queue = {"Destination": "q", "Transport": "SQS", "Version": "2014-08-15", "EventTypes": ["HITExpired"]}
    box.client.update_notification_settings(HITTypeId=box.hit_type(), Notification=queue)
    box.post()
    with serving(box.emulator):
        box.wait(3600)
        assert heard.wait(10)


def test_a_busy_or_impossible_port_is_bad_input(box):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        for port in (taken.getsockname()[1], 70_000):
            with pytest.raises(BadInput, match=f"127.0.0.1:{port}.*another port"):
                serve(box.emulator, port, pytest.fail)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_server_quietly(stop):
    script = """
from agent.clock import SystemClock
from agent.sandbox.mturk.emulator import Emulator
from agent.sandbox.mturk.server import serve
serve(Emulator(SystemClock()), 0, lambda url: print(url, flush=True))
print("returned")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as server:
        try:
            url = server.stdout.readline().strip()
            assert url.startswith("http://127.0.0.1:")
            assert client_for(url).get_account_balance()["AvailableBalance"] == "10000.00"
            server.send_signal(stop)
            assert (*server.communicate(timeout=20), server.returncode) == ("returned\n", "", 0)
        finally:
            server.kill()


def test_text_stays_text_on_the_workers_pages(box, web):
    hit = box.post(
        Title=MARKUP, Description=MARKUP, Question=external_question('https://example.invalid/?a="1"#top')
    )
    worker = {"workerId": f'">{MARKUP}'}
    pages = [web.get("/", params=worker), web.get(f"/hits/{hit}", params=worker)]
    pages += [
        web.post(f"/hits/{hit}/accept", params=worker),
        web.post(f"/hits/{hit}/accept", follow_redirects=True),
    ]
    assert [page.status_code for page in pages] == [200, 200, 400, 200]
    for page in pages:
        assert "<img" not in page.text
        assert html.escape(MARKUP) in page.text
    assert 'src="https://example.invalid/?a=&#34;1&#34;&amp;assignmentId=3' in pages[-1].text
    assert 'workerId=ABYHAND#top"' in pages[-1].text


@pytest.mark.parametrize(
    ("guard", "listed", "preview"),
    [("Accept", True, 200), ("PreviewAndAccept", True, 400), ("DiscoverPreviewAndAccept", False, 400)],
)
def test_requirements_guard_what_they_say(box, web, guard, listed, preview):
    hit = box.post(QualificationRequirements=[requirement(MASTERS, "Exists", ActionsGuarded=guard)])
    assert (hit in web.get("/").text, web.get(f"/hits/{hit}").status_code) == (listed, preview)
    assert web.post(f"/hits/{hit}/accept").status_code == 400


def test_a_submission_needs_an_assignment_in_progress(box, web):
    assignment = box.emulator.accept("AONE", box.post())
    form = {"assignmentId": assignment, "tag": ["a", "é"], "empty": ""}
    for bad in (
        {"data": {"assignmentId": "ASSIGNMENT_ID_NOT_AVAILABLE"}},
        {"data": {"a": "b"}},
        {"json": form},
    ):
        assert web.post("/mturk/externalSubmit", **bad).status_code == 400
    assert [web.post("/mturk/externalSubmit", data=form).status_code for _ in range(2)] == [200, 400]
    assert [work.fields for work in box.emulator.submissions] == [(("tag", "a"), ("tag", "é"), ("empty", ""))]


@pytest.mark.slow
def test_a_person_previews_returns_and_submits_a_hit(box, web, browser):
    form = """<form method="post"><input type="hidden" name="assignmentId"><input name="note">
        <button>Send</button></form>
        <script>const query = new URLSearchParams(location.search), form = document.forms[0];
        form.action = query.get("turkSubmitTo") + "/mturk/externalSubmit";
        form.assignmentId.value = query.get("assignmentId");
        form.note.value = query.get("workerId") + " " + query.get("hitId");</script>"""
    hit = box.post(Question=html_question(form))
    with browser.new_page() as page:
        page.goto(f"{web.base_url}/?workerId=AME")
        for step in ("Preview", "Accept", "Return", "Preview"):
            page.get_by_text(step, exact=True).click()
        assert box.counters(hit) == (1, 0, 0)
        page.get_by_text("Accept", exact=True).click()
        page.wait_for_url("**/assignments/*")
        frame = page.frame_locator("iframe")
        frame.get_by_text("Send").click()
        frame.get_by_text("Back to the listings").click()
        page.get_by_text("No HIT is open").wait_for()
    assert [(work.worker_id, work.fields) for work in box.emulator.submissions] == [
        ("AME", (("note", f"AME {hit}"),))
    ]
