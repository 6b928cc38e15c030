"""What only the task server can do about skipping: act between polls, and see who leaves."""

import pytest

from agent.marketplaces.prolific.task_server.forms import answers_in
from agent.marketplaces.prolific.task_server.interface import TurnedAway
from agent.services.replay import replay
from tests.support.prolific.steps import attention

BUNDLES = {"items": 40, "pricing": {"reward": "0.80", "bundle": 4}}


def skipping(*places):
    return [(f"item{n}.ft.skipped", "yes") for n in places]


def test_a_skipper_gets_no_second_task_even_before_the_next_poll(start):
    world = start(**BUNDLES)
    world.accept(worker="half")(*skipping(3, 4))
    held = world.reserve(worker="skipper")
    world.accept(worker="skipper")(*skipping(2, 3, 4))
    with pytest.raises(TurnedAway, match="no work left"):
        world.arrive(held)
    for _ in range(2):
        assert [world.may_accept(world.hits()[0], each) for each in ("half", "skipper")] == [True, False]
        world.tick()


@pytest.mark.parametrize("bundle", [1, 4])
def test_a_form_with_no_fields_completes_nothing(start, bundle):
    world = start(items=4, pricing={"reward": "0.80", "bundle": bundle})
    submit = world.accept()
    world.browser.send(submit.form, answers_in("application/x-www-form-urlencoded", b"assignmentId=1"))
    world.workspace.complete(submit.submission, submit.submission.study.completion_code)
    world.tick()
    assert (world.status()["answers_done"], world.status()["spent_cents"]) == (0, 114)


def test_one_persons_share_holds_across_prices_and_can_be_raised(start):
    world = start(items=6, limits={"max_tasks_per_worker": 2})
    world.accept()()
    world.edit(pricing={"reward": "0.25"})
    world.run(minutes=3)
    submit = world.accept()
    assert not world.may_accept(world.on_offer()[0], "A1")
    submit()
    world.edit(limits={"max_tasks_per_worker": 3})
    world.run(minutes=3)
    assert world.may_accept(world.on_offer()[0], "A1")


@pytest.mark.parametrize(("skipped_first", "leavers"), [(True, 2), (False, 6)])
def test_an_item_that_people_keep_leaving_is_set_aside(start, skipped_first, leavers):
    world = start(items=4 if skipped_first else 1, pricing=BUNDLES["pricing"])
    if skipped_first:
        world.accept()(*skipping(2))
        world.run(minutes=3)
    while world.on_offer():
        world.workspace.give_back(world.accept(worker=f"L{len(world.workspace.submissions)}").submission)
        world.run(minutes=3)
    status = world.status()
    assert (status["state"], status["items_set_aside"], attention(world)) == ("finished", 1, "")
    assert len(world.workspace.submissions) == skipped_first + leavers
    assert replay(world.database, world.id).first_difference is None


def test_leaving_a_task_of_fresh_items_says_nothing_of_them(start):
    world = start(items=4, pricing=BUNDLES["pricing"])
    for n in range(8):
        world.workspace.give_back(world.accept(worker=f"L{n}").submission)
        world.tick()
    assert world.finish()["items_done"] == 4
