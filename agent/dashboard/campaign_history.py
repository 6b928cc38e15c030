"""All that has happened in one campaign, read in one transaction. Times are seconds since it began."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

from agent.dashboard.cache import Caches
from agent.dashboard.charts import Axis, Chart, Point, lasting, time_axis
from agent.dashboard.forecast_bands import Band, Remaining, planned_band
from agent.quality.stored import VoteReader, stored_quality
from agent.quality.summary import QualitySummary, quality_summary
from agent.reports.savings import Purchases, purchases_of
from agent.reports.status import results_of, status_of
from agent.state.snapshot import CampaignSnapshot
from agent.units import format_money
from storage.plan_summary import WorkSummary
from storage.queries.campaign import CampaignQueries
from storage.queries.time_series import Charts, Choice, Earnings, Totals
from storage.tables import ACTIVE, PlanRow, State

_YEAR = 365 * 86400.0


@dataclass(frozen=True)
class PlanRevision:
    """The time for which one revision of the plan was, or is to be, in force."""

    plan: PlanRow
    start: float
    end: float


def value_at(points: Sequence[Point], time: float) -> float:
    """Of a running total."""
    place = bisect_right(points, time, key=lambda point: point[0])
    return points[place - 1][1] if place else 0.0


def summed(series: Sequence[Sequence[Point]]) -> list[Point]:
    times = sorted({time for points in series for time, _ in points})
    return [(time, sum(value_at(points, time) for points in series)) for time in times]


class CampaignHistory:
    """`number` is always the place of a kind of work in the campaign file."""

    def __init__(self, queries: CampaignQueries, caches: Caches) -> None:
        self.queries, self.caches, self.charts = queries, caches, Charts(queries)
        self.campaign, self.batches = queries.campaign, queries.batches
        self.status = status_of(queries, odds=False)
        self.currency: str = self.status["currency"]
        self.unit = "participant" if self.status["completion_code"] else "item"
        self.buys_to_margin = "estimate" in queries.plan().settings
        self.active = self.campaign.state in ACTIVE
        # An edit can be newer than the loop's last look.
        self.now = max(self.seconds(self.campaign.observed_at), self.seconds(queries.plan().starts_at))

    def seconds(self, time: datetime | None) -> float:
        return max(0.0, (time - self.campaign.started_at).total_seconds()) if time else 0.0

    def time(self, seconds: float) -> datetime:
        return self.campaign.started_at + timedelta(seconds=seconds)

    def when(self, seconds: float) -> str:
        return f"{lasting(seconds)} in ({self.time(seconds):%b %d, %H:%M} UTC)"

    def money(self, cents: float) -> str:
        return format_money(cents, self.currency)

    def snapshot(self, revision: int | None = None) -> CampaignSnapshot:
        key = self.campaign.key, revision or self.campaign.revision
        return self.caches.snapshots.get(key, lambda: CampaignSnapshot.read(self.queries, revision))

    @cached_property
    def periods(self) -> list[PlanRevision]:
        plans = self.charts.plans()
        starts = [self.seconds(plan.starts_at) for plan in plans]
        ends = [*starts[1:], max(self.now, starts[-1] + _planned_seconds(plans[-1]))]
        return [PlanRevision(*each) for each in zip(plans, starts, ends, strict=True)]

    @cached_property
    def choices(self) -> list[list[Choice]]:
        return [self.charts.choices(batch.id) for batch in self.batches]

    @cached_property
    def idle(self) -> list[tuple[float, float, str]]:
        """From when to when nothing was on offer, and the campaign's state then."""
        changes = [(self.seconds(at), state) for at, state in self.charts.state_changes()]
        ends = [*(at for at, _ in changes[1:]), self.now]
        return [
            (at, end, state)
            for (at, state), end in zip(changes, ends, strict=False)
            if state != State.RUNNING
        ]

    def items_done(self, number: int) -> list[Point]:
        batch = self.batches[number]
        return self._series("items", number, lambda: self.charts.items_done(batch.id), batch.items_done)

    def answers_done(self, number: int) -> list[Point]:
        batch = self.batches[number]
        if batch.answers_wanted == batch.items and not batch.judged:
            return self.items_done(number)
        return self._series("answers", number, lambda: self.charts.answers_done(batch.id), batch.answers_done)

    def spent(self) -> list[Point]:
        return self._series("spent", 0, self.charts.spent_cents, self.campaign.spent_cents)

    def earnings(self, number: int) -> list[Earnings]:
        batch = self.batches[number]
        # A rejection lowers what is owed and spent together, and a payment leaves that alone.
        version = batch.hits_done, self.campaign.spent_cents + self.status["owed_cents"]
        key = self.campaign.key, "earnings", number
        return self.caches.series.get(key, lambda: self.charts.earnings(batch.id), version)

    @cached_property
    def purchases(self) -> Purchases:
        campaign = self.campaign
        counts = [(batch.hits_done, batch.answers_wanted, batch.measured_seconds) for batch in self.batches]
        version = (
            counts,
            campaign.revision,
            campaign.hits_made,
            campaign.spent_cents,
            self.status["owed_cents"],
        )
        return self.caches.series.get(
            (campaign.key, "purchases"), lambda: purchases_of(self.queries), version
        )

    @cached_property
    def results(self) -> dict[str, Any]:
        """The `labels` and `saved` of `status`."""
        key, batch = (self.campaign.key, "labels"), self.batches[0]
        summary = self.caches.series.get(key, self._quality_summary, (batch.answers_done, batch.hits_done))
        return results_of(self.status, summary, self.purchases)

    def _quality_summary(self) -> QualitySummary | None:
        if (quality := stored_quality(self.queries)) is None:
            return None
        return quality_summary(
            self.queries, self.caches.readers.get(self.campaign.key, lambda: VoteReader(quality))
        )

    def _series(self, name: str, number: int, query: Callable[[], Totals], total: int) -> list[Point]:
        version = total, self.batches[number].answers_done, self.batches[number].hits_done
        totals = self.caches.series.get((self.campaign.key, name, number), query, version)
        # A marketplace's clock can be a little ahead of the loop's.
        points = [(min(self.seconds(at), self.now), value) for at, value in totals]
        return [(0.0, 0.0), *points, (self.now, total)]

    def answers_left_at_start(self, period: PlanRevision, number: int) -> int:
        batch = self.batches[number]
        first = next((each for each in self.choices[number] if each.revision == period.plan.revision), None)
        if first:
            return first.answers_left
        return max(0, batch.answers_wanted - round(value_at(self.answers_done(number), period.start)))

    def band(self, period: PlanRevision) -> Band:
        summary, hours = period.plan.summary, _planned_seconds(period.plan) / 3600
        spare = (summary["max_spend_cents"] - summary["expected_cost_cents"]) / len(self.batches)
        remaining = tuple(
            Remaining(
                batch.items - round(value_at(self.items_done(number), period.start)),
                self.answers_left_at_start(period, number),
                _totals(work) if batch.judged else (),
                round(work["expected_cost_cents"] + spare),
            )
            for number, (batch, work) in enumerate(zip(self.batches, summary["work"], strict=True))
        )
        revision = period.plan.revision
        key = self.campaign.key, "band", revision
        return self.caches.series.get(
            key, lambda: planned_band(self.snapshot(revision), remaining, hours), remaining
        )

    @cached_property
    def time_axis(self) -> Axis:
        end = self.periods[-1].end
        # What ended very early would otherwise be squeezed into a corner.
        if not self.active and 0 < self.now < end / 4:
            end = 1.5 * self.now
        return time_axis(end)

    def chart(self, description: str, y: Axis) -> Chart:
        """Over the whole campaign, with its pauses, its edits and its deadline."""
        chart = Chart(description, self.time_axis, y)
        pauses = [((start, y.low), (end, y.high)) for start, end, state in self.idle if state == State.PAUSED]
        chart.boxes(pauses, "paused", "Paused")
        for period in self.periods[1:]:
            chart.upright(period.start, "edit", name="Plan edited")
        if deadline := self.periods[-1].plan.deadline_at:
            chart.upright(self.seconds(deadline), "limit", text="Deadline")
        return chart

    def read(self, chart: Chart, text: Callable[[float], str]) -> None:
        """Lets a chart be pointed at, at even times so far."""
        count = max(1, round(48 * self.time_axis.share(self.now)))
        times = [self.now * n / count for n in range(1, count + 1)]
        chart.read([(time, f"{self.when(time)}: {text(time)}") for time in times])


def _totals(work: WorkSummary) -> tuple[int, ...]:
    """A plan of the first release has only the mean."""
    totals = tuple(each["answers"] for each in work.get("scenarios", []))
    return totals or (max(1, round(work["expected_answers"])),)


def _planned_seconds(plan: PlanRow) -> float:
    if plan.deadline_at:
        return (plan.deadline_at - plan.starts_at).total_seconds()
    quantiles: dict[str, Any] = plan.summary["hours_quantiles"]
    return min(_YEAR, max(1.0, 1.15 * 3600 * float(quantiles["0.95"])))
