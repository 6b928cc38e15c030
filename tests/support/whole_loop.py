"""Many seeded runs of the whole loop, for comparing with what `plan` says."""

import tempfile
from functools import cache
from pathlib import Path

from storage.database import MEMORY, Database
from tests.support.world import World


@cache
def _database():
    return Database(MEMORY)


def run_once(seed, **options):
    """The plan's summary, and the status of a campaign whose promises have been checked."""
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
    return plan, status
