from contextlib import closing

import pytest

from agent.clock import ManualClock
from agent.sandbox.prolific.emulator import Emulator
from storage.database import MEMORY, Database
from tests.support.files import merged
from tests.support.prolific.served import ONE_PRICE
from tests.support.prolific.world import World
from tests.support.world import START


@pytest.fixture(scope="session")
def _memory():
    with closing(Database(MEMORY)) as database:
        yield database


@pytest.fixture
def memory(_memory):
    yield _memory
    with _memory.repository(writing=True) as repository:
        for campaign in repository.campaigns():
            repository.remove(campaign.id)


@pytest.fixture
def start(tmp_path, memory):
    """A world with all of its work on offer at 20 cents."""

    def make(*, ticked=True, database=memory, **options):
        world = World(tmp_path, database, **merged(ONE_PRICE | {"items": 3}, options))
        if ticked:
            world.tick()
        return world

    return make


@pytest.fixture
def emulator():
    return Emulator(ManualClock(START))
