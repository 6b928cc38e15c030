"""The labelling tutorial to its end: a real daemon, the HTTP sandbox, the stand-in tunnel and Chromium."""

import os
import re
import shlex
import signal
import time
from collections import Counter
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from pathlib import Path

import pytest
from playwright.sync_api import expect

from agent.clock import FastClock
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from tests.support.commands import eventually, started
from tests.support.prolific.served import free_address

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]
POSTS = 16
SPEED = 40


def truth(number):
    return "yes" if number % 3 else "no"


def tutorial_command(verb):
    """As the tutorial writes it, the last time."""
    text = (ROOT / "docs/tutorial-labels.md").read_text("utf-8").replace("\\\n", "")
    return shlex.split(re.findall(rf"(?m)^finishthem ({verb} [^#>\n]*)", text)[-1])


class Person:
    """Has a browser of their own, and notes each answer that they give."""

    def __init__(self, study):
        self._study, self.given, self.submission = study, {}, None
        self.name, self.context = (
            f"P{len(study.people)}",
            study.stack.enter_context(closing(study.browser.new_context())),
        )
        self.page = self.context.new_page()
        self.page.set_default_timeout(60_000)
        study.people.append(self)

    def take_a_place(self):
        with self._study.emulator.workspace() as workspace:
            if offered := [each for each in workspace.studies.values() if each.open_places]:
                self.submission = workspace.reserve(self.name, offered[-1])
                self.link = workspace.start(self.submission)
        return bool(offered)

    def open(self):
        self.context.add_cookies(
            [{"name": "submission", "value": self.submission.id, "url": self._study.url}]
        )
        self.page.goto(self.link)
        self.page.get_by_role("button", name="Visit Site").click()
        self.items = int(self.page.locator("#ft-count", has_text="Item 1").inner_text().split()[-1])

    def answer(self, count):
        for _ in range(count):
            label = f"Item {len(self.given) + 1} of {self.items}"
            item = self.page.frame_locator(f"iframe[title='{label}']")
            number = int(item.get_by_text("post numbered").inner_text().split()[-1])
            item.locator(f"[value={truth(number)}]").check()
            self.given[f"p{number}"] = truth(number)
            self.page.locator("#submitButton").click()

    def finish(self):
        self.answer(self.items - len(self.given))
        expect(self.page.get_by_text("Your submission is")).to_be_visible(timeout=60_000)
        self.context.close()

    def give_back(self):
        with self._study.emulator.workspace() as workspace:
            workspace.give_back(self.submission)


class Study:
    def __init__(self, stack, browser):
        self.stack, self.browser, self.people = stack, browser, []
        self.emulator = Emulator(FastClock(datetime.now(UTC), time.time(), SPEED))
        self.url = stack.enter_context(serving(self.emulator))

    def someone(self):
        eventually((person := Person(self)).take_a_place, 120)
        return person

    def addresses(self):
        with self.emulator.workspace() as workspace:
            published = [each for each in workspace.studies.values() if each.status != "UNPUBLISHED"]
            return {each.fields["external_study_url"].split("/start/")[0] for each in published}


def test_the_tutorial_goes_from_a_spreadsheet_to_an_export_through_a_sleep_and_a_new_address(cli, browser):
    rows = [f"p{n},This is the post numbered {n},{truth(n)},0.{50 + n}\n" for n in range(POSTS)]
    Path("posts.csv").write_text("id,text,model,confidence\n" + "".join(rows))
    # The emulator's clock runs fast, so a browser on a busy machine would be underpaid at 15 seconds an item.
    assert cli(*tutorial_command("init"), "--seconds", "120").code == cli("run", "polite").code == 0
    file = Path("polite/campaign.toml")
    text = file.read_text().replace("[pricing]\n", "[pricing]\nbundle = 6\n")
    file.write_text(text.replace("[marketplace]\n", f'[marketplace]\nlisten = "{free_address()}"\n'))
    tunnel = {"NGROK_AUTHTOKEN": "fake", "STAND_IN_OFFLINE": str(Path("offline").resolve())}
    environment = os.environ | tunnel | {"PYTHONPATH": f"{ROOT / 'tests/support/tunnel'}{os.pathsep}{ROOT}"}
    log = Path("daemon.log")
    with ExitStack() as stack:
        study = Study(stack, browser)
        with started(
            *tutorial_command("connect"), "--endpoint", study.url, log=log, env=environment
        ) as connect:
            assert connect.wait(180) == 0, log.read_text()
        daemon = stack.enter_context(started(*tutorial_command("run"), log=log, env=environment))

        patient = study.someone()
        patient.open()
        patient.answer(1)
        daemon.send_signal(signal.SIGSTOP)
        (unlucky := study.someone()).give_back()
        patient.answer(patient.items - 1)
        # A sleep is noticed once it is a minute longer than a poll.
        time.sleep(4 * 60 / SPEED)
        daemon.send_signal(signal.SIGCONT)
        patient.finish()

        stranded = study.someone()
        stranded.open()
        with stranded.page.expect_response(lambda reply: '"data"' in (reply.request.post_data or "")):
            stranded.answer(1)
        [old] = study.addresses()
        Path("offline").write_text(old)
        eventually(lambda: len(study.addresses()) == 2, 120)
        stranded.page.goto(f"{study.url}/submissions/complete?cc=NOCODE")

        person = Person(study)
        while daemon.poll() is None:
            if person.take_a_place():
                person.open()
                person.finish()
                person = Person(study)
            time.sleep(0.1)
        assert daemon.returncode == 0, log.read_text()
        with study.emulator.workspace() as workspace:
            paid = Counter()
            for charge in workspace.charges:
                paid[workspace.submissions[charge.submission_id].participant] += charge.amount_cents

    came = [each for each in study.people if each.submission]
    assert paid == {each.name: 14 if each is unlucky else each.submission.study.reward_cents for each in came}
    exported = {
        (row["WorkerId"], row["Input.id"]): row["Answer.answer"] for row in cli("export", "polite").rows
    }
    given = {(each.name, post): answer for each in came for post, answer in each.given.items()}
    assert {key: answer for key, answer in exported.items() if answer} == given
    labels = cli(*tutorial_command("export")).rows
    assert [row["answer"] for row in labels] == [truth(n) for n in range(POSTS)]
    status = cli("status", "polite", "--json").json
    assert status["met_a_dead_link"] == [unlucky.name, stranded.name]
    assert status["attention"] == []
