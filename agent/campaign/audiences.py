"""How Prolific's audiences fill a study, fitted to public exports by `benchmarks/prolific_fills.py`."""

from dataclasses import dataclass
from typing import Literal

AudienceName = Literal["general", "screened", "specialist"]

RECOMMENDED_HOURLY_CENTS = {"USD": 1200, "GBP": 900}
"""Prolific's recommended pay. The exports show no pay, so their paces are taken to be at this one."""
_SMALLEST_SEEN, _USUAL_PLACES, _LARGEST_SEEN = 50, 100, 2000


@dataclass(frozen=True)
class Audience:
    """`pace` is people an hour, for a new study of 100 places. `spread` is the deviation of its log.

    A broad audience fills a large study about as soon as a small one, so its pace goes as places^`growth`.
    """

    pace: float
    growth: float
    spread: float
    ramp_hours: float
    ageing: float
    return_rate: float
    abandon_rate: float

    def people_per_hour(self, places: int) -> float:
        return float(
            self.pace * (min(max(places, _SMALLEST_SEEN), _LARGEST_SEEN) / _USUAL_PLACES) ** self.growth
        )


AUDIENCES: dict[AudienceName, Audience] = {
    "general": Audience(
        pace=52.75, growth=1.0, spread=0.74, ramp_hours=0.1, ageing=0.5, return_rate=0.08, abandon_rate=0.01
    ),
    "screened": Audience(
        pace=17.2, growth=0.0, spread=1.41, ramp_hours=0.4, ageing=0.5, return_rate=0.19, abandon_rate=0.01
    ),
    "specialist": Audience(
        pace=2.28, growth=0.0, spread=1.26, ramp_hours=0.0, ageing=0.5, return_rate=0.08, abandon_rate=0.01
    ),
}
