"""Fits the audience presets to real Prolific studies, and scores them: python -m benchmarks.prolific_fills

Each study is scored with presets fitted to the others alone, by whether the plan's `finish_hours_range` holds
the time that it really took. It exits with 1 if fewer than 8 in 10 do.
"""

import csv
import math
import sys
import tempfile
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import product
from pathlib import Path
from unittest import mock

import numpy as np

from agent.campaign.audiences import AUDIENCES, Audience
from agent.campaign.load import load_campaign
from agent.planning.planner import make_plan
from benchmarks.markdown import table
from benchmarks.real_data import DATA
from policies.ageing import AGEING_HOURS, aged
from policies.market import Arrivals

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


def planned_range(fill: Fill, audience: Audience) -> list[float | None]:
    text = f"""name = "survey"
work.url = "https://example.org"
work.participants = {len(fill.starts)}
work.title = "A survey"
work.description = "It takes eight minutes."
work.seconds_per_item = 480
goal = {{ deadline = "{DEADLINES[fill.audience]}" }}
pricing = {{ hourly = "12.00" }}
limits = {{ max_spend = "9000.00", min_hourly_wage = "8.00" }}
market = {{ audience = "{fill.audience}" }}
marketplace = {{ kind = "prolific" }}
"""
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(AUDIENCES, {fill.audience: audience}):
        file = Path(folder, "campaign.toml")
        file.write_text(text, encoding="utf-8")
        return make_plan(load_campaign(file), datetime.now(UTC)).summary()["finish_hours_range"]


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
    return sum(row[-1] == "held" for row in rows) >= 0.8 * len(rows)


if __name__ == "__main__":
    sys.exit(not main())
