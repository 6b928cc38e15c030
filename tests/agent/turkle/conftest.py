from contextlib import closing

import pytest

from storage.database import MEMORY, Database
from tests.support.turkle_world import World, turkle  # noqa: F401


@pytest.fixture
def make_world(tmp_path, turkle):  # noqa: F811
    with closing(Database(MEMORY)) as database:
        yield lambda **options: World(tmp_path, database, turkle, **options)
