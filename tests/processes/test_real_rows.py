"""600 real rows, through `finishthem run` and `finishthem sandbox` in two processes, at real arrivals."""

import csv
import io

import pytest

from tests.support.commands import books, sandbox, started
from tests.support.files import write_campaign

pytestmark = pytest.mark.slow

TEMPLATE = """<img src="${img_url}" width="400"><p>${question}</p><p>Is "${answer}" a good answer?</p>
<input type="hidden" name="echo" value="${qid} ${question} ${answer}">
<select name="rating" required><option>1</option><option>2</option><option>3</option></select>"""
LEVERS = {
    "reward": {"reward": {"min": "0.04", "max": "0.80", "step": "0.04"}},
    "bonus": {"reward": "0.04", "bonus": {"min": "0.00", "max": "0.76", "step": "0.04"}},
    "bundle": {"reward": "2.40", "bundle": {"min": 3, "max": 12}},
}


@pytest.mark.parametrize("lever", LEVERS)
def test_every_row_gets_one_answer_and_the_ledger_equals_the_charges(cli, tmp_path, real_data, lever):
    items, trace = (
        real_data / "templates/vqa_rating_input.csv",
        real_data / "arrivals/mturk_tracker_hourly_2014.csv",
    )
    with sandbox("--trace", trace, "--speed", 1800) as url:
        file = write_campaign(
            tmp_path,
            template=TEMPLATE,
            work={"items": str(items), "seconds_per_item": 20},
            # The sandbox's clock does not wait for a busy test machine, so lateness must not end the run.
            goal={"deadline": "24h", "interval": "1h", "if_missed": "continue"},
            pricing=LEVERS[lever] | {"policy": "adaptive"},
            market={"arrivals": str(trace)},
            marketplace={"endpoint": url, "poll": "10m"},
        )
        with started("run", file, log=tmp_path / "log") as daemon:
            daemon.wait(240)
        charged = books(url)

    status = cli("status", "job", "--json").json
    assert (status["state"], daemon.returncode) == ("finished", 0 if status["on_time"] else 1)
    assert (status["spent_cents"], charged["held_cents"]) == (charged["charged_cents"], 0)
    exported = list(csv.DictReader(io.StringIO(cli("export", "job", "--raw").out, newline="")))
    with items.open(newline="", encoding="utf-8") as source:
        rows = list(csv.DictReader(source))
    assert len(rows) == 600
    assert [{name: row[f"Input.{name}"] for name in rows[0]} for row in exported] == rows
    assert [row["Answer.echo"] for row in exported] == [
        "{qid} {question} {answer}".format(**row) for row in rows
    ]
    assert len({row["AssignmentId"] for row in exported}) == charged["submissions"]
    assert len({(row["Reward"], row["Title"]) for row in exported}) > 1
