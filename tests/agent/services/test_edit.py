import pytest

from agent.errors import BadInput
from agent.sandbox.mturk.crowd import Habits
from agent.services.replay import replay

ONE_PRICE = {"market": {"arrivals": 10**7}, "pricing": {"reward": "0.10"}}


@pytest.mark.slow
def test_a_later_deadline_revives_a_campaign_that_missed_its_own(make_world):
    world = make_world(items=3, **ONE_PRICE)
    world.tick()
    world.accept()()
    assert world.run().state == "missed"
    world.edit(goal={"deadline": "9h"})
    status = world.finish()
    assert (status["items_done"], status["on_time"], status["deadline_at"]) == (
        3,
        True,
        "2027-01-04T09:00:00+00:00",
    )
    assert status["planned_cost_cents"] == pytest.approx(36)


def test_hits_that_lapse_at_the_old_deadline_are_posted_again(make_world):
    world = make_world(items=3, **ONE_PRICE)
    world.run(minutes=10)
    world.edit(goal={"deadline": "12h"})
    world.run(hours=5, minutes=55)
    assert len(world.on_offer()) == 3


@pytest.mark.slow
def test_an_earlier_deadline_raises_the_offer_and_the_whole_run_replays(make_world):
    world = make_world(items=20, goal={"deadline": "24h"}, habits=Habits(), seed=1)
    world.run(hours=1)
    before = world.status()["work"][0]["offer"]["reward_cents"]
    world.edit(goal={"deadline": "3h"})
    world.tick()
    assert world.status()["work"][0]["offer"]["reward_cents"] > before
    world.run()
    assert world.audit()["on_time"]
    assert replay(world.database, world.id).first_difference is None


def test_the_cap_cannot_go_below_what_is_committed(make_world):
    world = make_world(**ONE_PRICE)
    world.tick()
    with pytest.raises(BadInput, match=r'limits.max_spend: .* already cost \$1.20. Give "1.20" or more'):
        world.edit(limits={"max_spend": "1.19"})
    world.edit(limits={"max_spend": "1.20"})
    assert world.finish()["max_spend_cents"] == 120


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"items": 11}, "work.items"),
        ({"template": "<input name=other>"}, "work.template"),
        ({"work": {"answers_per_item": 2}}, "work.answers_per_item"),
        ({"marketplace": {"endpoint": "live"}}, "marketplace.endpoint"),
        ({"qualifications": {"masters": True}}, "qualifications.masters"),
    ],
)
def test_the_work_itself_cannot_change(make_world, change, key):
    world = make_world(**ONE_PRICE)
    world.tick()
    with pytest.raises(BadInput, match=f"{key}: job has begun .* Undo this change"):
        world.edit(**change)
    assert world.finish()["items_done"] == 10


def test_a_finished_campaign_is_never_bought_again(make_world):
    world = make_world(items=1, marketplace={"endpoint": "http://127.0.0.1:9"}, **ONE_PRICE)
    world.finish()
    with pytest.raises(BadInput, match=r"already finished .* give it another name"):
        world.edit(goal={"deadline": "9h"})


def test_the_deadline_is_worth_no_less_when_part_of_the_work_is_done(make_world):
    world = make_world(items=10, goal={"confidence": None, "priority": "cost"}, **ONE_PRICE)
    world.tick()
    for _ in range(6):
        world.accept()()
    world.run(minutes=30)
    world.edit(goal={"priority": "deadline"})
    with world.database.queries(world.id) as queries:
        plan = queries.plan().summary
    assert plan["expected_cost_cents"] == pytest.approx(4 * 12)
    assert (plan["priority"], plan["bill_cents"]) == ("deadline", pytest.approx(10 * 12))
