import csv
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from agent.cli import main

POSTED = datetime(2024, 3, 18, 9, tzinfo=UTC)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def command(capsys):
    """Runs a command that must end with `code`, and returns its JSON, its output or its error."""

    def command(*arguments, code=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert ended.value.code == code, err
        return err if code else json.loads(out) if "--json" in arguments else out

    return command


@pytest.fixture
def results():
    """Writes batch results with an assignment accepted at each of `minutes`. A list gives a cell for each."""

    def results(name, minutes, **changed):
        def at(minute):
            return f"{POSTED + timedelta(minutes=minute):%a %b %d %H:%M:%S GMT %Y}"

        rows = [
            {
                "HITId": f"H{n}",
                "Title": "Tag a photo",
                "Reward": "$0.10",
                "CreationTime": at(0),
                "MaxAssignments": 1,
                "Expiration": at(100_000),
                "AssignmentId": f"{name}{n}",
                "WorkerId": f"W{n}",
                "AssignmentStatus": "Approved",
                "AcceptTime": at(minute),
                "SubmitTime": at(minute + 1),
            }
            | {key: value[n] if isinstance(value, list) else value for key, value in changed.items()}
            for n, minute in enumerate(minutes)
        ]
        with Path(name).open("w", newline="") as file:
            writer = csv.DictWriter(file, list(rows[0]))
            writer.writeheader()
            writer.writerows(rows)
        return name

    return results


@pytest.fixture
def campaign():
    """Writes a campaign that can only be planned and simulated."""

    def campaign(*, market=None, count=100, goal='deadline = "10h"\ninterval = "1h"', top="0.60"):
        forecast = "[market]\narrivals = 5100\ntake = { s = 15, b = -0.39, M = 2000 }"
        forecast = f'market = "{market}"' if market else forecast
        Path("campaign.toml").write_text(f"""
            name = "trial"
            {forecast}
            [work]
            count = {count}
            seconds_per_item = 60
            [goal]
            {goal}
            [pricing]
            reward = {{ min = "0.02", max = "{top}", step = "0.02" }}
            policy = "paper"
            [limits]
            max_spend = "500.00"
            min_hourly_wage = "0.00"
            """)
        return "campaign.toml"

    return campaign
