"""Arrivals and run lengths from the public data sets, which are read in place."""

import csv
from collections import defaultdict
from datetime import datetime, timedelta
from pathlib import Path

from dateutil import parser

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
TRACKER = DATA / "arrivals" / "mturk_tracker_hourly_2014.csv"
BATCHES = DATA / "batch_results"

_BREAK = timedelta(minutes=10)


def tracker_hours() -> tuple[float, ...]:
    """HITs completed on the whole of MTurk in each hour of ten weeks."""
    with TRACKER.open(newline="") as file:
        return tuple(float(row["hitsCompleted"]) for row in csv.DictReader(file))


def run_lengths() -> tuple[int, ...]:
    """Assignments a visit, over the batches in which a worker can do more than one.

    A visit ends when ten minutes pass between submitting one assignment and accepting the next.
    """
    lengths: list[int] = []
    for path in sorted(BATCHES.glob("*.csv")):
        workers = _work_by_worker(path)
        if any(len(work) > 1 for work in workers):
            for work in workers:
                lengths += _visits(work)
    return tuple(lengths)


def _work_by_worker(path: Path) -> list[list[tuple[datetime, datetime]]]:
    work = defaultdict(list)
    with path.open(newline="", encoding="utf-8-sig", errors="replace") as file:
        for row in csv.DictReader(file):
            if row.get("WorkerId"):
                accepted, submitted = (
                    parser.parse(row[key], ignoretz=True) for key in ("AcceptTime", "SubmitTime")
                )
                work[row["WorkerId"]].append((accepted, submitted))
    return [sorted(times) for times in work.values()]


def _visits(work: list[tuple[datetime, datetime]]) -> list[int]:
    lengths, busy_until = [0], work[0][0]
    for accepted, submitted in work:
        if accepted - busy_until > _BREAK:
            lengths.append(0)
        lengths[-1] += 1
        busy_until = max(busy_until, submitted)
    return lengths
