"""What careless people cost, through the whole loop: python -m benchmarks.careless [RUNS [FIRST_SEED]]

Each run is a campaign as `init` writes it, on an emulator, once with an honest crowd and once with a careless
one. A careless run passes if it finishes for at most a third more than the honest one, or stops to ask before
the careless have had a quarter of the cap. Nobody answers the question. All that the requester does
is to reject a survey's submissions that have no completion code. It exits with 1 if any run fails.
"""

import gc
import logging
import os
import sys
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random
from statistics import fmean
from typing import Any

from agent.campaign.load import load_campaign
from agent.campaign.market import market_of
from agent.logs import configure_logs
from agent.marketplaces.connection import Connection
from agent.sandbox.crowd.behaviour import Habits
from agent.sandbox.crowd.conduct import CARELESS, Conduct
from agent.sandbox.crowd.forecast import habits_of
from agent.services import submit
from agent.services.starter import Study, write_study
from benchmarks.markdown import table
from storage.database import Database
from storage.queries import pay
from tests.soak import database
from tests.support import world as mturk
from tests.support.files import DEFAULTS, write_campaign
from tests.support.prolific import world as prolific

SURVEY = "https://survey.invalid/s"
JOBS: dict[str, dict[str, Any]] = {
    "600 items of 15 s": {"marketplace": "prolific", "seconds": 15, "count": 600},
    "200 items of 20 s": {"marketplace": "prolific", "seconds": 20, "count": 200},
    "A survey of 60, 8 minutes": {"marketplace": "prolific", "seconds": 480, "participants": 60},
    "A survey of 25, 10 minutes": {"marketplace": "prolific", "seconds": 600, "participants": 25},
    "300 items of 30 s, on MTurk": {"marketplace": "mturk", "seconds": 30, "count": 300},
}
_plans: dict[str, submit.ValidatedCampaign] = {}


@dataclass(frozen=True)
class Outcome:
    finished: bool
    asked: bool
    cost: int
    """In the ledger, with fees."""
    unplaced: int
    """What Prolific would pay by itself for surveys that were completed after losing their place."""
    careless_share_of_cap: float
    honest_timed_out: int
    """Honest people who were at work when their time ran out."""


def sections_of(job: str, folder: Path) -> dict[str, Any]:
    """The file that `init` writes for the job, as a `World` takes it."""
    options = dict(JOBS[job])
    count = options.pop("count", 0)
    write_campaign(folder, items=count)
    work = {"items": folder / "items.csv", "template": folder / "task.html"} if count else {"url": SURVEY}
    written = tomllib.loads(write_study(folder / "job", Study(**options, **work))[0].read_text())
    written["work"] |= {key: path.name for key, path in work.items()} if count else {}
    written["marketplace"]["endpoint"] = "http://127.0.0.1:9"
    unset = {name: dict.fromkeys(keys) for name, keys in DEFAULTS.items() if isinstance(keys, dict)}
    sections = {name: keys | written[name] if name in written else None for name, keys in unset.items()}
    return sections | {"items": count, "marketplace": written["marketplace"]}


def world_for(job: str, folder: Path, database: Database, seed: int, **conduct: Any) -> Any:
    kind: Any = prolific.World if JOBS[job]["marketplace"] == "prolific" else mturk.World

    class Planned(kind):
        def _take_in(self) -> int:
            """Each job is planned once."""
            if job not in _plans:
                _plans[job] = submit.check(self.database, self.campaign, Connection(None, self.clock))
            return replace(
                _plans[job], campaign=self.campaign, connection=Connection(None, self.clock)
            ).store(self.database, seed=seed)

    sections = sections_of(job, folder)
    settings = load_campaign(write_campaign(folder, **sections)).settings
    work = settings.work[0]
    habits: Habits = replace(habits_of(settings, work), **conduct)
    market = market_of(settings.market_of(work), work.seconds_per_item, mturk.START)
    if settings.survey:
        market, habits = replace(market, items_per_visit=1), replace(habits, workers=None)
    else:
        # Honest people come back for more too.
        market = replace(market, items_per_visit=2 * max(settings.levers_of(work).bundle))
    return Planned(folder, database, habits=habits, truth=market, seed=seed, **sections)


def run(job: str, seed: int, **conduct: Any) -> Outcome:
    with tempfile.TemporaryDirectory() as folder:
        world = world_for(job, Path(folder), database(), seed, **conduct)
        world.auditing = False
        while (result := world.tick()).next_at and not (result.awaits_agreement and result.quiet):
            if world.settings.survey and "waits for your review" in "".join(world.status()["attention"]):
                waiting = [each["assignment"] for each in world.command("review", "--json").json]
                world.command("review", *waiting, "--reject", "The survey was not finished.")
            world.clock.head_for(result.next_at)
        world.check_limits()
        world.wait(hours=12)
        outcome = outcome_of(world)
    with database().repository(writing=True) as repository:
        repository.remove(world.id)
    return outcome


def outcome_of(world: Any) -> Outcome:
    status, conducts = world.status(), world.crowd.conducts
    careless = {worker for worker, conduct in conducts.items() if conduct is not Conduct.HONEST}
    with world.database.queries(world.id) as queries:
        paid, everyone = (
            pay.cents_paid(queries),
            [*queries.assignments(), *queries.assignments(turned_away=True)],
        )
        had = sum(paid[work.id] for work in everyone if work.worker in careless)
    unplaced = timed_out = 0
    if isinstance(world, prolific.World):
        submissions = world.workspace.submissions
        late = world.strays() | world.unseen()
        unplaced = sum(world.workspace.cost(submissions[name].study.reward_cents) for name in late)
        first = world.hits()[0].allowed_seconds
        timed_out = sum(
            work.timed_out and work.participant not in careless and work.study.allowed_seconds < first
            for work in submissions.values()
        )
    return Outcome(
        finished=status["state"] == "finished",
        asked="finishthem agree" in "".join(status["attention"]),
        cost=status["spent_cents"] + status["owed_cents"],
        unplaced=unplaced,
        careless_share_of_cap=had / status["max_spend_cents"],
        honest_timed_out=timed_out,
    )


def carelessness(seed: int) -> tuple[str, dict[str, Any]]:
    """One person in five, or three of the first five. In half of the runs they all misbehave in one way."""
    random = Random(f"{seed} careless")
    ways = random.choice([CARELESS, (random.choice(CARELESS),)])
    name = ways[0].value if len(ways) == 1 else "mixed"
    if random.random() < 0.5:
        return f"one in five, {name}", {"careless": 0.2, "careless_ways": ways}
    first = [*random.choices(ways, k=3), Conduct.HONEST, Conduct.HONEST]
    random.shuffle(first)
    return f"three of the first five, {name}", {"first_workers": tuple(first)}


def pair(seed: int) -> tuple[str, str, Outcome, Outcome]:
    configure_logs(logging.CRITICAL)
    job, (name, conduct) = list(JOBS)[seed % len(JOBS)], carelessness(seed)
    return job, name, run(job, seed), run(job, seed, **conduct)


def passes(careless: Outcome, honest_cost: float) -> bool:
    if careless.finished and careless.cost <= honest_cost * 4 / 3:
        return True
    return careless.asked and careless.careless_share_of_cap < 0.25


def main(runs: int = 500, first: int = 0) -> bool:
    gc.set_threshold(20_000)
    with ProcessPoolExecutor(int(os.environ.get("SOAK_PROCESSES", 0)) or None) as pool:
        results = list(pool.map(pair, range(first, first + runs), chunksize=5))
    rows, failures = [], 0
    for job in JOBS:
        own = [(seed, *each[1:]) for seed, each in enumerate(results, first) if each[0] == job]
        usual = fmean(honest.cost for _, _, honest, _ in own if honest.finished)
        extra, failed = [], 0
        for seed, name, honest, careless in own:
            honest_cost = honest.cost if honest.finished else usual
            extra += [careless.cost / honest_cost - 1] * careless.finished
            if not passes(careless, honest_cost):
                failed += 1
                print(f"Seed {seed}, {job}, {name}: {careless}, where the honest cost is {honest_cost:.0f}")
        asked = [sum(each[n].asked for each in own) for n in (2, 3)]
        rows.append([job, len(own), *asked, f"{fmean(extra):.0%}", f"{max(extra):.0%}", failed])
        failures += failed
    headings = [
        "Job",
        "Runs",
        "Honest runs that ask",
        "Careless runs that ask",
        "Mean extra cost",
        "Most",
        "Failed",
    ]
    print(table(headings, rows))
    timed_out = sum(each.honest_timed_out for result in results for each in result[2:])
    print(f"\nHonest people who timed out with less time than the file gives: {timed_out}")
    tipped = sum(
        passes(careless, honest.cost)
        and not passes(replace(careless, cost=careless.cost + careless.unplaced), honest.cost)
        for _, _, honest, careless in results
    )
    print(f"Further runs that would fail if late completions outside the ledger were all paid: {tipped}")
    return bool(failures or timed_out)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:3])))
