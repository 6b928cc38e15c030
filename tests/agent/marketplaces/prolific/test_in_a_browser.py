"""A participant's whole path, in real browsers. With FINISHTHEM_SCREENSHOTS=DIR, pictures are saved there."""

import csv
import io
import os
import signal
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from agent.clock import SystemClock
from agent.reports.export import answers_sheet
from agent.reports.sheets import write_csv
from agent.sandbox.prolific.browsers import query_of
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from storage.database import Database
from tests.agent.task_pages.test_questions import EVERY_KIND
from tests.support.files import merged, write_campaign
from tests.support.prolific.served import ONE_PRICE, free_address, served
from tests.support.task_pages import COLOURS, photos, png

pytestmark = pytest.mark.slow

DONE = "Your submission is awaiting review"
PHONE, DESKTOP = {"width": 375, "height": 667}, {"width": 1100, "height": 680}
GUIDE = {
    "consent": "## Taking part\n\nThis study is about **colour**. You may stop at any time.",
    "instructions": "## What to do\n\n1. Look at the disc.\n2. Press its number, and then Enter.",
}


@pytest.fixture
def site():
    emulator = Emulator(SystemClock())
    with serving(emulator) as endpoint:
        yield endpoint


@pytest.fixture
def page(browser):
    with closing(browser.new_context(viewport=DESKTOP)) as context:
        errors, page = [], context.new_page()
        page.on("pageerror", lambda error: errors.append(error.message))
        expect.set_options(timeout=20_000)
        yield page
        assert errors == []


def take_part(page, endpoint):
    """From the sandbox's list of studies. Returns whether there was one."""
    page.goto(endpoint)
    if not (button := page.get_by_role("button", name="Take part")).count():
        return False
    button.last.click()
    page.wait_for_url("**/work/**")
    return True


def item(page, label):
    expect(page.locator("#ft-count")).to_have_text(label)
    return page.frame_locator(f"iframe[title='{label}']")


def look(page, name):
    """At both sizes: axe-core finds nothing, and nothing is wider than the window."""
    for size, viewport in {"phone": PHONE, "desktop": DESKTOP}.items():
        page.set_viewport_size(viewport)
        if folder := os.environ.get("FINISHTHEM_SCREENSHOTS"):
            page.screenshot(path=f"{folder}/{name}-{size}.png")
        for frame in page.frames:
            assert frame.evaluate("document.documentElement.scrollWidth <= innerWidth")
    for frame in page.frames[1:]:
        frame.evaluate(Axe().axe_script)
    results = Axe().run(page)
    assert results.violations_count == 0, results.generate_report()


@contextmanager
def finishthem(folder, *arguments):
    command = [sys.executable, "-m", "finishthem", *arguments]
    with subprocess.Popen(
        command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def with_practice(folder, count):
    (folder / "sample.png").write_bytes(png("blue"))
    (folder / "practice.csv").write_text("image,answer,explanation\nsample.png,blue,It is like the sky.\n")
    work = GUIDE | {"practice": "practice.csv", "seconds_per_item": 5}
    return merged(photos(folder, count), {"work": work, "pricing": {"reward": "0.60", "bundle": count}})


def test_consent_practice_and_twenty_images_by_keyboard_with_a_reload_and_a_restart(
    site, page, tmp_path, cli
):
    endpoint = site
    place = {"kind": "prolific", "endpoint": endpoint, "listen": free_address(), "poll": "1s"}
    write_campaign(tmp_path, **merged(merged(ONE_PRICE, with_practice(tmp_path, 20)), {"marketplace": place}))
    press = page.keyboard.press

    def answer(numbers):
        for n in numbers:
            expect(item(page, f"Item {n + 1} of 20").locator("img")).to_have_js_property(
                "naturalWidth", 360 + n
            )
            press(str(n % 3 + 1))
            if n == 6:
                look(page, "question")
            press("Enter")

    with finishthem(tmp_path, "run", "campaign.toml") as daemon:
        while not take_part(page, endpoint):
            assert daemon.poll() is None, daemon.stderr.read()
            page.wait_for_timeout(200)
        expect(page.get_by_text("how much text you paste")).to_be_visible()
        look(page, "consent")
        for key in ("Tab", "Tab", "Enter"):
            press(key)
        expect(page.get_by_text("Look at the disc")).to_be_visible()
        press("Enter")
        expect(item(page, "Practice 1 of 1").locator("img")).to_have_js_property("naturalWidth", 360)
        press("1")
        press("Enter")
        expect(page.get_by_role("alert")).to_have_text("The right answer is: blue. It is like the sky.")
        look(page, "practice")
        press("Enter")
        answer(range(8))
        expect(item(page, "Item 9 of 20").locator("img")).to_be_visible()
        press("3")
        page.reload()
        expect(item(page, "Item 9 of 20").get_by_label("blue")).to_be_checked()
        press("Enter")
        answer(range(9, 12))
        item(page, "Item 13 of 20")
        # Since the reload, the pictures of items 10 to 14 have been asked for ahead.
        page.wait_for_function(
            "performance.getEntries().filter(({ name }) => name.includes('ft-file-')).length === 5"
        )
    # It was killed. The next picture had been loaded ahead, and the one after it must wait.
    answer([12, 13])
    expect(page.get_by_role("alert")).to_contain_text("did not load")
    with finishthem(tmp_path, "run", "campaign.toml") as daemon:
        answer(range(14, 20))
        page.get_by_text(DONE).wait_for()
        assert daemon.wait(90) == 0
    rows = list(csv.DictReader(io.StringIO(cli("export", "job").out)))
    assert [row["Answer.colour"] for row in rows] == [list(COLOURS)[n % 3] for n in range(20)]
    assert all(row["Answer.colour"] in row["Input.name"] for row in rows)
    assert all(row["Page.consent_time"] and row["Page.consent_version"] for row in rows)
    assert float(rows[14]["Page.seconds_in_view"]) > 1
    assert cli("export", "job", "--by", "item").code == 0


@pytest.fixture
def study(site, page, tmp_path):
    """Opens a campaign's first page. Gives a function that waits for the end, and returns the export."""

    @contextmanager
    def opened(count=3, **sections):
        sections = merged({"items": count, "pricing": {"reward": "0.90", "bundle": count}}, sections)
        with (
            closing(Database(str(tmp_path / "finishthem.db"))) as database,
            served(tmp_path, database, site, **sections) as campaign,
        ):

            def results():
                page.get_by_text(DONE).wait_for()
                campaign.tick()
                with database.queries(campaign.id) as queries:
                    write_csv(answers_sheet(queries, campaign.loop.snapshot), out := io.StringIO())
                return list(csv.DictReader(io.StringIO(out.getvalue())))

            assert take_part(page, site)
            yield results

    return opened


def click(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def test_someone_who_declines_sees_no_item(study, page):
    with study(work=GUIDE, template="<label>${text} <input name=note></label>"):
        click(page, "I do not agree")
        expect(page.get_by_text("return the study with “Cancel participation”")).to_be_visible()
        assert len(page.frames) == 1
        for name in ("Back", "I agree", "Start", "Instructions"):
            click(page, name)
        expect(page.get_by_role("dialog")).to_contain_text("Look at the disc")
        look(page, "instructions")


def test_a_task_whose_items_cannot_be_answered_is_sent_after_a_warning(study, page):
    with study() as results:
        for n, name in enumerate(("Next", "Next", "Submit"), 1):
            expect(item(page, f"Item {n} of 3").locator("[value=no]")).to_be_visible()
            click(page, name)
            click(page, "Skip it")
        expect(page.get_by_role("dialog")).to_contain_text("You have skipped every item")
        click(page, "Send it as it is")
        assert [row["Page.skipped"] for row in results()] == ["yes"] * 3


def test_blanks_are_asked_about_and_work_outlives_the_browser_and_the_connection(study, page):
    with study() as results:
        item(page, "Item 1 of 3").locator("[value=no]").check()
        click(page, "Next")
        click(page, "Next")
        expect(page.get_by_role("dialog")).to_contain_text("You have not answered")
        with page.expect_response(lambda reply: '"skipped":true' in (reply.request.post_data or "")):
            click(page, "Skip it")
        page.evaluate("localStorage.clear()")
        page.reload()
        item(page, "Item 3 of 3").locator("[value=yes]").check()
        click(page, "Back")
        click(page, "Back")
        expect(item(page, "Item 1 of 3").locator("[value=no]")).to_be_checked()
        page.context.set_offline(True)
        for name in ("Next", "Next", "Submit"):
            click(page, name)
        expect(page.get_by_role("alert")).to_contain_text("no connection")
        page.context.set_offline(False)
        assert [(row["Answer.label"], row["Page.skipped"]) for row in results()] == [
            ("no", ""),
            ("", "yes"),
            ("yes", ""),
        ]


def test_an_upload_outlives_a_reload_and_is_exported(study, page, tmp_path, cli):
    with study(2, template='${text}<input type="file" name="clip" required>') as results:
        for n, button in enumerate(["Next", "Submit"], 1):
            file = {"name": "my voice.wav", "mimeType": "audio/wav", "buffer": b"sound %d" % n}
            item(page, f"Item {n} of 2").locator("[type=file]").set_input_files(file)
            click(page, button)
            if n == 1:
                item(page, "Item 2 of 2")
                page.reload()
        names = [row["Answer.clip"] for row in results()]
    assert "Wrote 2 uploaded files" in cli("export", "job").err
    assert [(tmp_path / "job-uploads" / name).read_bytes() for name in names] == [b"sound 1", b"sound 2"]


def test_a_large_bundle_starts_one_item_which_has_mturks_ids_and_keeps_pinned_content(study, page):
    template = """<p id="pin" style="position:sticky;top:0">${text}</p><div style="height:2000px"></div>
    <input name="note"><script>top.started = [...(top.started || []), turkGetParam("workerId")]</script>"""
    with study(200, template=template, work={"seconds_per_item": 1}):
        frame = item(page, "Item 1 of 200")
        frame.locator("[name=note]").fill("far down")
        expect(frame.locator("#pin")).to_be_in_viewport()
        assert (page.evaluate("started"), len(page.frames)) == ([query_of(page.url)["workerId"]], 2)


def test_every_kind_of_question_by_keyboard_with_shuffled_sides_and_signs(study, page, cli):
    with study(12, question=EVERY_KIND, work={"template": None, "seconds_per_item": 5}) as results:
        lefts = []
        for n in range(1, 13):
            frame = item(page, f"Item {n} of 12")
            lefts.append("text" if "text" in frame.locator(".ft-side ft-cell").first.inner_text() else "id")
            for key in [*"212", "Tab", *"41ok"]:
                page.keyboard.press(key)
            if n == 1:
                expect(frame.get_by_text("Is it <b>${id}</b>?")).to_be_visible()
                look(page, "kinds")
            frame.locator("textarea").evaluate("""(field) => {
                const clipboardData = new DataTransfer();
                clipboardData.setData("text/plain", "x".repeat(40));
                field.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
            }""")
            page.keyboard.press("Control+Enter")
        rows = results()
    assert (
        [row["Answer.better"] for row in rows] == [row["Answer.better.shown_first"] for row in rows] == lefts
    )
    names = ["Answer.polite", "Answer.topics", "Answer.stars", "Answer.why", "Page.characters_pasted"]
    assert {tuple(map(row.get, names)) for row in rows} == {("No & never", "Cost|Size", "4", "ok", "40")}
    assert "pasted 40 characters an item" in cli("review", "job").out


def test_preview_serves_the_whole_path_and_firefox_walks_it(firefox, tmp_path):
    write_campaign(tmp_path, **merged(with_practice(tmp_path, 3), {"marketplace": {"kind": "prolific"}}))
    with finishthem(tmp_path, "preview", "campaign.toml", "--port", "0") as preview:
        firefox.open(next(line for line in preview.stderr if line.startswith("Open ")).split()[1])
        for button in ("I agree", "Start"):
            firefox.until(f"document.getElementById('submitButton')?.textContent === '{button}'")
            firefox.click("#submitButton")
        shown = "document.querySelector('iframe:not([hidden])')?.contentDocument"
        for width, key in [(360, "3"), (360, "1"), (361, "2"), (362, "3")]:
            firefox.until(f"{shown}.querySelector('img')?.naturalWidth === {width}")
            firefox.type(key)
            if width == 361:
                firefox.reload()
                firefox.until(f"{shown}.querySelector(':checked')?.value === 'green'")
            label = firefox.value("document.getElementById('ft-count').textContent")
            firefox.type(firefox.ENTER * (2 if "Practice" in label else 1))
            firefox.until(f"document.getElementById('ft-count')?.textContent !== '{label}'")
        firefox.until("document.body.textContent.includes('That is the end')")
        preview.send_signal(signal.SIGINT)
        answers = preview.stdout.read().splitlines()
    assert [f'"colour": "{colour}"' in line for colour, line in zip(COLOURS, answers, strict=True)] == [
        True
    ] * 3
