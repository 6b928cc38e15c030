"""A machine that sleeps, a tunnel that dies, and an address that changes."""

from datetime import timedelta

import pytest

from agent.sandbox.prolific.browsers import Down
from agent.services.replay import replay
from tests.support.prolific.steps import attention, paid, work

BUNDLES = {"items": 8, "pricing": {"reward": "0.80", "bundle": 2}}


@pytest.fixture
def laptop(start):
    return lambda **sections: start(watches_address=True, **BUNDLES | sections)


def sleep(world, **duration):
    world.laptop.sleep(world.clock.advance, timedelta(**duration))


def save_one(world, submit):
    fields = [("item1.id", submit.items[0]), ("item2.ft.skipped", "yes")]
    world.browser.save(submit.form, [*fields, *((f"item{n}.ft.seconds_in_view", "5") for n in (1, 2))])


def pay_of(world):
    totals = {}
    for each in world.workspace.charges:
        worker = world.workspace.submissions[each.submission_id].participant
        totals[worker] = totals.get(worker, 0) + each.amount_cents
    return totals


def test_recruiting_pauses_while_the_address_is_dead_and_resumes_by_itself(laptop):
    world = laptop()
    world.laptop.set_tunnel(up=False)
    world.run(minutes=4)
    assert not world.on_offer() and "Recruiting is paused, and resumes by itself" in attention(world)
    world.laptop.set_tunnel(up=True)
    world.run(minutes=2)
    assert (len(world.on_offer()), len(world.hits()), attention(world)) == (4, 1, "")


def test_nothing_is_published_to_an_address_that_never_answered(laptop):
    world = laptop(ticked=False)
    world.laptop.set_tunnel(up=False)
    world.run(minutes=10)
    assert not world.hits()


def test_after_a_sleep_those_who_met_a_dead_link_are_named_and_paid(laptop):
    world = laptop()
    left, waited, saved = (world.accept(worker=name) for name in ("left", "waited", "saved"))
    save_one(world, saved)
    world.tick()

    def asleep(duration):
        world.wait(minutes=1)
        with pytest.raises(Down):
            world.arrive(came := world.reserve(worker="came"))
        for each in (came, left.submission):
            world.workspace.give_back(each)
        world.clock.advance(duration)

    world.laptop.sleep(asleep, timedelta(hours=1))
    world.run(minutes=3)
    waited(("item1.label", "yes"))
    world.run(minutes=2)
    status = world.status()
    assert pay_of(world) == {"came": 14, "left": 80, "waited": 80, "saved": 80}
    assert (status["met_a_dead_link"], status["answers_done"]) == (["came", "left", "saved", "waited"], 3)
    assert "met a dead link, and are paid for it: came, left" in world.command("export").err
    assert all(world.may_accept(world.on_offer()[0], name) for name in pay_of(world)) and not attention(world)
    world.finish()
    assert replay(world.database, world.id).first_difference is None


def test_a_campaign_does_not_end_before_someone_who_met_a_dead_link_has_left(laptop):
    world = laptop(items=2)
    world.accept(worker="slow")
    world.tick()
    held = []

    def asleep(duration):
        world.clock.advance(duration)
        held.append(world.reserve(worker="came"))
        with pytest.raises(Down):
            world.arrive(held[0])

    world.laptop.sleep(asleep, timedelta(hours=1))
    world.command("stop")
    assert world.run(minutes=5).state == "settling"
    world.workspace.give_back(held[0])
    assert (world.run().state, pay_of(world)) == ("stopped", {"slow": 80, "came": 14})


def test_someone_who_leaves_long_after_an_outage_is_not_paid_for_it(laptop):
    world = laptop()
    sleep(world, minutes=30)
    world.run(minutes=4)
    world.workspace.give_back(world.accept().submission)
    world.run(minutes=4)
    assert (pay_of(world), world.status()["met_a_dead_link"]) == ({}, [])


def test_time_spent_waiting_for_a_sleeping_machine_raises_nobodys_pay(laptop):
    world = laptop(items=20, marketplace={"pilot": 5})
    submits = [world.accept(worker=f"A{n}") for n in range(5)]
    sleep(world, minutes=7)
    for submit in submits:
        submit()
    world.tick()
    assert ({each.reward_cents for each in world.hits()}, attention(world)) == ({80}, "")
    assert {row["Page.interrupted"] for row in world.export()[0]} == {"yes"}


def test_hours_asleep_are_not_taken_for_a_slow_market(laptop):
    world = laptop()
    world.run(minutes=10)
    sleep(world, hours=3)
    world.tick()
    with world.database.queries(world.id) as queries:
        assert queries.batches[0].seconds_on_offer == 600


def test_a_new_address_gets_a_study_at_the_same_price_and_nobody_at_work_loses(laptop):
    world = laptop()
    work(world, 60, people=1)
    save_one(world, stranded := world.accept(worker="stranded"))
    world.laptop.move()
    world.run(minutes=3)
    old, new = world.hits()
    assert (old.open_places, new.open_places, new.reward_cents) == (0, 2, 80)
    assert new.fields["external_study_url"].startswith("https://tunnel-1.invalid/start/")
    with pytest.raises(Down):
        stranded()
    world.workspace.complete(stranded.submission, "NOCODE")
    world.run(minutes=3)
    assert (pay_of(world)["stranded"], world.status()["answers_done"]) == (80, 3)
    assert world.finish()["items_done"] == 8 and paid(world, "visit") == []


def test_few_places_are_open_at_once_and_few_enough_people_are_asked_for(laptop):
    world = laptop(marketplace={"max_open_places": 2})
    assert len(world.on_offer()) == 2
    world.accept()
    world.run(minutes=2)
    assert len(world.on_offer()) == 2
    assert world.hits()[0].fields["submissions_config"]["max_concurrent_submissions"] == 250
