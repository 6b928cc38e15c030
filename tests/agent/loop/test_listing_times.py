from contextlib import suppress
from statistics import median

import pytest
from sqlalchemy import select

from agent.loop.listing_times import ListingTimes
from storage.tables import Answer, Assignment
from tests.support.prolific.world import World

SECONDS = [50, 20, 40, 10]


def finish(world, worker, seconds):
    submit = world.accept(worker=worker)
    world.wait(seconds=seconds)
    submit()
    world.tick()


def medians(world, times):
    with world.transaction(world.id) as uow:
        return [(len(each.work_ids), each.median) for each in times.read(uow).values()]


@pytest.fixture
def world(tmp_path, database):
    world = World(tmp_path, database, items=20, pricing={"reward": "0.50"}, market={"arrivals": 10**6})
    world.tick()
    return world


def test_the_median_follows_new_work_and_rejections(world):
    times = ListingTimes()
    for n, seconds in enumerate(SECONDS, 1):
        finish(world, f"A{n}", seconds)
        assert medians(world, times) == [(n, median(SECONDS[:n]))]
    with world.transaction(world.id) as uow:
        first = uow.assignments()[0]
        first.verdict, first.struck_in = "rejected", first.observation_id
    assert medians(world, times) == [(3, median(SECONDS[1:]))]


def test_work_that_was_rolled_back_is_forgotten(world):
    times = ListingTimes()
    finish(world, "A1", 30)
    with suppress(KeyboardInterrupt), world.transaction(world.id) as uow:
        answer = uow.session.scalars(select(Answer)).one()
        columns = {each.key: getattr(answer.assignment, each.key) for each in Assignment.__table__.columns}
        copy = Assignment(**columns | {"id": None, "external_id": "never stored"})
        uow.add(
            Answer(
                assignment=copy, item_number=1, batch_id=answer.batch_id, fields={"a": ["b"]}, counted=False
            )
        )
        assert [len(each.work_ids) for each in times.read(uow).values()] == [2]
        raise KeyboardInterrupt
    assert medians(world, times) == [(1, 30)]
