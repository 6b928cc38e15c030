"""How well `fit` predicts a real batch's finishing time from its first quarter.

Each batch is cut at the moment a quarter of its assignments had been accepted. From what was known then, the
forecast gives a 90% interval for when the rest would have been accepted.

    python -m benchmarks.fit_forecasts [FOLDER]
"""

import argparse
import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from agent.errors import BadInput
from agent.history.reading import read_source
from agent.history.sources import Hints
from agent.reports.formatting import grid
from policies.fitting.finishing import hours_to_finish
from policies.fitting.records import Record, Spell
from policies.simulation import Estimate

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "batch_results"


@dataclass(frozen=True)
class Trial:
    """In hours from posting."""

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


def trial(record: Record, *, share: float = 1.0, ageing: bool = True) -> Trial:
    """Predicts when this share of the batch will have been accepted."""
    known, times = first_quarter(record), np.sort(record.takes.at)
    wanted = math.ceil(share * len(times))
    more = hours_to_finish(known, wanted - len(known.takes), seed=0, ageing=ageing)
    so_far = known.hours_on_offer
    return Trial(
        Estimate(so_far + more.value, so_far + more.low, so_far + more.high),
        float(times[wanted - 1]) - record.spells[0].start,
    )


def main() -> None:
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

    rows = [["Batch", "Assignments", "Forecast, h", "90% interval", "Actual, h", ""]]
    for batch in batches:
        result = trial(batch.record)
        forecast = result.forecast
        hours = [
            f"{forecast.value:.1f}",
            f"{forecast.low:.1f} to {forecast.high:,.1f}",
            f"{result.actual:.1f}",
        ]
        rows.append([batch.name, str(len(batch.submissions)), *hours, result.verdict])
    print("\n".join(grid(rows)), end="\n\n")

    rows = [["Forecast of", "Held", "Later", "Sooner", "Median high / low"]]
    for label, share, ageing in [
        ("The last assignment", 1.0, True),
        ("The last assignment, at a steady pace", 1.0, False),
        ("Nine tenths of them", 0.9, True),
        ("Nine tenths of them, at a steady pace", 0.9, False),
    ]:
        trials = [trial(batch.record, share=share, ageing=ageing) for batch in batches]
        held, later, sooner = (
            sum(each.verdict == verdict for each in trials) for verdict in ("held", "later", "sooner")
        )
        width = np.median([each.forecast.high / each.forecast.low for each in trials])
        rows.append([label, f"{held} of {len(trials)}", str(later), str(sooner), f"{width:.1f}"])
    print("\n".join(grid(rows)))


if __name__ == "__main__":
    main()
