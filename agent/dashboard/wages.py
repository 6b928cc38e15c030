"""What workers really earned an hour, from their payments and the time between accepting and submitting."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.charts import Chart, amount_axis, count_label, lasting, money_axis
from agent.dashboard.panels import Panel, Table, title_for
from agent.units import pluralise
from policies.arrays import Floats
from storage.queries.time_series import Earnings

_BARS, _LISTED = 20, 10


def _hourly(worker: Earnings) -> float:
    return 3600 * worker.cents / worker.seconds


@dataclass(frozen=True)
class Wages:
    """`hourly` has each worker's cents an hour, and `overall` is all pay over all time."""

    hourly: Floats
    overall: float
    seconds_per_item: float

    @classmethod
    def of(cls, workers: Sequence[Earnings]) -> "Wages | None":
        if not workers:
            return None
        seconds = sum(worker.seconds for worker in workers)
        return cls(
            np.array([_hourly(worker) for worker in workers]),
            3600 * sum(worker.cents for worker in workers) / seconds,
            seconds / sum(worker.items for worker in workers),
        )

    @property
    def median(self) -> float:
        return float(np.median(self.hourly))

    def under(self, floor: int) -> int:
        """To the nearest cent, as it is shown."""
        return int((self.hourly < floor - 0.5).sum())


def wages_panel(history: CampaignHistory, number: int) -> Panel:
    name, title = f"wages-{number}", title_for(history, number, "Workers' hourly pay")
    workers, money, settings = history.earnings(number), history.money, history.snapshot().settings
    if (wages := Wages.of(workers)) is None:
        return Panel(name, title, "No work has been timed yet.")
    floor = settings.limits.min_hourly_wage
    lead = (
        f"The median worker earned {money(wages.median)} an hour, and all the work together paid "
        f"{money(wages.overall)} an hour."
    )
    if floor:
        lead += (
            f" Of {pluralise(len(workers), 'worker')}, {wages.under(floor):,} earned under {money(floor)}."
        )

    # One very quick submission would otherwise squeeze everyone else into the first bar.
    most = max(float(np.quantile(wages.hourly, 0.95)), floor, 1)
    x = money_axis(1.1 * most, history.currency)
    bars = (len(x.ticks) - 1) * (_BARS // (len(x.ticks) - 1))
    width = x.high / bars
    counts = np.bincount(
        np.minimum((wages.hourly + 1e-6) // width, bars - 1).astype(int), minlength=bars
    ).tolist()
    chart = Chart(f"Workers by hourly pay. {lead}", x, amount_axis(max(counts), count_label))
    corners = [
        (((n + 0.06) * width, 0.0), ((n + 0.94) * width, count)) for n, count in enumerate(counts) if count
    ]
    chart.boxes(corners, "bars", "Workers, by their pay an hour")
    if floor:
        chart.upright(floor, "limit", text="Floor")
    ranges = [f"{money(n * width)} to {money((n + 1) * width)}" for n in range(bars - 1)]
    ranges.append(f"{money((bars - 1) * width)} or more")
    chart.read(
        [((n + 0.5) * width, f"{ranges[n]} an hour: {pluralise(counts[n], 'worker')}") for n in range(bars)]
    )

    note = (
        f"An item took {lasting(wages.seconds_per_item)} on average, and the campaign file says "
        f"{lasting(settings.work[number].seconds_per_item)}. Time runs from accepting to submitting, "
        "so it includes breaks, and leaves out looking for work."
    )
    note += " The last bar includes all higher pay." * bool(wages.hourly.max() > x.high)
    rows = [
        [each.worker, f"{each.hits:,}", lasting(each.seconds), money(each.cents), money(_hourly(each))]
        for each in heapq.nsmallest(_LISTED, workers, key=lambda each: (_hourly(each), each.worker))
    ]
    table = Table("The lowest paid", ["Worker", "Tasks", "Time", "Earned", "Pay an hour"], rows)
    return Panel(name, title, lead, chart, note=note, table=table)
