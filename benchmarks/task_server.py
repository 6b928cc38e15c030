"""A rush on the task server: python -m benchmarks.task_server [PARTICIPANTS [DATABASE]]

Everyone arrives at one instant and submits at another, over loopback. The participants, the task server and
the Prolific emulator share this process, so the times are an upper bound for the server alone.
"""

import logging
import statistics
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from agent.clock import SystemClock
from agent.logs import configure_logs
from agent.sandbox.prolific.emulator import Emulator
from agent.sandbox.prolific.server import serving
from storage.database import Database
from storage.prolific.queries import open_store
from tests.support.prolific.served import rush, served


def main(people: int = 200, address: str | None = None) -> bool:
    configure_logs(logging.ERROR)
    emulator = Emulator(SystemClock())
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Database(address or f"{folder}/rush.db")) as database,
        serving(emulator) as endpoint,
        served(Path(folder), database, endpoint, name="rush", items=people),
    ):
        with emulator.workspace() as workspace:
            [study] = workspace.studies.values()
            links = [workspace.start(workspace.reserve(f"P{n}", study)) for n in range(people)]
        result = rush(links)
        with open_store(database, "rush", writing=False) as store:
            stored = {
                participation.submission_id: participation.answers for participation in store.participations()
            }
    lost = sum(stored.get(submission) != answers for submission, answers in result.answers.items())
    print(f"{people} participants, {len(result.answers)} answers acknowledged, {lost} lost\n")
    print("| Step | Median | Slowest |\n|---|---|---|")
    for step, seconds in result.seconds.items():
        print(f"| {step.capitalize()} | {statistics.median(seconds):.2f} s | {max(seconds):.2f} s |")
    return bool(lost)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2]), *sys.argv[2:3]))
