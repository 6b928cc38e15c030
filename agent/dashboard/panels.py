"""The charts of a campaign's progress, spending, price and odds, each with a sentence that sums it up."""

from bisect import bisect_right
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import numpy as np

from agent.dashboard.cache import TimeBudget
from agent.dashboard.campaign_history import CampaignHistory, PlanRevision, summed, value_at
from agent.dashboard.charts import (
    Axis,
    Chart,
    Point,
    amount_axis,
    count_label,
    item_money,
    lasting,
    money_axis,
)
from agent.dashboard.odds import EARLIER_RUNS, earlier_odds
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.reports.formatting import offer_text
from agent.units import percent, pluralise
from policies.arrays import Floats
from storage.queries.time_series import Choice

_CHANGES_LISTED = 12
# A cap further off than this many times the spending would flatten the chart.
_CAP_IN_SIGHT = 4


@dataclass(frozen=True)
class Table:
    caption: str
    head: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Panel:
    id: str
    title: str
    lead: str
    chart: Chart | None = None
    paragraphs: list[str] = field(default_factory=list)
    note: str = ""
    table: Table | None = None


def title_for(history: CampaignHistory, number: int, title: str) -> str:
    return f"{title}: {history.status['work'][number]['name']}" if len(history.batches) > 1 else title


def pay_per_item(choice: Choice) -> float:
    return (choice.reward_cents + choice.bonus_cents) / choice.bundle


def terms(history: CampaignHistory, choice: Choice) -> str:
    return "nothing" if choice.reason == UNDER_THE_FLOOR else offer_text(choice._asdict(), history.currency)


@dataclass(frozen=True)
class _Planned:
    """A band, cut to its plan revision and set on the campaign's own scales. `values` is [quantile, time]."""

    times: Floats
    values: Floats

    @classmethod
    def of(
        cls, history: CampaignHistory, period: PlanRevision, seconds: Floats, values: Floats
    ) -> "_Planned":
        times = period.start + seconds
        end = min(period.end, times[-1], history.time_axis.high)
        kept = np.append(times[times < end], end)
        return cls(kept, np.stack([np.interp(kept, times, row) for row in values]))

    def draw(self, chart: Chart) -> None:
        lowest, low, middle, high, highest = (
            list(zip(self.times.tolist(), row.tolist(), strict=True)) for row in self.values
        )
        chart.band(lowest, highest, "planned", "Plan: 90% of runs")
        chart.band(low, high, "planned likely", "50% of runs")
        chart.line(middle, "middle")


def _range_at(bands: list[_Planned], time: float) -> tuple[int, int] | None:
    for band in reversed(bands):
        if band.times[0] <= time <= band.times[-1]:
            low, *_, high = (round(float(np.interp(time, band.times, row))) for row in band.values)
            return low, high
    return None


def progress_panel(history: CampaignHistory) -> Panel:
    status, numbers = history.status, range(len(history.batches))
    done, items = summed([history.items_done(number) for number in numbers]), status["items"]
    unit, bands = history.unit, []
    if history.buys_to_margin:
        # Most items need no answer, so progress is towards the answers that the margin takes.
        done, items, unit = history.answers_done(0), max(1, status["answers_wanted"]), "answer"
    about = "about " * (history.buys_to_margin and history.active)
    for period in history.periods:
        band = history.band(period)
        added = band.items
        if history.buys_to_margin:
            # The band counts the answers that are needed as shares of the items that were left.
            left = status["items"] - value_at(history.items_done(0), period.start)
            added = added * period.plan.summary["work"][0]["expected_answers"] / max(1, left)
        bands.append(_Planned.of(history, period, band.seconds, added + value_at(done, period.start)))

    def reading(time: float) -> str:
        planned = _range_at(bands, time)
        expected = (
            f"; the plan expected {between(*(f'{each:,}' for each in planned))} {unit}s" if planned else ""
        )
        return f"{value_at(done, time):,.0f} of {about}{pluralise(items, unit)} done{expected}"

    lead = f"{reading(history.now)}."
    if history.campaign.observed_at is None:
        lead = "Nothing has been posted yet."
    elif not history.active and history.buys_to_margin:
        lead = f"It ended with {pluralise(status['answers_done'], 'answer')}."
    elif not history.active:
        lead = f"It ended with {status['items_done']:,} of {pluralise(items, unit)} done."
    top = max(items, round(done[-1][1]), *(round(each.values.max()) for each in bands))
    ticks = amount_axis(top, count_label).ticks
    ticks = [*(tick for tick in ticks if tick[0] < 0.9 * top), (top, count_label(top))]
    chart = history.chart(f"{unit.capitalize()}s done over time. {lead}", Axis(0, top, ticks))
    for planned in bands:
        planned.draw(chart)
    summary = history.periods[-1].plan.summary
    doubts = ["the market"] * (summary["policy"] == "adaptive")
    doubts += ["the number of answers"] * ("scenarios" in summary)
    note = f"The band allows for doubt about {' and '.join(doubts)}. " * bool(doubts)
    if (status["answers_wanted"] > items or status["quality"]) and not history.buys_to_margin:
        note += (
            "An item is done with its last answer, so the line can trail the band, which counts answers "
            f"as shares of items. {pluralise(status['answers_done'], 'answer')} so far."
        )
    chart.steps(done, history.now, "actual", f"{unit.capitalize()}s done")
    chart.dot(done[-1], "actual")
    history.read(chart, reading)
    return Panel("progress", "Progress", lead, chart, note=note.strip())


def between(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


def at_fixed_price(history: CampaignHistory) -> list[Point] | None:
    """What the work so far would have cost at each plan's best fixed price, if that can be told."""
    if (bills := history.purchases.at_fixed_price) is None:
        return None
    return summed(
        [
            [(0.0, 0.0), *((min(history.seconds(at), history.now), cents) for at, cents in bill)]
            for bill in bills
        ]
    )


def spend_panel(history: CampaignHistory) -> Panel:
    status, spent, money = history.status, history.spent(), history.money
    fixed = at_fixed_price(history)
    bands, caps = [], []
    for period in history.periods:
        band, before = history.band(period), period.plan.summary["already_committed_cents"]
        bands.append(_Planned.of(history, period, band.seconds, band.cents + before))
        caps.append((period.start, float(period.plan.summary["max_spend_cents"] + before)))
    most = max(spent[-1][1], fixed[-1][1] if fixed else 0, *(band.values.max() for band in bands), 1)
    in_sight = [cents for _, cents in caps if cents <= _CAP_IN_SIGHT * most]

    owed = f", and {money(status['owed_cents'])} is owed" * bool(status["owed_cents"])
    lead = f"{money(status['spent_cents'])} of the {money(status['max_spend_cents'])} cap is spent{owed}."
    notes = ["Fees are included."]
    if fixed and status["answers_done"]:
        theirs, ours = fixed[-1][1], status["spent_cents"] + status["owed_cents"]
        share, price = abs(theirs - ours) / theirs if theirs else 0, money(theirs)
        against = f"{share:.0%} {'less' if ours < theirs else 'more'} than" if share >= 0.005 else "about"
        lead += f" That is {against} the {price} that this work would cost at a fixed price."
        notes.append(
            "The fixed price is the lowest that would meet the goal with these answers, if the market were "
            "as forecast. In a slower one it risks the deadline."
        )
    elif status["answers_done"] and not history.purchases.repriced:
        notes.append("The offer has never changed, so re-pricing has saved nothing.")
    elif status["answers_done"] and status["deadline_at"]:
        notes.append("There is no fixed price that it would be fair to compare with.")

    y = money_axis(max([most, *in_sight]), history.currency)
    chart = history.chart(f"Money spent over time. {lead}", y)
    for planned in bands:
        planned.draw(chart)
    for (start, cents), end in zip(caps, [*(at for at, _ in caps[1:]), chart.x.high], strict=True):
        if cents <= y.high:
            chart.line([(start, cents), (end, cents)], "limit", "Cap")
    if caps[-1][1] > y.high:
        notes.append("The cap is far above the top of the chart.")
    if fixed:
        chart.steps(fixed, history.now, "fixed", "At a fixed price")
    chart.steps(spent, history.now, "actual", "Spent")
    chart.dot(spent[-1], "actual")

    def reading(time: float) -> str:
        other = f"; {money(value_at(fixed, time))} at a fixed price" if fixed else ""
        return f"{money(value_at(spent, time))} spent{other}"

    history.read(chart, reading)
    return Panel("spend", "Spending", lead, chart, note=" ".join(notes))


def offer_spans(history: CampaignHistory, number: int) -> list[tuple[float, float, Choice]]:
    """From when to when each decision stood: until the next, a pause, or the end of the work."""
    batch, choices = history.batches[number], history.choices[number]
    last = history.now
    if batch.items_done == batch.items:
        last = next(time for time, done in history.items_done(number) if done >= batch.items)
    times, spans = [*(history.seconds(choice.at) for choice in choices), last], []
    for choice, (start, end) in zip(choices, pairwise(times), strict=False):
        if choice.reason == UNDER_THE_FLOOR:
            continue
        plan = next(period.plan for period in history.periods if period.plan.revision == choice.revision)
        # A campaign that missed its deadline may have been revived much later.
        if plan.deadline_at and plan.settings["goal"].get("if_missed") != "continue":
            end = min(end, history.seconds(plan.deadline_at))
        for stopped, resumed, _ in history.idle:
            if start <= stopped < end:
                spans.append((start, stopped, choice))
                start = resumed
        if start < end or not spans or spans[-1][2] is not choice:
            spans.append((start, max(start, end), choice))
    return spans


def price_panel(history: CampaignHistory, number: int) -> Panel:
    title, choices = title_for(history, number, "Price"), history.choices[number]
    if not (spans := offer_spans(history, number)):
        return Panel(f"price-{number}", title, "No offer has been made yet.")
    label = partial(item_money, currency=history.currency)
    pays = [pay_per_item(choice) for _, _, choice in spans]
    each = "an item" if history.unit == "item" else "each"
    lead = f"Workers have been offered {between(label(min(pays)), label(max(pays)))} {each}."
    fixed = [
        (period, (price["reward_cents"] + price["bonus_cents"]) / price["bundle"])
        for period in history.periods
        # Under quality control the plan's is for more answers than are likely to be bought.
        if period.plan.summary["policy"] != "fixed"
        and not history.status["quality"]
        and (price := period.plan.summary["work"][number]["fixed_price"])
    ]
    most = max(pays + [pay for _, pay in fixed])
    y = money_axis(1.1 * most, history.currency, least_step=1 if most > 2 else 0.1)
    chart = history.chart(f"Pay for an item over time. {lead}", y)
    for period, pay in fixed:
        chart.line([(period.start, pay), (period.end, pay)], "fixed", "Best fixed price")
    stretches: list[list[Point]] = []
    for start, end, choice in spans:
        if not stretches or stretches[-1][-1][0] < start:
            stretches.append([])
        stretches[-1] += [(start, pay_per_item(choice)), (end, pay_per_item(choice))]
    for stretch in stretches:
        chart.line(stretch, "actual", "Reward and bonus, for each item")
    chart.dot(stretches[-1][-1], "actual")

    def reading(time: float) -> str:
        place = bisect_right(spans, time, key=lambda each: each[0])
        stood = place and time <= spans[place - 1][1]
        return terms(history, spans[place - 1][2]) if stood else "nothing on offer"

    history.read(chart, reading)
    changes = [choices[0], *(new for old, new in pairwise(choices) if terms_of(old) != terms_of(new))]
    rows = [
        [lasting(history.seconds(each.at)), terms(history, each), f"{each.answers_left:,}", each.reason]
        for each in reversed(changes[-_CHANGES_LISTED:])
    ]
    table = Table("The latest changes of offer", ["After", "Offer", "Answers left", "Set by"], rows)
    return Panel(f"price-{number}", title, lead, chart, table=table)


def terms_of(choice: Choice) -> tuple[int, int, int] | None:
    return (
        None if choice.reason == UNDER_THE_FLOOR else (choice.reward_cents, choice.bonus_cents, choice.bundle)
    )


def odds_panel(history: CampaignHistory, odds_now: float | None, time_budget: TimeBudget) -> Panel | None:
    plan, on_time = history.periods[-1].plan, history.status["on_time"]
    if (planned := plan.summary["on_time_probability"]) is None:
        return None
    earlier = earlier_odds(history, time_budget)
    points, lead = list(earlier.points), f"The plan gave {percent(planned)}."
    if odds_now is not None:
        points.append((history.now, odds_now))
        lead = f"{odds_text(odds_now)} now. {lead}"
    elif on_time is not None:
        ended = history.seconds(history.campaign.last_answer_at) if on_time else history.now
        ended = min(ended, history.seconds(plan.deadline_at))
        points = [*(point for point in points if point[0] < ended), (ended, float(on_time))]
        lead += f" It {'finished' if on_time else 'did not finish'} on time."
    y = Axis(0, 1, [(share / 4, f"{share / 4:.0%}") for share in range(5)])
    chart = history.chart(f"The odds of finishing on time, over time. {lead}", y)
    chart.line(points, "actual", "As they looked at the time")
    chart.dot(points[-1], "actual")
    chart.read([(time, f"{history.when(time)}: {odds_text(odds)}") for time, odds in points])
    doubt = (
        "what the policy had learnt of the market" if plan.summary["policy"] == "adaptive" else "the forecast"
    )
    note = (
        f"Each earlier point is {EARLIER_RUNS} simulated runs to the deadline, within the cap, given {doubt}."
    )
    note += " Some are still being worked out." * (not earlier.complete)
    return Panel("odds", "Odds of finishing on time", lead, chart, note=note)


def odds_text(odds: float) -> str:
    """A few hundred simulated runs cannot show certainty either way."""
    return "Over 99%" if odds > 0.99 else "Under 1%" if odds < 0.01 else f"{odds:.0%}"
