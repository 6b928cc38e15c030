"""The forecast of the final cost against the bill: python -m benchmarks.final_cost [SEED]

The real loop runs on the MTurk emulator at one price, and its tasks get the public sets' recorded answers in
random order. It exits with 1 if, from a fifth of the way in, `status` is ever more than 15% out.
"""

import csv
import logging
import sys
from collections import defaultdict
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from agent.logs import configure_logs
from agent.simulation.labels import Labels
from agent.units import format_money
from benchmarks.markdown import table
from benchmarks.quality import most_answers, public
from storage.database import MEMORY, Database
from tests.support.world import World

CASES = [("Entailment", False), ("Products", False), ("Images", False), ("Images", True)]
TEMPLATE = '<input type="hidden" name="id" value="${id}"><input name="label">'
LIMIT = 0.15


def world_for(name: str, guessing: bool, folder: Path, database: Database) -> World:
    labels = public(name)
    rows: list[list[object]] = [[n] for n in range(labels.votes.items)]
    quality = {"field": "label", "classes": labels.classes, "max_answers": most_answers(name)}
    if guessing:
        columns = (labels.table.columns.index(each) for each in ("guess", "guess_confidence"))
        for row, guess, confidence in zip(rows, *labels.guesses(*columns), strict=True):
            row += labels.classes[guess], confidence
        quality |= {"guess": "guess", "guess_confidence": "confidence"}
    with (folder / "real.csv").open("w", newline="") as file:
        csv.writer(file).writerows([["id", "guess", "confidence"][: len(rows[0])], *rows])
    world = World(
        folder,
        database,
        template=TEMPLATE,
        work={"items": "real.csv", "seconds_per_item": 10},
        quality=quality,
        goal={"deadline": "48h"},
        pricing={"reward": "0.05"},
        market={"arrivals": 1000 * labels.votes.items},
        limits={"max_spend": "5000.00"},
    )
    world.auditing = False
    return world


def recorded_answers(labels: Labels, seed: int) -> dict[int, list[tuple[str, str]]]:
    """Each item's workers and answers, in random order."""
    votes, answers = labels.votes, defaultdict(list)
    for n in np.random.default_rng(seed).permutation(len(votes)).tolist():
        answers[int(votes.item[n])].append((f"AW{votes.worker[n]}", labels.classes[votes.answer[n]]))
    return answers


def run(world: World, labels: Labels, seed: int) -> list[dict]:
    """The status after each poll. Between polls, workers give answers for a twentieth of the items."""
    answers, statuses = recorded_answers(labels, seed), []
    while world.tick().next_at:
        statuses.append(world.status())
        for hit in world.on_offer()[: labels.votes.items // 20]:
            item = int(world.pages(hit)[0][1].split('value="')[1].split('"')[0])
            while hit.on_offer and answers[item]:
                worker, answer = answers[item].pop()
                world.accept(hit, worker)(("label", answer))
        world.wait(minutes=2)
    return [*statuses, world.status()]


def main(seed: int) -> bool:
    configure_logs(logging.ERROR)
    rows, met = [], True
    for name, guessing in CASES:
        with TemporaryDirectory() as folder, closing(Database(MEMORY)) as database:
            world = world_for(name, guessing, Path(folder), database)
            *during, end = run(world, public(name), seed)
            with database.queries(world.id) as queries:
                low, _, high = map(format_money, queries.plan().summary["cost_cents_range"])
        later = [each for each in during if 5 * each["answers_done"] >= end["answers_done"]]
        errors = np.array([each["forecast_cost_cents"] / end["spent_cents"] - 1 for each in later])
        met &= end["state"] == "finished" and np.abs(errors).max() <= LIMIT
        money = f"{low} to {high}", format_money(end["spent_cents"])
        rows.append(
            [name + ", with guesses" * guessing, *money, f"{errors[0]:+.0%}", f"{np.abs(errors).max():.0%}"]
        )
    print(table(["Set", "Planned", "Cost", "Error at a fifth", "Largest from then on"], rows))
    return bool(met)


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 0))
