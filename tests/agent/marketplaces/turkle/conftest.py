from contextlib import closing

import pytest

from storage.database import MEMORY, Database
from tests.support.turkle.world import World, turkle  # noqa: F401


@pytest.fixture(scope="session")
def _one_database():
    """A new one would be migrated, and would compile each query again."""
    with closing(Database(MEMORY)) as database:
        yield database


@pytest.fixture
def make_world(tmp_path, turkle, _one_database):
    yield lambda **options: World(tmp_path, _one_database, turkle, **options)
    with _one_database.repository(writing=True) as repository:
        for campaign in repository.campaigns():
            repository.remove(campaign.id)
