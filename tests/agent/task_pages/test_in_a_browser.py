"""Each kind of template, done in Chromium on the sandbox's worker page and inside another site's form."""

import json
import re
from pathlib import Path
from random import Random
from urllib.parse import parse_qs

import pytest

from agent.files.tables import read_table
from agent.marketplaces.mturk.question_xml import answer_fields, question_xml
from agent.sandbox.crowd.form_filling import fill_in
from agent.sandbox.mturk.server import serving
from agent.task_pages.bundle import split_answers
from agent.task_pages.page import render_page
from agent.task_pages.template import Template
from policies.offers import Offer
from tests.agent.sandbox.mturk.kit import Sandbox

pytestmark = pytest.mark.slow

FOLDER = Path(__file__).parent / "templates"
KINDS = sorted(file.stem for file in FOLDER.glob("*.html") if file.stem != "crowd_form")
TEXTS = [
    "AT&T ]]> </script> <b>${text}</b> 😀 \"'`; <!-- \\",
    "<img src=x onerror=alert(1)></textarea></form>",
]
LABELS = ["yes", "no"]
SUBMIT = "[type=submit], #submit-btn, button:has-text('Submit'), crowd-button:not(:has(button))"
HOSTED = """<!DOCTYPE html><meta charset="utf-8"><body>
<form name="mturk_form" id="mturk_form" method="post" action="/hosted/answers">
<input type="hidden" name="token" value="t0ken">PAGE<input type="submit" id="submitButton"></form>"""


def template_of(kind):
    return (FOLDER / f"{kind}.html").read_text(encoding="utf-8")


class Desk:
    """One worker at one browser tab."""

    def __init__(self, page, box, url):
        self.page, self.box, self.url, self.errors = page, box, url, []
        page.on("pageerror", lambda error: self.errors.append(error.message))
        page.route("https://stand-in.invalid/*", lambda route: route.fulfill(path=self._file(route)))
        page.route("https://unreachable.invalid/*", lambda route: route.abort())
        page.route(f"{url}/hosted/*", self._host)

    def _file(self, route):
        return FOLDER / route.request.url.rpartition("/")[2]

    def _host(self, route):
        if route.request.method == "POST":
            assert route.request.url.endswith("/hosted/answers")
            self.posted = parse_qs(route.request.post_data, keep_blank_values=True)
        route.fulfill(body="<h1>Submitted</h1>" if self.posted else self.hosted, content_type="text/html")

    def open(self, source, count, *, embedded=False, accept=True, template=None, rows=None):
        """Returns the first item's frame."""
        template = template or Template(source, ["text", "same text", "data"], {"data": "json"})
        rows = rows or [[text, text, json.dumps({"text": text})] for text in TEXTS[:count]]
        html = render_page(template, rows, Offer(7, 15, count), embedded=embedded)
        self.errors.clear()
        self.count, self.embedded, self.posted = count, embedded, None
        if embedded:
            self.hosted = HOSTED.replace("PAGE", html)
            self.page.goto(f"{self.url}/hosted/task")
            self.task = self.page.main_frame
        else:
            hit = self.box.post(Question=question_xml(html))
            self.assignment = self.box.emulator.accept("AONE", hit) if accept else None
            self.page.goto(
                f"{self.url}/assignments/{self.assignment}" if accept else f"{self.url}/hits/{hit}"
            )
            [self.task] = self.page.main_frame.child_frames
        return self.shown()

    def shown(self, number=1):
        if self.count == 1:
            return self.task
        frame = self.task.wait_for_selector(f"iframe[title^='Item {number} ']").content_frame()
        frame.wait_for_function("document.readyState === 'complete' && document.body.children.length")
        return frame

    def submit(self, frame):
        """With the template's own button, if it has one."""
        if frame is not self.task and self.task.is_visible("#submitButton"):
            return self.task.click("#submitButton")
        frame.locator(SUBMIT).last.click(force=True)

    def answers(self):
        self.task.wait_for_selector("h1:text('Submitted')")
        assert self.errors == []
        if self.embedded:
            assert self.posted.pop("token") == ["t0ken"]
            fields = self.posted
        else:
            fields = answer_fields(self.box.assignment(self.assignment)["Answer"])
            assert fields.pop("assignmentId", [self.assignment]) == [self.assignment]
        self.page.evaluate("localStorage.clear()")
        return [
            {
                name: value
                for name, [value] in each.items()
                if not name.startswith("ft.") or name == "ft.skipped"
            }
            for each in split_answers(fields, self.count)
        ]


@pytest.fixture(scope="module")
def desk(browser):
    box = Sandbox()
    with serving(box.emulator) as url:
        page = browser.new_page(viewport={"width": 900, "height": 1400})
        page.set_default_timeout(20_000)
        yield Desk(page, box, url)
        page.close()


def expected(count, **more):
    return [
        {"label": label, "echo": text, **more} for label, text in zip(LABELS, TEXTS[:count], strict=False)
    ]


def complete(desk, answer):
    """Tries to submit before each answer. Had that worked, there would be no page left to answer on."""
    for number, (label, text) in enumerate(zip(LABELS, TEXTS[: desk.count], strict=False), 1):
        frame = desk.shown(number)
        assert frame.text_content("#shown") == text
        desk.submit(frame)
        # One template submits on a timer, which must fire before there is an answer to send.
        frame.evaluate("new Promise((done) => setTimeout(done, 11))")
        answer(frame, label)
        desk.submit(frame)
    return desk.answers()


def click_on(frame, label):
    frame.click(f"#{label}", force=True)


@pytest.mark.parametrize(
    ("count", "embedded"), [(1, False), (2, False), (1, True)], ids=["alone", "bundle", "in"]
)
@pytest.mark.parametrize("kind", KINDS)
def test_a_template_works_unchanged(desk, kind, count, embedded):
    desk.open(template_of(kind), count, embedded=embedded)
    more = {"tags": "a|b"} if kind == "radio_groups" else {}
    assert complete(desk, click_on) == expected(count, **more)


@pytest.mark.parametrize("embedded", [False, True])
def test_a_bundle_near_the_size_limit_fits_and_works(desk, embedded):
    desk.open(template_of("radio_groups") + f"<!--{'x' * 52_000}-->", 2, embedded=embedded)
    assert complete(desk, click_on) == expected(2, tags="a|b")


def test_a_bundle_inside_another_form_keeps_that_forms_address_and_token(desk):
    desk.open(template_of("whole_document"), 2, embedded=True)
    assert complete(desk, click_on) == expected(2)


@pytest.mark.parametrize("embedded", [False, True])
@pytest.mark.parametrize("count", [1, 2])
@pytest.mark.parametrize("host", ["stand-in", "unreachable"])
def test_a_crowd_form_works_with_its_script_and_without(desk, host, count, embedded):
    desk.open(template_of("crowd_form").replace("stand-in", host), count, embedded=embedded)
    answers = complete(desk, lambda frame, label: frame.fill("crowd-input input", label))
    assert [json.loads(answer.pop("taskAnswers")) for answer in answers] == [
        [each] for each in expected(count)
    ]
    assert answers == expected(count)


def test_plain_controls_stand_in_for_crowd_elements_with_answers_of_the_same_shape(desk):
    source = """<crowd-form>
    <crowd-classifier name="mood" categories="['Glad', 'Sad']" header="How?">${text}</crowd-classifier>
    <crowd-classifier-multi-select name="topics" categories='["Cost", "Size"]'>
    </crowd-classifier-multi-select>
    <crowd-radio-group><crowd-radio-button name="old">Old</crowd-radio-button>
    <crowd-radio-button name="new">New</crowd-radio-button></crowd-radio-group>
    <crowd-checkbox name="sure" value="very">Sure</crowd-checkbox>
    <crowd-slider name="stars" max="5" value="4"></crowd-slider>
    <crowd-text-area name="why" label="Why?"></crowd-text-area>
    <crowd-button form-action="submit">Submit</crowd-button></crowd-form>"""
    frame = desk.open(source, 1)
    for label in ("Sad", "Size", "Old", "New", "Sure"):
        frame.get_by_label(label).check(force=True)
    frame.get_by_label("Why?").fill("It hums")
    desk.submit(frame)
    [answer] = desk.answers()
    [given] = json.loads(answer["taskAnswers"])
    assert given == {
        "mood": {"label": "Sad"},
        "topics": {"labels": ["Size"]},
        "old": {"on": False},
        "new": {"on": True},
        "sure": {"very": True},
        "stars": 4,
        "why": "It hums",
    }
    assert (answer["mood.label"], answer["sure"]) == ("Sad", "very")
    [(_, simulated)] = fill_in(source, Random(1))
    assert list(map(type, json.loads(simulated)[0].values())) == list(map(type, given.values()))


def test_a_crowd_element_with_no_stand_in_cannot_be_submitted_empty(desk):
    frame = desk.open('<crowd-form><crowd-bounding-box name="box"></crowd-bounding-box></crowd-form>', 2)
    assert "needs crowd-bounding-box" in frame.text_content("[role=alert]")
    desk.submit(frame)
    assert desk.task.text_content("#ft-count") == "Item 1 of 2"


def test_the_worker_sees_the_pay_and_the_progress_and_can_go_back(desk):
    first = desk.open(template_of("radio_groups"), 2)
    assert "pays $0.07 and a bonus of $0.15 for 2 items" in desk.task.inner_text("#ft-pay")
    click_on(first, "no")
    desk.submit(first)
    desk.submit(second := desk.shown(2))
    assert desk.task.inner_text("#ft-count") == "Item 2 of 2"
    desk.task.click("#ft-back")
    click_on(first, "yes")
    desk.submit(first)
    click_on(desk.shown(2), "no")
    desk.submit(second)
    assert desk.answers() == expected(2, tags="a|b")


def test_buttons_that_are_the_answer_are_never_pressed_for_the_worker(desk):
    source = '<input name="note"><button type="submit" name="label" value="yes" id="yes">Yes</button>'
    first = desk.open(source + source.partition(">")[2].replace("yes", "no"), 2)
    assert not desk.task.is_visible("#submitButton")
    click_on(first, "no")
    desk.task.click("#ft-back")
    first.fill("[name=note]", "added later")
    desk.submit(first)
    click_on(desk.shown(2), "yes")
    assert desk.answers() == [{"label": "no", "note": "added later"}, {"label": "yes", "note": ""}]


def test_a_lone_item_that_is_untouched_is_sent_only_after_a_question(desk):
    desk.submit(desk.open('<input name="note">', 1))
    desk.task.click("text=Send it as it is")
    assert desk.answers() == [{"note": "", "ft.skipped": "yes"}]


@pytest.mark.parametrize("count", [1, 2])
def test_a_preview_cannot_be_submitted_even_by_a_script(desk, count):
    desk.open(template_of("radio_groups"), count, accept=False)
    posts = []
    desk.page.on("request", listener := lambda request: posts.append(request.url.rpartition("/")[2]))
    for number in range(1, count + 1):
        click_on(frame := desk.shown(number), "yes")
        frame.evaluate("document.mturk_form.submit(); document.mturk_form.requestSubmit()")
    assert desk.task.is_disabled("#submitButton") and desk.task.is_visible("#ft-preview")
    with desk.page.expect_navigation():
        desk.page.click("button:text('Accept')")
    desk.page.remove_listener("request", listener)
    assert posts[0].startswith("accept")
    [desk.task] = desk.page.main_frame.child_frames
    desk.task.wait_for_selector("#submitButton:enabled")
    assert not desk.task.is_visible("#ft-preview")


@pytest.mark.parametrize("count", [1, 2])
def test_real_html_and_json_columns(desk, real_data, count):
    table = read_table(real_data / "templates" / "answer_writing_input.csv")
    source = '<div id="shown">${PARAGRAPH}</div>${QUESTIONS}'
    template = Template(source, table.columns, {"PARAGRAPH": "html", "QUESTIONS": "html"})
    rows = table.rows[:count]
    frame, row = desk.open(None, count, template=template, rows=rows), rows[0]
    assert frame.locator("#shown b").all_text_contents() == re.findall("<b>(.*?)</b>", row[3])
    assert frame.locator(".boxedBig").count() == row[4].count("boxedBig") > 0

    table = read_table(real_data / "templates" / "vqa_rating_input.csv")
    source = """<input name="qid" value="${qid}"><input name="echo" id="echo">
    <script>echo.value = JSON.stringify([${qid}, ${question_type}, ${is_distractor}, "${question}"])
    </script>"""
    kinds = dict.fromkeys(["qid", "question_type", "is_distractor"], "json")
    desk.open(None, count, template=Template(source, table.columns, kinds), rows=table.rows[1 : 1 + count])
    for number in range(1, count + 1):
        desk.submit(desk.shown(number))
        desk.task.click("text=it as it is")
    answer = desk.answers()[0]
    assert answer["qid"] == "479697012_6"
    assert json.loads(answer["echo"]) == ["479697012_6", "pred", False, "What is on the woman's head?"]
