"""What a tick with news costs under quality control as the batch grows: python -m benchmarks.quality_tick

Half of each batch's items have three stored answers. Each timed tick brings a few more, through the loop,
SQLite and an emulator. It exits with 1 if, on either marketplace,
the larger batch's tick costs over twice the smaller's.
"""

import logging
import sys
import time
from contextlib import ExitStack, closing
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import numpy as np
from sqlalchemy import func, insert, select

from agent.logs import configure_logs
from agent.loop.quality.control import VotingControl
from benchmarks.crowds import Crowd
from benchmarks.markdown import table
from storage.database import Database
from storage.tables import Answer, Assignment, Observation
from tests.support.prolific.world import World as ProlificWorld
from tests.support.world import START, World

SIZES = 10_000, 100_000
TICKS = 20
NEWS = 3
LIMIT = 2.0


def half_done(kind: type[World], folder: Path, database: Database, items: int) -> World:
    world = kind(
        folder,
        database,
        items=items,
        quality={"field": "label", "classes": ["yes", "no"]},
        goal={"deadline": None, "confidence": None, "hour_value": "1.00"},
        pricing={"reward": "0.80", "policy": None},
        market={"arrivals": 300},
        limits={"max_spend": "1000000.00"},
    )
    world.auditing = False
    world.tick()
    votes, _ = Crowd(items=items // 2, answers=3, skill=0.8).draw(0)
    with world.transaction(world.id) as uow:
        batch, hit = uow.batches[0], uow.live_hits()[0]
        shared = {"hit_id": hit.id, "observation_id": uow.session.scalar(select(func.max(Observation.id)))}
        shared |= {
            "accepted_at": START,
            "submitted_at": START + timedelta(seconds=world.campaign.settings.work[0].seconds_per_item),
            "reward_cents": 0,
            "bonus_cents": 0,
            "raw": "",
        }
        work = [
            shared | {"id": n, "external_id": f"past-{n}", "worker": f"AW{worker}"}
            for n, worker in enumerate(votes.worker.tolist(), 1)
        ]
        common = {"batch_id": batch.id, "fields": {"label": ["yes"]}, "counted": True}
        answers = [
            common | {"assignment_id": n, "item_number": items - item, "vote": ("yes", "no")[answer]}
            for n, (item, answer) in enumerate(
                zip(votes.item.tolist(), votes.answer.tolist(), strict=True), 1
            )
        ]
        uow.session.execute(insert(Assignment), work)
        uow.session.execute(insert(Answer), answers)
        batch.answers_done += len(votes)
    world.restart()
    return world


def answers_done(world: World) -> int:
    with world.queries(world.id) as queries:
        return queries.batches[0].answers_done


def timed_tick(world: World, turn: int) -> tuple[float, float, int]:
    """Its seconds, those of them that quality control took, and the answers that it recorded."""
    update, own = VotingControl.update, []

    def timed_update(*arguments: Any, news: bool) -> None:
        began = time.process_time()
        update(*arguments, news=news)
        own.append(time.process_time() - began)

    for place, hit in enumerate(world.on_offer()[:NEWS]):
        # On MTurk, an answer to a HIT that stays open is not looked for until the next interval.
        for slot in range(getattr(hit, "max_assignments", 1)):
            world.accept(hit, f"A{turn}X{place}X{slot}")(("label", "yes"))
    world.wait(minutes=1)
    before, began = answers_done(world), time.process_time()
    with patch.object(VotingControl, "update", timed_update):
        world.tick()
    seconds, news = time.process_time() - began, answers_done(world) - before
    assert news, "the tick had no news"
    return seconds, sum(own), news


def measure(kind: type[World]) -> float:
    """Prints the table, and returns the ratio."""
    with ExitStack() as stack:
        worlds = []
        for items in SIZES:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            database = stack.enter_context(closing(Database(str(folder / "finishthem.db"))))
            worlds.append(half_done(kind, folder, database, items))
        first = [timed_tick(world, 0)[0] for world in worlds]
        # In turn, so that whatever else the machine does falls on both.
        ticks = [[timed_tick(world, turn) for world in worlds] for turn in range(1, TICKS + 1)]
    seconds, own, news = np.mean(ticks, axis=0).T
    rows = [
        [
            f"{items:,}",
            f"{news[n]:.1f}",
            *(f"{1000 * each[n]:.0f} ms" for each in (seconds, own)),
            f"{first[n]:.1f} s",
        ]
        for n, items in enumerate(SIZES)
    ]
    print(table(["Items", "New answers", "A tick", "Quality control's part", "After a restart"], rows))
    return float(seconds[1] / seconds[0])


def main() -> int:
    configure_logs(logging.ERROR)
    ratios = []
    for name, kind in ("MTurk", World), ("Prolific", ProlificWorld):
        ratios.append(measure(kind))
        print(f"\nRatio on {name}: {ratios[-1]:.2f}\n")
    return int(max(ratios) > LIMIT)


if __name__ == "__main__":
    sys.exit(main())
