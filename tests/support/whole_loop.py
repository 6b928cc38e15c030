"""Many seeded runs of the whole loop, for comparing with what `plan` says."""

import tempfile
from datetime import timedelta
from functools import cache
from pathlib import Path

from policies import Job, Truth, simulate
from storage.database import MEMORY, Database
from tests.support.world import World


@cache
def _database():
    return Database(MEMORY)


def _run(seed, options):
    database = _database()
    with tempfile.TemporaryDirectory() as folder:
        world = World(Path(folder), database, seed=seed, **options)
    world.auditing = False
    world.run()
    status = world.audit()
    with database.queries(world.id) as queries:
        plan = queries.plan().summary
    with database.repository(writing=True) as repository:
        repository.remove(world.id)
    return world, plan, status


def run_once(seed, **options):
    """The plan's summary, and the status of a campaign whose promises have been checked."""
    return _run(seed, options)[1:]


def run_beside_simulation(seed, *, runs, **options):
    """That status, and what `simulate` gives for the same policy in the same market."""
    world, _, status = _run(seed, options)
    snapshot = world.loop.snapshot
    [batch], timetable = snapshot.batches, snapshot.timetable
    hours, interval = timetable.hours(timetable.pricing_ends), timetable.interval / timedelta(hours=1)
    job = Job(status["items"], batch.menu, batch.market, hours, interval, batch.work.seconds_per_item)
    return status, simulate(
        job, batch.policy, Truth((options.get("truth", batch.market),)), runs=runs, seed=seed
    )
