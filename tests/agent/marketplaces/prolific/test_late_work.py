"""Answers that come after the time allowed, and work that is taken back."""

import pytest
from fastapi.testclient import TestClient

from agent.marketplaces.prolific.task_server.app import Hosted, make_app
from agent.marketplaces.prolific.task_server.interface import TurnedAway
from agent.sandbox.prolific.records import Switches
from agent.services.replay import replay
from tests.support.prolific.steps import attention, paid
from tests.support.world import lost_reply

BUNDLE = {"items": 4, "pricing": {"reward": "0.80", "bundle": 4}}
LABELS = [(f"item{n}.label", "no") for n in range(1, 5)]


def time_out(world, submit):
    world.wait(seconds=submit.submission.study.allowed_seconds + 1)
    world.run(minutes=3)
    assert submit.submission.timed_out


def save_half(world, submit):
    given = [(f"item{n}.{name}", value) for n in (1, 2) for name, value in [("id", str(n)), ("label", "yes")]]
    skipped = [(f"item{n}.ft.skipped", "yes") for n in (3, 4)]
    world.browser.save(
        submit.form, [*given, *skipped, *((f"item{n}.ft.seconds_in_view", "5") for n in range(1, 5))]
    )


def labels(world):
    return [
        (row["answer"], row["answers"])
        for row in world.command("export", "--by", "item", "--field", "label").rows
    ]


def test_late_answers_are_taken_and_paid_if_nobody_has_the_items(start):
    world = start(**BUNDLE)
    time_out(world, submit := world.accept())
    client = TestClient(make_app({"k": Hosted(world.gateway, "")}), follow_redirects=False)
    assert client.get(f"/work/k/{submit.form.action}/").status_code == 200
    submit(*LABELS)
    assert not world.on_offer()
    assert (world.finish()["spent_cents"], labels(world)) == (114, [("no", "1")] * 4)


@pytest.mark.parametrize("has_arrived", [True, False])
def test_late_answers_are_refused_in_plain_words_if_someone_has_the_place(start, has_arrived):
    world = start(**BUNDLE)
    time_out(world, submit := world.accept())
    other = world.reserve(worker="A2")
    finish = world.arrive(other) if has_arrived else None
    world.tick()
    with pytest.raises(TurnedAway, match="your time ran out, and these items have gone to someone else"):
        submit(*LABELS)
    (finish or world.arrive(other))()
    assert world.finish()["spent_cents"] == 114


def test_full_answers_replace_a_draft_that_was_handed_in(start):
    world = start(**BUNDLE)
    save_half(world, submit := world.accept())
    time_out(world, submit)
    assert labels(world) == [("yes", "1")] * 2 + [("", "0")] * 2 and world.on_offer()
    client = TestClient(make_app({"k": Hosted(world.gateway, "")}), follow_redirects=False)
    form = dict([*LABELS, *((f"item{n}.id", str(n)) for n in range(1, 5))])
    assert client.post(f"/work/k/{submit.form.action}/mturk/externalSubmit", data=form).status_code == 303
    submit(*LABELS)
    assert world.run().state == "finished"
    assert (world.audit()["spent_cents"], labels(world)) == (114, [("no", "1")] * 4)
    assert replay(world.database, world.id).first_difference is None


def test_full_answers_are_kept_but_not_counted_where_someone_else_has_the_item(start):
    world = start(**BUNDLE)
    save_half(world, submit := world.accept())
    time_out(world, submit)
    other = world.accept(worker="A2")
    submit(*LABELS)
    world.tick()
    other(("item1.label", "yes"), ("item2.label", "yes"))
    world.finish()
    assert labels(world) == [("no", "1")] * 2 + [("yes", "1")] * 2 and len(world.export()[0]) == 6
    assert replay(world.database, world.id).first_difference is None


def test_timed_out_work_that_cannot_be_approved_is_paid_as_a_bonus_once(start):
    world = start(**BUNDLE, switches=Switches(approves_timed_out=False))
    save_half(world, submit := world.accept())
    world.fail("pay_bonuses", lost_reply(), after=True)
    time_out(world, submit)
    assert [each.kind for each in world.workspace.charges] == ["bonus"] and paid(world, "reward") == [80]
    with pytest.raises(TurnedAway, match="You need no completion code"):
        submit(*LABELS)
    world.run()
    assert (world.audit()["spent_cents"], labels(world), attention(world)) == (114, [("no", "1")] * 4, "")


def test_someone_paid_by_bonus_who_then_enters_the_code_is_reported_and_not_approved(start):
    world = start(items=2, switches=Switches(approves_timed_out=False))
    (submit := world.accept())(complete=False)
    time_out(world, submit)
    world.workspace.complete(submit.submission, submit.submission.study.completion_code)
    world.work_all()
    world.run()
    assert paid(world, "reward") == [20, 20] and submit.submission.id in attention(world)


def test_a_return_withdraws_the_answer_at_the_next_poll(start):
    world = start(items=1, work={"review": "manual"})
    (submit := world.accept())(("label", "yes"))
    world.run(minutes=3)
    assert labels(world) == [("yes", "1")] and world.command("review", "--json").json
    world.workspace.give_back(submit.submission)
    world.run(minutes=2)
    assert (labels(world), world.command("review", "--json").json) == ([("", "0")], [])
    assert world.on_offer() and world.status()["owed_cents"] == 0
    assert replay(world.database, world.id).first_difference is None
