"""The people of a simulated marketplace."""

from dataclasses import dataclass
from random import Random

from agent.sandbox.mturk.ids import digest

_COUNTRIES = {"US": 66, "IN": 14, "GB": 6, "CA": 5, "AU": 3, "DE": 2, "BR": 2, "PH": 2}
_STATES = ("CA", "TX", "FL", "NY", "PA", "IL", "OH", "GA", "NC", "WA")


@dataclass(frozen=True, slots=True)
class Worker:
    """The defaults pass every common requirement but Masters."""

    id: str
    country: str = "US"
    subdivision: str | None = "CA"
    tasks_approved: int = 20_000
    percent_approved: int = 100
    master: bool = False
    adult: bool = True


def worker_id(seed: int, number: int) -> str:
    return "A" + digest("worker", seed, number, length=13)


def random_worker(id_: str, random: Random) -> Worker:
    [country] = random.choices(list(_COUNTRIES), list(_COUNTRIES.values()))
    approved = int(random.lognormvariate(8.3, 1.8))
    percent = max(50, 100 - int(random.expovariate(1 / 2.5)))
    return Worker(
        id_,
        country,
        subdivision=random.choice(_STATES) if country == "US" else None,
        tasks_approved=approved,
        percent_approved=percent,
        master=approved >= 1000 and percent >= 98 and random.random() < 0.45,
        adult=random.random() < 0.7,
    )
