"""Quality control, through the real loop on the emulator."""

import csv
import io
import json
from collections import Counter
from contextlib import closing

import pytest

from agent.errors import BadInput
from agent.quality.votes import vote_of
from agent.sandbox.mturk.crowd import Habits
from agent.services.replay import replay
from storage.database import Database
from tests.support import audit
from tests.support.files import TEMPLATE, write_campaign
from tests.support.world import World

QUALITY = {"field": "label", "certainty": 0.95, "max_answers": 5}
GOLD = "id,text,gold\n" + "".join(f"{n},text {n},{'yes' if n % 2 else 'no'}\n" for n in range(101, 113))


@pytest.fixture
def sqlite_world(tmp_path):
    (tmp_path / "gold.csv").write_text(GOLD)
    with closing(Database(str(tmp_path / "finishthem.db"))) as database:
        yield lambda **options: World(tmp_path, database, **options)


def truth(item):
    return "yes" if int(item) % 2 else "no"


def answer_all(world, workers, says=lambda worker, item: truth(item), ticks=60):
    """Each worker takes whatever is shown to them, until the campaign ends."""
    for _ in range(ticks):
        for worker in (f"A{letter}" for letter in workers):
            for hit in world.on_offer():
                if world.may_accept(hit, worker):
                    ids = [
                        (prefix, page.split('name="id" value="')[1].split('"')[0])
                        for prefix, page in world.pages(hit)
                    ]
                    world.accept(hit, worker)(
                        *((f"{prefix}label", says(worker, item)) for prefix, item in ids)
                    )
        if (result := world.tick()).next_at is None:
            return
        world.clock.head_for(result.next_at)


def rows(result):
    assert result.code == 0, result.err
    return list(csv.DictReader(io.StringIO(result.out, newline="")))


def test_disputed_items_get_more_answers_and_nobody_answers_twice(make_world):
    world = make_world(items=12, quality=QUALITY, pricing={"bundle": [1, 3]})
    contrary = lambda worker, item: "no" if item == "1" and worker in ("AB", "AD") else truth(item)  # noqa: E731
    answer_all(world, "ABCDEFG", contrary)
    status, counts = world.audit(), Counter(item for item, _ in audit.purchases(world.emulator))
    assert (status["state"], status["items_done"], status["on_time"]) == ("finished", 12, True)
    assert counts["1"] == 5 > max(counts[str(n)] for n in range(2, 13))
    assert replay(world.database, world.id).first_difference is None


def test_gold_is_mixed_in_unmarked_and_one_who_fails_it_is_paid_and_barred(sqlite_world, cli):
    world = sqlite_world(
        items=30,
        quality=QUALITY | {"gold": "gold.csv", "gold_share": 0.25},
        pricing={"bundle": 4},
        market={"arrivals": 60_000},
    )
    liar = lambda worker, item: truth(int(item) + (worker == "AA"))  # noqa: E731
    answer_all(world, "ABCDEFGH", liar)
    assert world.audit()["state"] == "finished"
    bought = audit.purchases(world.emulator)
    assert 0.15 < sum(int(item) > 100 for item, _ in bought) / len(bought) < 0.35
    assert not any("gold" in hit.question.lower() for hit in world.hits())
    places = {
        name
        for work in audit.ours(world.emulator)
        for name, value in work.fields
        if name.endswith("id") and int(value) > 100
    }
    assert len(places) > 1

    workers = {row["worker"]: row for row in rows(cli("export", "job", "--by", "worker"))}
    assert [name for name, row in workers.items() if row["barred"]] == ["AA"]
    assert workers["AA"]["gold_right"] == "0" and float(workers["AA"]["accuracy"]) < 0.5 < float(
        workers["AB"]["accuracy"]
    )
    first_round = min(work.submitted_at for work in audit.ours(world.emulator))
    assert {work.submitted_at for work in audit.ours(world.emulator) if work.worker_id == "AA"} == {
        first_round
    }

    items = rows(cli("export", "job", "--by", "item"))
    assert [row["answer"] for row in items] == [truth(n) for n in range(1, 31)]
    assert all(float(row["certainty"]) >= 0.95 or row["answers"] == "5" for row in items)
    labels = rows(cli("export", "job", "--by", "label"))
    assert sorted((row["task"], row["worker"]) for row in labels) == sorted(
        pair for pair in bought if int(pair[0]) < 100
    )
    lines = [
        json.loads(line)
        for line in cli("export", "job", "--by", "item", "--format", "jsonl").out.splitlines()
    ]
    assert lines[0]["votes"] == dict(Counter(row["label"] for row in labels if row["task"] == "1"))
    assert replay(world.database, world.id).first_difference is None


def test_a_worker_at_the_limit_is_offered_no_more(sqlite_world):
    world = sqlite_world(items=8, quality=QUALITY | {"max_per_worker": 2})
    world.tick()
    for hit in world.on_offer()[:2]:
        world.accept(hit, "AA")(("label", "yes"))
    world.wait(minutes=2)
    world.tick()
    assert len(world.on_offer()) > 2
    assert not any(world.may_accept(hit, "AA") for hit in world.on_offer())
    assert all(world.may_accept(hit, "AB") for hit in world.on_offer())
    assert len(world.emulator.charges) == 2


@pytest.mark.slow
def test_a_simulated_crowd_finishes_on_time_within_the_planned_cost(sqlite_world):
    market = {"arrivals": 30_000, "items_per_visit": 3}
    world = sqlite_world(
        items=40,
        quality=QUALITY | {"gold": "gold.csv"},
        market=market,
        habits=Habits(seconds_per_item=30),
        marketplace={"poll": "10m"},
    )
    world.auditing = False
    world.run()
    status = world.audit()
    assert status["on_time"]
    with world.queries(world.id) as queries:
        low, _, high = queries.plan().summary["cost_cents_range"]
    assert low < status["spent_cents"] < min(high, 1.2 * status["planned_cost_cents"])
    assert status["answers_done"] < 0.9 * 40 * 5


def test_a_spare_answer_that_arrives_after_the_deadline_is_paid_and_makes_nothing_late(sqlite_world):
    world = sqlite_world(items=1, quality=QUALITY | {"certainty": 0.6}, work={"time_allowed": "1h"})
    # This near the deadline, every answer that might be needed is asked for at once.
    world.wait(hours=5, minutes=55)
    world.tick()
    slow, quick = world.accept(worker="A1"), world.accept(worker="A2")
    quick(("label", "yes"))
    world.run(minutes=10)
    slow(("label", "no"))
    world.run()
    status = world.audit()
    assert (status["state"], status["on_time"], status["answers_done"]) == ("finished", True, 2)


def test_answers_that_name_no_class_pause_the_campaign_once_and_are_counted_in_the_export(sqlite_world):
    world = sqlite_world(items=12, quality=QUALITY | {"classes": ["Yes", "No"], "max_answers": 2})
    unsure = lambda worker, item: "maybe" if int(item) > 2 else "yes"  # noqa: E731
    answer_all(world, "A", unsure, ticks=5)
    status = world.status()
    assert (status["state"], status["hits_on_offer"]) == ("paused", 0)
    assert (
        "10 of 12 answers have no class in 'label', and so no vote. They have 'maybe' (10)"
        in status["attention"][0]
    )
    world.set_state("running")
    answer_all(world, "BC", unsure)
    assert world.audit()["state"] == "finished"
    assert world.export()[1][-1].endswith("no vote, and have no answer: 3-12")


def test_a_choice_that_is_not_a_class_is_pointed_out(cli, tmp_path):
    template = (
        '<select name="label"><option>a</option><option>b</option><option '
        'value="c">d</option></select>${text}'
    )
    for classes, note in [
        (["a", "b"], "Answers of c will be paid for"),
        (None, 'set classes = ["a", "b", "c"]'),
    ]:
        file = write_campaign(tmp_path, template=template, quality=QUALITY | {"classes": classes})
        assert note in cli("plan", file).out


@pytest.mark.parametrize(
    ("changes", "gold", "message"),
    [
        (
            {"quality": {"field": "lable"}, "template": TEMPLATE + "<script></script>"},
            "",
            "Did you mean label",
        ),
        (
            {"quality": QUALITY | {"classes": ["yes", "nope"]}},
            "",
            "no choice with the value 'nope'. Its values are yes, no",
        ),
        (
            {"quality": {"field": "lable"}},
            "",
            "quality.field: task.html has no field named 'lable'. Did you mean label",
        ),
        (
            {"quality": QUALITY, "work": {"answers_per_item": 3}},
            "",
            "answers_per_item: .quality. replaces it",
        ),
        (
            {"quality": QUALITY | {"classes": ["a", "A "]}},
            "",
            "quality.classes: each needs a name of its own",
        ),
        ({"quality": QUALITY | {"gold": "gold.csv"}}, "id,gold\n1,yes", "there is no column 'text'"),
        ({"quality": QUALITY | {"gold": "gold.csv"}}, "id,text\n1,a", "Add them in a column named gold"),
        (
            {"quality": QUALITY | {"gold": "gold.csv", "classes": ["yes", "no"]}},
            "id,text,gold\n1,a,ye",
            "line 2: 'ye'.*one of yes, no",
        ),
    ],
)
def test_mistakes_are_named_before_anything_is_posted(sqlite_world, tmp_path, changes, gold, message):
    (tmp_path / "gold.csv").write_text(gold)
    with pytest.raises(BadInput, match=message):
        sqlite_world(**changes)


def test_the_plan_is_for_the_expected_answers_with_gold_in_the_cost(cli, tmp_path):
    (tmp_path / "gold.csv").write_text(GOLD)

    def plan(**quality):
        file = write_campaign(tmp_path, items=100, quality=QUALITY | quality, pricing={"reward": "0.80"})
        return cli("plan", file, "--json").json

    plain, tested = plan(), plan(gold="gold.csv", gold_share=0.2)
    assert 100 < plain["expected_answers"] < 450
    assert plain["expected_cost_cents"] == pytest.approx(96 * plain["expected_answers"], rel=1e-3)
    assert tested["expected_cost_cents"] == pytest.approx(plain["expected_cost_cents"] / 0.8, rel=1e-3)


@pytest.mark.parametrize(
    ("fields", "vote"),
    [
        ({"label": [" Yes "]}, "Yes"),
        ({"label": [""]}, None),
        ({"other": ["x"]}, None),
        ({"label.label": ["cat"]}, "cat"),
        ({"taskAnswers": ['[{"label": {"label": "cat"}}]']}, "cat"),
        ({"taskAnswers": ['[{"label": {"yes": false, "no": true}}]']}, "no"),
        ({"taskAnswers": ["{"]}, None),
    ],
)
def test_a_vote_is_read_from_plain_and_crowd_form_answers(fields, vote):
    assert vote_of(fields, "label") == vote
