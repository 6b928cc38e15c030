"""Studies at the researcher's own address, against the emulators' records."""

import csv
import io
from contextlib import closing
from html import unescape

import pytest

from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.marketplaces.prolific.listings import with_ids
from agent.sandbox.prolific.records import Switches
from agent.services.replay import replay
from agent.task_pages.page import render_page
from agent.task_pages.survey import COLUMNS, TEMPLATE
from agent.task_pages.template import Template
from policies.offers import Offer
from tests.support.files import survey, write_campaign
from tests.support.world import World as MTurkWorld

IDS = "PROLIFIC_PID={{%PROLIFIC_PID%}}&STUDY_ID={{%STUDY_ID%}}&SESSION_ID={{%SESSION_ID%}}"


@pytest.mark.parametrize(
    ("url", "link"),
    [
        ("https://a.invalid/s", f"https://a.invalid/s?{IDS}"),
        ("https://a.invalid/s?x=%20#top", f"https://a.invalid/s?x=%20&{IDS}#top"),
        (f"https://a.invalid/s?{IDS}", f"https://a.invalid/s?{IDS}"),
        (
            "https://a.invalid/?p={{%PROLIFIC_PID%}}",
            "https://a.invalid/?p={{%PROLIFIC_PID%}}&" + IDS.partition("&")[2],
        ),
    ],
)
def test_the_link_gains_the_ids_that_it_lacks(url, link):
    assert with_ids(url) == link


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"work": survey(None)}, "Add participants"),
        ({"work": survey(5, url="survey.invalid/s")}, "work.url: .*whole link"),
        ({"work": survey(5, template="task.html")}, "Remove template"),
        ({"work": survey(5, completion_code="a b")}, "work.completion_code"),
        ({"work": survey(5, answers_per_item=5)}, "each person takes a survey once"),
        ({"work": survey(5), "marketplace": {"kind": "turkle"}}, 'work.url: turkle cannot .* "prolific"'),
    ],
)
def test_a_bad_survey_names_its_key(tmp_path, sections, said):
    with pytest.raises(BadInput, match=said):
        load_campaign(write_campaign(tmp_path, **{"marketplace": {"kind": "prolific"}} | sections))


def test_each_person_takes_part_once_with_one_code_at_every_price(start):
    world = start(work=survey(4, completion_code="C0FFEE"))
    first = world.take_survey("A1", seconds=50)
    at_work = world.reserve(worker="A2")
    assert world.workspace.start(at_work) == (
        f"https://survey.invalid/s?lang=en&PROLIFIC_PID=A2&STUDY_ID={first.study.id}&SESSION_ID={at_work.id}"
    )
    assert not world.workspace.may_take("A1", first.study)
    world.edit(pricing={"reward": "0.40"})
    world.tick()
    old, new = world.hits()
    assert [(each.status, each.completion_code) for each in (old, new)] == [
        ("PAUSED", "C0FFEE"),
        ("ACTIVE", "C0FFEE"),
    ]
    assert [world.workspace.may_take(worker, new) for worker in ("A1", "A2", "A3")] == [False, False, True]
    world.workspace.complete(at_work, " c0ffee ")
    assert world.finish()["spent_cents"] == 2 * 29 + 2 * 57
    row = next(row for row in world.export()[0] if row["WorkerId"] == "A1")
    assert (row["AssignmentId"], row["StudyId"], row["WorkTimeInSeconds"]) == (first.id, old.id, "50")
    assert (row["AcceptTime"], row["Total"]) == ("2027-01-04T00:00:00+00:00", "0.20")
    assert replay(world.database, world.id).first_difference is None


def test_no_other_study_opens_while_someone_unnamed_holds_a_place(start):
    world = start(work=survey(3), switches=Switches(reservations_listed=False))
    hidden = world.reserve(worker="A1")
    world.edit(pricing={"reward": "0.40"})
    world.run(minutes=3)
    assert not world.on_offer()
    world.workspace.start(hidden)
    world.run(minutes=3)
    assert len(world.on_offer()) == 2 and not world.workspace.may_take("A1", world.on_offer()[0])


@pytest.mark.parametrize("review", ["automatic", "manual"])
def test_a_wrong_or_missing_code_goes_to_a_person(start, review):
    world = start(work=survey(3, review=review))
    right, wrong, missing = (
        world.take_survey("A1"),
        world.take_survey("A2", "OTHER"),
        world.take_survey("A3", ""),
    )
    world.run(minutes=10)
    assert right.status == ("APPROVED" if review == "automatic" else "AWAITING REVIEW")
    waiting = {work["assignment"] for work in world.command("review", "--json").json}
    assert waiting - {right.id} == {wrong.id, missing.id} and "waits for your review" in str(world.status())
    world.command("review", wrong.id, "--reject", "The survey has no response with your id.")
    world.rejected.add(wrong.id)
    world.command("review", "--approve-all")
    world.run(minutes=5)
    world.take_survey("A4")
    world.tick()
    world.command("review", "--approve-all")
    assert world.finish()["spent_cents"] == 3 * 29
    assert (wrong.status, missing.status) == ("REJECTED", "APPROVED")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["prolific", "mturk"])
def test_a_survey_goes_from_plan_to_export_on_the_built_in_sandbox(cli, tmp_path, kind):
    path = write_campaign(tmp_path, work=survey(12), marketplace={"kind": kind, "poll": "10m"})
    code = load_campaign(path).settings.completion_code
    assert code in cli("plan", path).out
    result = cli("run", path)
    assert result.code == 0 and "12 of 12 participants" in result.out
    rows = list(csv.DictReader(io.StringIO(cli("export", "job").out)))
    assert len({row["WorkerId"] for row in rows}) == len(rows) == 12
    assert {(row["CompletionCode"], row["AssignmentStatus"]) for row in rows} == {(code, "Approved")}


def test_on_mturk_it_is_one_hit_that_links_to_the_survey(tmp_path, memory):
    world = MTurkWorld(
        tmp_path, memory, work=survey(3), pricing={"reward": "0.20"}, market={"arrivals": 10**7}
    )
    world.tick()
    [hit] = world.hits()
    assert hit.max_assignments == 3 and 'href="https://survey.invalid/s?lang=en"' in unescape(
        world.pages(hit)[0][1]
    )
    assert world.settings.completion_code not in hit.question
    for worker, code in [("A1", world.settings.completion_code), ("A2", "guess")]:
        world.emulator.submit(world.emulator.accept(worker, hit.id), [("completion_code", code)])
    world.edit(pricing={"reward": "0.40"})
    world.run(minutes=10)
    assert {work.worker: work.verdict for work in world.work()} == {"A1": "approved", "A2": None}
    assert [world.may_accept(world.on_offer()[0], worker) for worker in ("A1", "A2", "A3")] == [
        False,
        False,
        True,
    ]


@pytest.mark.slow
def test_the_link_page_passes_on_the_workers_ids(browser):
    html = render_page(Template(TEMPLATE, COLUMNS, {}), [["https://survey.invalid/s?lang=en"]], Offer(20))
    with closing(browser.new_page()) as page:
        page.route("**/*", lambda route: route.fulfill(body=html, content_type="text/html"))
        page.goto("http://127.0.0.1:9/?workerId=W1&assignmentId=A1&hitId=H1")
        link = page.locator("#survey").get_attribute("href")
        assert link == "https://survey.invalid/s?lang=en&workerId=W1&assignmentId=A1&hitId=H1"
        page.goto("http://127.0.0.1:9/?assignmentId=ASSIGNMENT_ID_NOT_AVAILABLE")
        assert page.locator("#survey").get_attribute("href") is None
