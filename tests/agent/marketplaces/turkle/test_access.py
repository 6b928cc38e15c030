"""Who is offered the work, on the real Turkle."""

from dataclasses import replace

import pytest


@pytest.fixture
def team(turkle):
    """A1 to A3 are in the group. With Turkle's own, these users take more than one page to list."""
    workers = [turkle.worker(f"A{n}") for n in range(1, 5)]
    turkle.api.post("groups/", json={"name": "Café team", "users": [each.id for each in workers[:3]]})
    return workers


def offered(team, batch):
    return [worker.name for worker in team if batch["id"] in worker.offers()]


@pytest.mark.parametrize(
    ("groups", "others"), [([], ["A4"]), (["Café team"], [])], ids=["everyone", "a group"]
)
def test_barred_workers_stay_out_of_present_and_later_batches(make_world, team, groups, others):
    world = make_world(items=2, marketplace={"groups": groups})
    orders = world.noted_orders()
    world.tick()
    key, (first,) = world.loop.snapshot.key, world.turkle.batches()
    assert offered(team, first) == ["A1", "A2", "A3", *others]
    held = world.accept(worker="A1")

    world.marketplace.bar(key, ["A1", "nobody"])
    world.sent.clear()
    world.marketplace.bar(key, ["A1"])
    assert not world.writes
    assert offered(team, first) == ["A2", "A3", *others] and world.claim(worker="A1") is None

    world.restart()
    list(world.marketplace.post([replace(orders[0], key=f"{key}-9", barred_workers=("A2",))]))
    second = world.turkle.batches()[1]
    assert offered(team, second) == ["A3", *others]
    world.marketplace.bar(key, ["A3"])
    assert (offered(team, first), offered(team, second)) == (["A2", *others], others)

    held()
    world.tick()
    assert world.status()["spent_cents"] == 10
