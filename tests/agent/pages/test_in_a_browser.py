import json
from urllib.parse import parse_qs

import pytest

from agent.pages.bundle import split_answers
from agent.pages.page import render_page
from agent.pages.template import Template
from policies.offers import Offer

# Playwright answers for this address itself, so nothing is sent.
HOST = "http://127.0.0.1:9"
NASTY = ["AT&T ]]> </script> ${other} 😀", "\"'`; alert(1) <!-- <script> \\ \n x"]
PLAIN = """<p id="shown">${text}</p>
<label><input type="radio" name="label" value="yes" required> Yes</label>
<input type="checkbox" name="tags" value="a"><input type="checkbox" name="tags" value="b">"""
OWN_FORM = """<!DOCTYPE html><html><body><form name="mturk_form" id="mturk_form" method="post" action="/x">
<input type="hidden" name="assignmentId" id="assignmentId"><input type="hidden" name="echo" id="echo">
<input name="word" id="word"><input type="submit" id="submitButton" onclick="return check('${text}')"></form>
<script>var quoted = "${text}", bare = ${text}, data = ${data};
function check(given) {
  document.getElementById("echo").value = JSON.stringify([given, quoted, bare, data.n]);
  return document.getElementById("word").value !== "";
}</script></body></html>"""


@pytest.fixture
def show(browser):
    page = browser.new_page()
    page.set_default_timeout(20_000)
    page.sent = []

    def show(source, texts, assignment="A1"):
        template = Template(source, ["text", "data"], {"data": "json"})
        html = render_page(
            template, [[text, f'{{"n": {n}}}'] for n, text in enumerate(texts)], Offer(7, 15, len(texts))
        )

        def answer(route):
            if route.request.method == "POST":
                page.sent.append(
                    (route.request.url, parse_qs(route.request.post_data, keep_blank_values=True))
                )
            route.fulfill(body="<p id=thanks>Thanks" if page.sent else html, content_type="text/html")

        page.route(f"{HOST}/**", answer)
        page.goto(f"{HOST}/task?assignmentId={assignment}&turkSubmitTo={HOST}")
        return page, [page] if len(texts) == 1 else page.frames[1:]

    yield show
    page.close()


def submit(page, items):
    page.locator("#submitButton").click()
    page.wait_for_selector("#thanks")
    [(url, fields)] = page.sent
    assert (url, fields.pop("assignmentId")) == (f"{HOST}/mturk/externalSubmit", ["A1"])
    return split_answers(fields, items)


@pytest.mark.parametrize("texts", [NASTY[:1], NASTY])
def test_a_plain_template_shows_its_text_and_needs_every_required_field(show, texts):
    page, frames = show(PLAIN, texts)
    assert [frame.text_content("#shown") for frame in frames] == texts
    assert "$0.07 and a bonus of $0.15" in page.text_content("#ft-pay")
    for frame in frames:
        page.locator("#submitButton").click()
        frame.check("[name=label]")
    frames[-1].check("[value=a]")
    frames[-1].check("[value=b]")
    assert submit(page, len(texts)) == [{"label": ["yes"]}] * (len(texts) - 1) + [
        {"label": ["yes"], "tags": ["a|b"]}
    ]


@pytest.mark.parametrize("texts", [NASTY[1:], NASTY])
def test_a_template_with_its_own_form_and_script_checks_each_item(show, texts):
    page, frames = show(OWN_FORM, texts)
    for n, frame in enumerate(frames):
        page.locator("#submitButton").click()
        frame.fill("#word", f"word {n}")
    answers = submit(page, len(texts))
    assert [answer["word"] for answer in answers] == [[f"word {n}"] for n in range(len(texts))]
    assert [json.loads(answer["echo"][0]) for answer in answers] == [
        [text] * 3 + [n] for n, text in enumerate(texts)
    ]


@pytest.mark.parametrize("texts", [["a"], ["a", "b"]])
def test_a_preview_cannot_be_submitted(show, texts):
    page, _ = show(PLAIN, texts, assignment="ASSIGNMENT_ID_NOT_AVAILABLE")
    assert page.is_disabled("#submitButton")
    assert page.is_visible("#ft-preview")
