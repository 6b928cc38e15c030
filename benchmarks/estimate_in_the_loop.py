"""Politeness to 3 points through the whole loop: python -m benchmarks.estimate_in_the_loop [RUNS]

`init --margin` writes the campaign, which runs on the Prolific emulator. The loop chooses the items, so a
simulated person cannot be one recorded rater. Each has a leniency instead, and gives the answer of whichever
of the item's five real raters is as lenient. It exits with 1 if a run takes over 2,500 answers, or misses the
margin.
"""

import csv
import re
import sys
from collections import defaultdict
from pathlib import Path
from random import Random
from statistics import fmean
from tempfile import TemporaryDirectory
from unittest.mock import patch

import finishthem
from agent.services.starter import Study, write_study
from agent.task_pages.bundle import item_pages
from agent.units import format_money
from benchmarks.markdown import table
from benchmarks.real_data import DATA

MOST_ANSWERS = 2500


def read_politeness(items: Path) -> dict[str, list[str]]:
    """Writes the items, sorted by the model's guess. Returns each one's answers, from its strictest rater."""
    with (DATA / "labels" / "opinions" / "politeness.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    given, answers = defaultdict(list), defaultdict(list)
    for row in rows:
        given[row["worker"]].append(row["answer"] == "polite")
    leniency = {worker: fmean(own) for worker, own in given.items()}
    for row in sorted(rows, key=lambda row: leniency[row["worker"]]):
        answers[row["item"]].append(row["answer"])
    about = {(row["guess"], row["confidence"], row["group"], f"Request {row['item']}.") for row in rows}
    with items.open("w", newline="") as file:
        csv.writer(file).writerows([("guess", "confidence", "group", "text"), *sorted(about)])
    return answers


def run(folder: Path, seed: int) -> tuple[list[object], bool]:
    answers = read_politeness(folder / "items.csv")

    def answer_page(page, random, worker, *_, **__):
        rank = Random(f"{seed} {worker}").random()
        pages = [
            (prefix, answers[re.search(r"Request (\d+)\.", text)[1]]) for prefix, text in item_pages(page)
        ]
        return [(f"{prefix}answer", own[int(rank * len(own))]) for prefix, own in pages]

    study = Study(
        "prolific",
        seconds=15,
        items=folder / "items.csv",
        question="Is it polite?",
        choices=["polite", "impolite"],
        guess="guess",
        guess_confidence="confidence",
        margin=0.03,
    )
    file, _ = write_study(folder / "polite", study)
    with patch("agent.sandbox.crowd.conduct.answer_page", answer_page):
        status = finishthem.run(file, db=folder / "finishthem.db", seed=seed)
    results = finishthem.results("polite", db=folder / "finishthem.db").details
    figure, [question] = results["estimate"]["figure"], results["questions"]
    truth = fmean(own.count("polite") / len(own) for own in answers.values())
    interval = f"{figure['value']:.1%} ± {100 * figure['margin']:.2f}"
    costs = map(format_money, (status.details["planned_cost_cents"], status.spent_cents))
    row = [seed, status.state, question["answers"], question["raters"], *costs, interval]
    met = (
        status.state == "finished" and question["answers"] <= MOST_ANSWERS and results["estimate"]["reached"]
    )
    return [*row, figure["low"] <= truth <= figure["high"]], met


def main(runs: int) -> bool:
    rows, met = [], True
    for seed in range(runs):
        with TemporaryDirectory() as folder:
            row, in_bounds = run(Path(folder), seed)
        rows.append(row)
        met &= in_bounds
    print(
        table(["Seed", "State", "Answers", "People", "Planned", "Cost", "Share polite", "Holds 49.03%"], rows)
    )
    return met


if __name__ == "__main__":
    sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 1))
