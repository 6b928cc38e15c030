"""How well `fit` predicts a real batch's finishing time from its first quarter.

Each batch is cut at the moment a quarter of its assignments had been accepted. From what was known then, the
forecast gives a 90% interval for when the rest would have been accepted. Each is scored with the stretch
that is fitted to the others alone. It exits with 1 if the interval holds for fewer than 10 in 13.

    python -m benchmarks.fit_forecasts [FOLDER]
"""

import argparse
import math
import sys
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agent.errors import BadInput
from agent.history.reading import read_source
from agent.history.sources import Hints
from agent.reports.formatting import grid
from policies.fitting.finishing import Stretch, hours_to_finish
from policies.fitting.records import Record, Spell
from policies.simulation import Estimate

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "batch_results"
NONE = Stretch()


@dataclass(frozen=True)
class Trial:
    forecast: Estimate
    actual: float

    @property
    def verdict(self) -> str:
        if self.actual > self.forecast.high:
            return "later"
        return "sooner" if self.actual < self.forecast.low else "held"


def first_quarter(record: Record) -> Record:
    """Work still in progress at the cut has no work time yet."""
    takes = record.takes.where(np.argsort(record.takes.at, kind="stable")[: math.ceil(len(record.takes) / 4)])
    cut, first = float(takes.at[-1]), record.spells[0]
    seconds = np.minimum(takes.seconds, (cut - takes.at) * 3600)
    return Record(replace(takes, seconds=seconds), (Spell(first.start, cut, first.pay),))


def trial(record: Record, stretch: Stretch = NONE, *, ageing: bool = True) -> Trial:
    """In hours after the cut."""
    known, times = first_quarter(record), np.sort(record.takes.at)
    left = len(times) - len(known.takes)
    forecast = hours_to_finish(known, left, seed=0, ageing=ageing, stretch=stretch)
    return Trial(forecast, float(times[-1] - known.takes.at[-1]))


def fitted_stretch(trials: list[Trial]) -> Stretch:
    medians = np.log([each.forecast.value for each in trials])
    errors = np.log([each.actual for each in trials]) - medians
    slope, centre = np.polyfit(medians, errors, 1)
    return Stretch(float(centre), float(slope), float((errors - centre - slope * medians).std(ddof=2)))


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=DATA, help="holds results files, as CSV")
    folder = parser.parse_args().folder
    try:
        sources = [read_source(file, Hints()) for file in sorted(folder.glob("*.csv"))]
    except BadInput as error:
        parser.error(str(error))
    batches = [batch for source in sources for batch in source.batches]
    if not batches:
        parser.error(f"{folder} holds no results files. Name a folder that does.")

    plain = [trial(batch.record) for batch in batches]
    held_out = [
        trial(batch.record, fitted_stretch(plain[:n] + plain[n + 1 :])) for n, batch in enumerate(batches)
    ]
    rows = [["Batch", "Assignments", "Forecast, h", "90% interval", "Actual, h", ""]]
    for batch, result in zip(batches, held_out, strict=True):
        forecast = result.forecast
        hours = [
            f"{forecast.value:.1f}",
            f"{forecast.low:.1f} to {forecast.high:,.1f}",
            f"{result.actual:.1f}",
        ]
        rows.append([batch.name, str(len(batch.submissions)), *hours, result.verdict])
    print("\n".join(grid(rows)), end="\n\n")

    rows = [["Forecast", "Held", "Later", "Sooner", "Median high / low"]]
    steady = [trial(batch.record, ageing=False) for batch in batches]
    for label, trials in [
        ("Stretched, leave-one-out", held_out),
        ("Ageing alone", plain),
        ("A steady pace", steady),
    ]:
        verdicts = Counter(each.verdict for each in trials)
        width = np.median([each.forecast.high / each.forecast.low for each in trials])
        counts = [f"{verdicts['held']} of {len(trials)}", str(verdicts["later"]), str(verdicts["sooner"])]
        rows.append([label, *counts, f"{width:.1f}"])
    print("\n".join(grid(rows)), f"\nFitted to all: {fitted_stretch(plain)}", sep="\n")
    return sum(each.verdict == "held" for each in held_out) >= 10 / 13 * len(batches)


if __name__ == "__main__":
    sys.exit(not main())
