"""The task server over real HTTP on loopback, with the emulator behind it."""

import csv
import io
from contextlib import ExitStack, closing
from datetime import timedelta

import httpx
import pytest

from agent.clock import SystemClock
from agent.errors import BadInput
from agent.marketplaces.prolific import participants
from agent.marketplaces.prolific.participants import ProlificGateway
from agent.marketplaces.prolific.task_server import rate_limits
from agent.marketplaces.prolific.task_server.forms import BadForm, answers_in
from agent.reports.export import answers_sheet
from agent.reports.sheets import write_csv
from agent.sandbox.prolific.browsers import query_of
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.records import Refusal
from agent.sandbox.prolific.server import serving
from storage.database import Database
from storage.errors import StorageError
from storage.prolific.queries import open_store
from tests.support.prolific.served import free_address, rush, served
from tests.support.task_pages import item_id


class Site:
    def __init__(self, emulator, endpoint, client):
        self.emulator, self.endpoint, self.get, self.post = emulator, endpoint, client.get, client.post

    def link(self, worker, study=-1):
        """What Prolific sends a participant to."""
        with self.emulator.workspace() as workspace:
            return workspace.start(workspace.reserve(worker, list(workspace.studies.values())[study]))

    def page(self, worker, study=-1):
        return self.get(self.link(worker, study)).headers["location"]

    def item(self, page):
        return item_id(self.get(page).text)

    def send(self, page, **request):
        return self.post(f"{query_of(page)['turkSubmitTo']}/mturk/externalSubmit", **request)


@pytest.fixture(scope="module")
def site():
    emulator = Emulator(SystemClock())
    with serving(emulator) as endpoint, httpx.Client(trust_env=False) as client:
        yield Site(emulator, endpoint, client)


@pytest.fixture(scope="module")
def running(site, tmp_path_factory):
    """One campaign for the tests that only add participants to it."""
    folder = tmp_path_factory.mktemp("served")
    with (
        closing(Database(str(folder / "test.db"))) as database,
        served(folder, database, site.endpoint, items=30) as campaign,
    ):
        campaign.database, campaign.study = database, len(site.emulator._workspace.studies) - 1
        yield campaign


def stored(running, page):
    with open_store(running.database, "job", writing=False) as store:
        return store.participation(query_of(page)["assignmentId"]).answers


def test_a_reload_and_a_double_submit_are_harmless(site, running):
    link = site.link("A1", running.study)
    page = site.get(link).headers["location"]
    assert site.get(link).headers["location"] == page
    assert site.item(page) == site.item(page)
    first = site.send(page, data={"assignmentId": "x", "label": "sí\0"})
    assert stored(running, page) == '[["label", "s\\u00ed\\ufffd"]]'
    assert first.headers["location"].startswith(f"{site.endpoint}/submissions/complete?cc=")
    for again in (site.send(page, data={"label": "no"}), site.get(page), site.get(link)):
        assert (again.status_code, again.headers["location"]) == (303, first.headers["location"])
    assert "no" not in stored(running, page)


def test_nobody_reads_or_answers_anothers_work(site, running):
    link, other = site.link("A1", running.study), site.link("A2", running.study)
    mine, theirs = query_of(link), query_of(other)
    for change in (
        {"SESSION_ID": theirs["SESSION_ID"]},
        {"SESSION_ID": "0" * 24},
        {"STUDY_ID": "1"},
        {"SESSION_ID": "../x"},
    ):
        assert site.get(link, params=mine | change).status_code == 404
    page, their_page = (site.get(each).headers["location"] for each in (link, other))
    assert site.get(link, params=mine | {"SESSION_ID": theirs["SESSION_ID"]}).status_code == 404
    assert site.item(page) != site.item(their_page)
    site.send(page, data={"assignmentId": theirs["SESSION_ID"], "label": "yes"})
    assert stored(running, page) and stored(running, their_page) is None
    made_up = f"{query_of(page)['turkSubmitTo'].rpartition('/')[0]}/{theirs['SESSION_ID']}"
    assert (
        site.get(made_up).status_code
        == site.post(f"{made_up}/mturk/externalSubmit", data={"a": 1}).status_code
        == 404
    )


def test_a_page_gives_away_neither_the_code_nor_its_own_address(site, running):
    reply = site.get(site.page("A1", running.study))
    with open_store(running.database, "job", writing=False) as store:
        assert store.studies()[0].completion_code not in reply.text
    assert (reply.headers["referrer-policy"], reply.headers["cache-control"]) == ("no-referrer", "no-store")


@pytest.mark.parametrize(
    "path", ["/", "/docs", "/openapi.json", "/metrics", "/healthz", "/campaigns/job", "/work"]
)
def test_no_operator_page_is_there(site, running, path):
    assert site.get(running.url + path).status_code == 404


def test_a_submission_that_is_over_is_given_no_work(site, running):
    link = site.link("A1", running.study)
    with site.emulator.workspace() as workspace:
        workspace.give_back(workspace.submissions[query_of(link)["SESSION_ID"]])
    reply = site.get(link)
    assert reply.status_code == 409 and "is over" in reply.text


def test_a_bad_body_is_refused_and_the_work_can_still_be_sent(site, running):
    page, form = site.page("A1", running.study), {"content-type": "application/x-www-form-urlencoded"}
    full = b"a=" + b"x" * (rate_limits.MAX_BODY_BYTES - 2)
    assert site.send(page, content=full + b"x", headers=form).status_code == 413
    assert site.send(page, content=iter([full, b"x"]), headers=form).status_code == 413
    assert site.send(page, content=b"a=&" * rate_limits.MAX_FIELDS, headers=form).status_code == 413
    assert site.send(page, content=b"", headers=form).status_code == 400
    assert site.send(page, json={"a": 1}).status_code == 415
    assert stored(running, page) is None
    assert site.send(page, content=full, headers=form).status_code == 303


def test_a_multipart_form_is_read():
    request = httpx.Request(
        "POST", "http://x", data={"ñame": "a\r\n--b é"}, files={"photo": ("é.png", b"\xff")}
    )
    fields = answers_in(request.headers["content-type"], request.read())
    assert fields == [("ñame", "a\r\n--b é"), ("photo", "é.png")]
    with pytest.raises(BadForm):
        answers_in("multipart/form-data; boundary=b", b"--b\r\n\r\nno name\r\n--b--")


def test_nothing_is_acknowledged_that_is_not_stored(site, running, monkeypatch):
    def fail(*_):
        raise StorageError("secret.db: the disk is full")

    page = site.page("A1", running.study)
    with monkeypatch.context() as patch:
        patch.setattr(ProlificGateway, "hand_in", fail)
        reply = site.send(page, data={"label": "yes"})
    assert reply.status_code == 503 and "secret.db" not in reply.text and "location" not in reply.headers
    assert site.send(page, data={"label": "yes"}).status_code == 303


def test_while_prolific_is_down_work_is_taken_in_but_none_is_given_out(site, running, monkeypatch):
    def fail(*_):
        raise Refusal("Down.", 503)

    page, link = site.page("A1", running.study), site.link("A2", running.study)
    monkeypatch.setattr(site.emulator, "call", fail)
    assert (site.get(link).status_code, site.send(page, data={"a": 1}).status_code) == (503, 303)


def test_an_allowance_comes_back_with_time():
    now = [0.0]
    allowance = rate_limits.TokenBucket(60, lambda: now[0])
    assert [allowance.take("a") for _ in range(61)] == [True] * 60 + [False]
    now[0] = 2.5
    assert [allowance.take("a") for _ in range(3)] + [allowance.take("b")] == [True, True, False, True]


def test_rates_are_limited_but_never_at_the_cost_of_an_answer(site, memory, tmp_path, monkeypatch):
    monkeypatch.setattr(rate_limits, "REQUESTS_A_MINUTE", 3)
    monkeypatch.setattr(rate_limits, "MISSES_A_MINUTE", 2)
    with served(tmp_path, memory, site.endpoint):
        page, link = site.page("A1"), site.link("A2")
        assert [site.get(page).status_code for _ in range(4)] == [200, 200, 200, 429]
        monkeypatch.setattr(participants, "_BETWEEN_LISTS", timedelta(0))
        asked = site.emulator.calls["get_submission"]
        mistakes = [site.get(link, params=query_of(link) | {"SESSION_ID": n}).status_code for n in range(30)]
        assert mistakes == [404] * 30 and site.emulator.calls["get_submission"] - asked <= 3
        # A valid participant at the same address still gets in.
        assert site.get(site.link("A3")).status_code == site.get(link).status_code == 303
        assert site.send(page, data={"label": "yes"}).status_code == 303


def test_campaigns_share_an_address_and_a_restart_loses_nobody(site, memory, tmp_path):
    address = free_address()
    with served(tmp_path, memory, site.endpoint, address, name="two") as two:
        their_page = site.page("A2")
        with served(tmp_path, memory, site.endpoint, address, name="one"):
            page = site.page("A1")
        with site.emulator.workspace() as workspace:
            study = list(workspace.studies.values())[-1]
        assert study.status == "PAUSED"
        assert (site.get(their_page).status_code, site.send(page, data={"a": 1}).status_code) == (200, 503)
        assert site.get(page.replace(page.split("/")[4], two.loop.snapshot.key)).status_code == 404
        with served(tmp_path, memory, site.endpoint, address, name="one"):
            assert (study.status, site.send(page, data={"a": 1}).status_code) == ("ACTIVE", 303)


def test_a_port_that_is_taken_is_bad_input_and_nothing_is_posted(site, memory, tmp_path):
    before = site.emulator.calls["create_study"]
    with pytest.raises(BadInput, match=r"marketplace\.listen: .* choose another"), ExitStack() as stack:
        stack.enter_context(served(tmp_path, memory, site.endpoint, site.endpoint.removeprefix("http://")))
    assert site.emulator.calls["create_study"] == before


@pytest.mark.parametrize(
    ("database_address", "people"), [("sqlite", 200), ("postgres", 20)], indirect=["database_address"]
)
@pytest.mark.slow
def test_a_rush_of_participants_loses_no_answer(site, database, tmp_path, people):
    with served(tmp_path, database, site.endpoint, items=people):
        sent = rush([site.link(f"P{n}") for n in range(people)]).answers
    with open_store(database, "job", writing=False) as store:
        assert {
            participation.submission_id: participation.answers for participation in store.participations()
        } == sent
        assert (
            len({participation.task_id for participation in store.participations()})
            == len(set(sent.values()))
            == people
        )


@pytest.mark.slow
def test_a_real_browser_completes_a_bundle(site, memory, tmp_path, browser):
    options = {"items": ["café", "<b>two</b>", "三"], "pricing": {"reward": "0.45", "bundle": 3}}
    with served(tmp_path, memory, site.endpoint, **options) as campaign, closing(browser.new_page()) as page:
        page.goto(site.endpoint)
        page.get_by_role("button", name="Take part").last.click()
        page.wait_for_url(f"{campaign.url}/work/**")
        page.reload()
        for n, (text, label) in enumerate(zip(options["items"], ["yes", "no", "yes"], strict=True)):
            frame = page.frame_locator("iframe").nth(n)
            assert frame.locator("#text").inner_text() == text
            frame.locator(f"[value={label}]").check()
            page.locator("#submitButton").click()
        page.get_by_text("Your submission is awaiting review").wait_for()
        assert campaign.tick().state == "finished"
        with memory.queries(campaign.id) as queries:
            write_csv(answers_sheet(queries, campaign.loop.snapshot), out := io.StringIO())
    rows = csv.DictReader(io.StringIO(out.getvalue()))
    assert [(row["Input.text"], row["Answer.label"]) for row in rows] == [
        ("café", "yes"),
        ("<b>two</b>", "no"),
        ("三", "yes"),
    ]
