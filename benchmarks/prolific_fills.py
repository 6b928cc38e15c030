"""Fits the audience presets to real Prolific studies, and scores them: python -m benchmarks.prolific_fills

Each study is scored with presets fitted to the others alone, by whether the plan's `finish_hours_range` holds
the time that it really took. It exits with 1 if fewer than 8 in 10 do. A second table shows what re-pricing
saves, in simulated audiences with the presets' spread.
"""

import csv
import math
import sys
import tempfile
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

from agent.campaign.audiences import AUDIENCES, Audience
from agent.campaign.load import load_campaign
from agent.planning.plan import Plan
from agent.planning.planner import make_plan
from benchmarks.markdown import table
from benchmarks.real_data import DATA
from policies import Arrivals, ElasticTake, TablePolicy, Truth, simulate
from policies.ageing import AGEING_HOURS, aged

# Three more exports were closed for long spells, so their times do not measure the market.
STUDIES = {
    "uk-game-2022": "general",
    "uk-philosophy-2022": "general",
    "us-policy-2023": "general",
    "world-vision-2024": "general",
    "software-staff-2024": "screened",
    "security-a-2026": "specialist",
    "security-b-2026": "specialist",
    "developers-a-2026": "specialist",
}
DEADLINES = {"general": "24h", "screened": "7d", "specialist": "45d"}
RAMPS = (0.0, 0.1, 0.2, 0.4)
AGEINGS = (0.0, 0.25, 0.5, 1, 2, 4)
# The last places go slowly for want of places, not of people, so steeper decay is not believed.
MAX_AGEING = 0.5
# So few studies say little of the spread, so it is pooled with this one, as if seen in two more.
USUAL_SPREAD = 1.0


@dataclass(frozen=True)
class Fill:
    name: str
    audience: str
    starts: np.ndarray
    """In hours, of those who completed it."""
    hours: float
    returned: float
    timed_out: float


def read_fill(name: str) -> Fill:
    with (DATA / "prolific_fills" / f"{name}.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    done = [row for row in rows if row["status"] in ("APPROVED", "AWAITING REVIEW")]
    starts = np.array([float(row["start_minutes"]) / 60 for row in done])
    hours = max(float(row["end_minutes"] or 0) for row in done) / 60
    shares = (np.mean([row["status"] == status for row in rows]) for status in ("RETURNED", "TIMED-OUT"))
    return Fill(name, STUDIES[name], starts, hours, *shares)


def _log_likelihood(fill: Fill, ramp: float, ageing: float) -> float:
    """Of one start, on average, so that each study counts alike."""

    def rate(hours: np.ndarray) -> np.ndarray:
        hours = hours + 1 / 60
        return (1 + hours / AGEING_HOURS) ** -ageing * (-np.expm1(-hours / ramp) if ramp else 1)

    grid = np.linspace(0, fill.starts.max(), 5000)
    return float(np.log(rate(fill.starts) / np.trapezoid(rate(grid), grid)).mean())


def _log_pace(fill: Fill, ramp: float, ageing: float) -> float:
    """The pace when new at which it would have taken as long as it did."""
    return math.log(len(fill.starts) / aged(Arrivals((1.0,)), ageing, ramp_hours=ramp).until(fill.hours))


def fit_audience(name: str, fills: list[Fill]) -> Audience:
    if not (own := [fill for fill in fills if fill.audience == name]):
        return _between(fit_audience("general", fills), fit_audience("specialist", fills))
    ramp, ageing = max(
        product(RAMPS, AGEINGS), key=lambda shape: sum(_log_likelihood(each, *shape) for each in own)
    )
    ageing = min(ageing, MAX_AGEING)
    sizes = np.log([len(fill.starts) / 100 for fill in own])
    paces = np.array([_log_pace(fill, ramp, ageing) for fill in own])
    growth = float(np.clip(np.polyfit(sizes, paces, 1)[0], 0, 1)) if name == "general" else 0.0
    paces -= growth * sizes
    variance = (((paces - paces.mean()) ** 2).sum() + 2 * USUAL_SPREAD**2) / (len(own) + 1)
    # Some exports have had their returns removed. The median of all counts as one more study.
    complete = [fill for fill in fills if fill.returned > 0.01]
    lost = [(fill.returned, fill.timed_out) for fill in complete]
    own_lost = [each for fill, each in zip(complete, lost, strict=True) if fill.audience == name]
    returned, timed_out = np.median([*own_lost, np.median(lost, axis=0)], axis=0).tolist()
    return Audience(
        pace=round(math.exp(paces.mean()), 2),
        growth=round(growth, 2),
        spread=round(math.sqrt(variance * (1 + 1 / len(own))), 2),
        ramp_hours=ramp,
        ageing=ageing,
        return_rate=round(returned, 2),
        abandon_rate=round(max(0.01, timed_out), 2),
    )


def _between(first: Audience, second: Audience) -> Audience:
    means = {key: (value + getattr(second, key)) / 2 for key, value in vars(first).items()}
    return Audience(**means | {"pace": math.sqrt(first.pace * second.pace)})


def survey_plan(people: int, audience: str, deadline: str, hourly: str) -> Plan:
    text = f"""name = "survey"
work.url = "https://example.org"
work.participants = {people}
work.title = "A survey"
work.description = "It takes eight minutes."
work.seconds_per_item = 480
goal = {{ deadline = "{deadline}", priority = "balanced" }}
pricing = {{ hourly = {hourly} }}
limits = {{ max_spend = "9000.00", min_hourly_wage = "8.00" }}
market = {{ audience = "{audience}" }}
marketplace = {{ kind = "prolific" }}
"""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "campaign.toml")
        file.write_text(text, encoding="utf-8")
        return make_plan(load_campaign(file), datetime.now(UTC))


def planned_range(fill: Fill, audience: Audience) -> list[float | None]:
    with mock.patch.dict(AUDIENCES, {fill.audience: audience}):
        plan = survey_plan(len(fill.starts), fill.audience, DEADLINES[fill.audience], '"12.00"')
    return plan.summary()["finish_hours_range"]


def savings() -> str:
    rows, normal = [], np.random.default_rng(0).standard_normal(500)
    for people, name, deadline in (300, "general", "48h"), (150, "screened", "3d"), (60, "specialist", "14d"):
        [batch] = survey_plan(people, name, deadline, '{ min = "12.00", max = "24.00" }').batches
        job, take = batch.job, batch.market.take
        policies = batch.policy, *(TablePolicy.constant(job.menu, index) for index in (0, len(job.menu) - 1))
        for elasticity in 0.1, 0.7, 1.85:
            paces = take.rate(job.menu[0]) * np.exp(AUDIENCES[name].spread * normal)
            takes = (ElasticTake(job.menu[0].pay_cents, pace, elasticity) for pace in paces)
            truth = Truth(tuple(replace(job.market, take=each) for each in takes))
            runs = (simulate(job, policy, truth, runs=1000, seed=0) for policy in policies)
            cells = (f"{each.on_time.mean():.0%}, ${each.cost_cents.mean() / 100:.0f}" for each in runs)
            rows.append([f"{people} {name}, {deadline}", elasticity, *cells])
    return table(["Survey", "Elasticity", "Re-priced", "Always $12", "Always $24"], rows)


def main() -> bool:
    fills, rows = [read_fill(name) for name in STUDIES], []
    for name in AUDIENCES:
        print(f"{name}: {fit_audience(name, fills)}")
    for fill in fills:
        hours = planned_range(fill, fit_audience(fill.audience, [each for each in fills if each is not fill]))
        low, middle, high = (math.inf if each is None else each for each in hours)
        shown = [
            f"{each:.1f}".replace("inf", f"over {DEADLINES[fill.audience]}") for each in (low, middle, high)
        ]
        verdict = "held" if low <= fill.hours <= high else "missed"
        rows.append([fill.name, fill.audience, len(fill.starts), *shown, f"{fill.hours:.1f}", verdict])
    print(table(["Study", "Audience", "People", "5%", "Median", "95%", "Real hours", ""], rows))
    print(f"\n{savings()}")
    return sum(row[-1] == "held" for row in rows) >= 0.8 * len(rows)


if __name__ == "__main__":
    sys.exit(not main())
