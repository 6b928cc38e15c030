"""Makes `fair-pay.db.xz`: campaigns whose pay version 0.2.0 moved without any bound.

Run this file from a checkout of that version, with the checkout on PYTHONPATH and the output as its argument.
"""

import lzma
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from storage.database import Database
from tests.support.prolific.world import World

# For each campaign: its changes to the file, and the seconds that each person of each round takes.
CAMPAIGNS = {
    "rose": ({}, [[500, 600, 2200, 2300, 2350], [600]]),
    "fell": ({}, [[70] * 5, [300] * 2]),
    "owes": ({"items": 5, "limits": {"max_spend": "15.00"}}, [[1200] * 5]),
}


def record(folder, database, name, changes, rounds):
    sections = {
        "items": 10,
        "work": {"seconds_per_item": 600},
        "goal": {"deadline": "24h"},
        "pricing": {"reward": "2.00"},
        "market": {"arrivals": 10**7},
        "marketplace": {"pilot": 5, "poll": "30m"},
    }
    world = World(folder, database, name=name, **sections | changes)
    world.tick()
    for times in rounds:
        submits, elapsed = [world.accept(worker=f"W{len(world.workspace.submissions)}") for _ in times], 0
        for seconds, submit in zip(times, submits, strict=True):
            world.wait(seconds=seconds - elapsed)
            elapsed = seconds
            submit()
        world.run(hours=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "a.db")
        with closing(Database(str(file))) as made:
            for campaign, (its_changes, its_rounds) in CAMPAIGNS.items():
                record(Path(scratch), made, campaign, its_changes, its_rounds)
        with closing(sqlite3.connect(file)) as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        Path(sys.argv[1]).write_bytes(lzma.compress(file.read_bytes()))
