"""From `init` to an export against the HTTP sandbox, with no figure typed for the market."""

import csv
import io
import socket
from pathlib import Path

import pytest

from tests.support.commands import sandbox, started

pytestmark = pytest.mark.slow


def run_against_the_sandbox(cli, *, poll, speed):
    file = Path("job/campaign.toml")
    with sandbox("--marketplace", "prolific", "--speed", speed) as url, socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        keys = f'endpoint = "{url}"\npoll = "{poll}"\nlisten = "127.0.0.1:{probe.getsockname()[1]}"'
        probe.close()
        # The sandbox's clock does not wait for a busy test machine, so lateness must not end the run.
        text = file.read_text().replace("[goal]", '[goal]\nif_missed = "continue"')
        file.write_text(text.replace('endpoint = "local"', keys))
        with started("run", file, log=Path("log")) as daemon:
            daemon.wait(240)
    status = cli("status", "job", "--json").json
    assert (status["state"], status["owed_cents"]) == ("finished", 0), Path("log").read_text()
    return list(csv.DictReader(io.StringIO(cli("export", "job").out, newline="")))


def test_a_survey_of_sixty_specialists(cli):
    survey = "--url", "https://example.org/survey", "--participants", 60, "--seconds", 900
    cli("init", "job", "--marketplace", "prolific", *survey, "--audience", "specialist")
    # They come sooner than specialists would, who take minutes even on the fastest clock.
    rows = run_against_the_sandbox(cli, poll="10m", speed=900)
    assert len({row["WorkerId"] for row in rows}) == len(rows) == 60


def test_two_thousand_texts(cli):
    Path("posts.csv").write_text("id,text\n" + "".join(f"{n},Post {n}\n" for n in range(2000)))
    asked = "--question", "Is it polite?", "--choices", "yes,no", "--seconds", 15
    cli("init", "job", "--marketplace", "prolific", "--items", "posts.csv", *asked)
    rows = run_against_the_sandbox(cli, poll="5m", speed=300)
    assert [row["Input.id"] for row in rows] == list(map(str, range(2000)))
    assert {row["Answer.answer"] for row in rows} == {"yes", "no"}
