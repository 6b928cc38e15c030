"""A fixture that makes one campaign on each marketplace in turn. Import `turkle` with it."""

from contextlib import closing

import pytest

from storage.database import MEMORY, Database
from tests.support import world as mturk_world
from tests.support.files import merged
from tests.support.prolific import world as prolific_world
from tests.support.turkle import world as turkle_world
from tests.support.turkle.world import turkle  # noqa: F401

# With nobody working, the policy raises this offer hour by hour.
CAMPAIGN = {
    "items": 4,
    "work": {"seconds_per_item": 30},
    "goal": {"deadline": "8h", "interval": "1h", "confidence": 0.99},
    "pricing": {"reward": ["0.15", "0.25", "0.40", "0.80"]},
    "market": {"arrivals": 600},
    "marketplace": {"poll": "20m"},
}


@pytest.fixture(params=["mturk", "prolific", "turkle"])
def make(request, tmp_path):
    extra = [request.getfixturevalue("turkle")] if request.param == "turkle" else []
    kind = {"mturk": mturk_world, "prolific": prolific_world, "turkle": turkle_world}[request.param].World
    # Not "local", whose simulated time would wait for a daemon.
    campaign = merged(CAMPAIGN, {} if extra else {"marketplace": {"endpoint": "http://127.0.0.1:9"}})
    with closing(Database(MEMORY)) as database:
        yield lambda **changes: kind(tmp_path, database, *extra, **merged(campaign, changes))
