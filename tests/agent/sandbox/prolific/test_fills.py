"""The crowd replays a recorded fill."""

import csv
from datetime import timedelta

import pytest

from agent.clock import ManualClock
from agent.errors import BadInput
from agent.sandbox.prolific.crowd import Crowd
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.fills import read_fill
from tests.support.world import START

HEADER = "start_minutes,end_minutes,status\n"


def replayed(path, places):
    """(start, end, status) of each submission, in minutes from when the study opened."""
    emulator = Emulator(ManualClock(START))
    Crowd(emulator, None, None, seed=0, fill=read_fill(path))
    emulator.clock.advance(timedelta(hours=5))
    fields = {"name": "S", "description": "D", "external_study_url": "https://survey.invalid/", "reward": 500}
    fields |= {
        "prolific_id_option": "question",
        "estimated_completion_time": 10,
        "completion_codes": [{"code": "C"}],
    }
    study = emulator.call("create_study", {"given": fields | {"total_available_places": places}})
    emulator.call("transition_study", {"id": study["id"], "given": {"action": "PUBLISH"}})
    opened = emulator.now().timestamp()
    emulator.clock.advance(timedelta(days=10))
    with emulator.workspace() as workspace:
        return [
            (
                round((each.started_at - opened) / 60, 2),
                each.completed_at and round((each.completed_at - opened) / 60, 2),
                each.status,
            )
            for each in workspace.submissions.values()
        ]


def test_people_come_and_leave_as_recorded_and_wait_for_a_place(tmp_path):
    (path := tmp_path / "fill.csv").write_text(
        f"{HEADER}0,4,RETURNED\n1,9,APPROVED\n2,5,APPROVED\n3,,TIMED-OUT\n"
    )
    assert replayed(path, 2) == [(0, None, "RETURNED"), (1, 9, "AWAITING REVIEW"), (4, 7, "AWAITING REVIEW")]


def test_a_real_fill_is_reproduced(real_data):
    path = real_data / "prolific_fills" / "software-staff-2024.csv"
    with path.open() as file:
        rows = [row for row in csv.DictReader(file) if row["status"] == "APPROVED"]
    done = [(start, end) for start, end, _ in replayed(path, 1000) if end]
    assert {(float(row["start_minutes"]), float(row["end_minutes"])) for row in rows} <= set(done)
    assert len(rows) > 100


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ("soon,2,APPROVED", "line 2: 'soon'"),
        ("3,2,APPROVED", "before its start"),
        ("1,2,DONE", "not a status"),
    ],
)
def test_a_bad_row_is_named(tmp_path, row, said):
    (path := tmp_path / "fill.csv").write_text(HEADER + row)
    with pytest.raises(BadInput, match=said):
        read_fill(path)
