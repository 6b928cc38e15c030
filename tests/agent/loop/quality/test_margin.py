"""Buying to a margin, and dealing in a random order, through the real loop on the emulator."""

import csv
import itertools
from contextlib import closing

import numpy as np
import pytest

from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.services.replay import replay
from storage.database import Database
from storage.queries.shuffle import shuffle_key
from tests.support.files import write_campaign
from tests.support.world import World

QUICK = {"pricing": {"reward": "0.50", "bundle": 5}, "market": {"arrivals": 10**7}}
TEN_POINTS = {"share_of": "yes", "margin": 0.1}


@pytest.fixture
def sqlite_world(tmp_path):
    with closing(Database(str(tmp_path / "finishthem.db"))) as database:
        yield lambda **options: World(tmp_path, database, **QUICK | options)


def items_of(world, hit):
    return [int(page.split('name="id" value="')[1].split('"')[0]) for _, page in world.pages(hit)]


def work(world, says, *, polls=40, restarting=False):
    """A new worker does each task that is on offer."""
    people = (f"AN{n}" for n in itertools.count())
    for _ in range(polls):
        if (result := world.tick()).next_at is None:
            return
        for hit in world.on_offer():
            prefixes = [prefix for prefix, _ in world.pages(hit)]
            given = zip(prefixes, map(says, items_of(world, hit)), strict=True)
            world.accept(hit, next(people))(*((f"{prefix}label", label) for prefix, label in given))
        world.clock.head_for(result.next_at)
        if restarting:
            world.restart()


def test_shuffled_items_are_dealt_in_the_order_that_numpy_works_out(make_world):
    world = make_world(items=40, work={"shuffle": True}, **QUICK)
    world.tick()
    dealt = [item for hit in world.on_offer() for item in items_of(world, hit)]
    assert dealt == (np.argsort(shuffle_key(np.arange(1, 41), 0)) + 1).tolist() != sorted(dealt)


def test_the_first_items_of_a_shuffle_vary_as_a_random_sample_does():
    number = np.arange(1, 2001)
    samples = np.array([np.argsort(shuffle_key(number, seed))[:200] for seed in range(400)])
    # Even strides would leave at most three sizes of gap between the items.
    assert min(len(set(np.diff(np.sort(sample)))) for sample in samples) > 15
    for trait in samples < 1000, samples % 2 == 0, samples // 10 % 2 == 0:
        shares = trait.mean(axis=1)
        assert shares.mean() == pytest.approx(0.5, abs=0.006)
        assert shares.std() == pytest.approx((0.25 / 200 * 0.9) ** 0.5, rel=0.15)


@pytest.mark.parametrize("restarting", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_sorted_file_is_sampled_until_the_interval_is_narrow_enough(sqlite_world, cli, restarting):
    world = sqlite_world(items=1000, estimate=TEN_POINTS)
    work(world, lambda item: "yes" if item <= 400 else "no", restarting=restarting)
    status, found = world.audit(), cli("results", "job", "--json").json
    figure, [question] = found["estimate"]["figure"], found["questions"]
    assert status["state"] == "finished" and found["estimate"]["reached"]
    assert figure["low"] < 0.4 < figure["high"] and figure["margin"] <= 0.1
    assert 100 <= question["answers"] == status["answers_done"] == 5 * question["raters"] <= 180
    assert replay(world.database, world.id).first_difference is None

    rows = list(csv.DictReader(cli("export", "job", "--by", "item").out.splitlines()))
    sampled = [row for row in rows if row["audit"] == "yes"]
    assert figure["value"] == pytest.approx(np.mean([row["answer"] == "yes" for row in sampled]))
    assert {float(row["audit_chance"]) for row in rows} == {len(sampled) / 1000}


def test_a_person_is_offered_one_task_and_a_skipped_item_is_asked_again(sqlite_world):
    world = sqlite_world(items=5, estimate=TEN_POINTS, pricing={"reward": "0.50", "bundle": 3})
    world.tick()
    first = world.on_offer()[0]
    world.accept(first, "A1")(("item1.label", "yes"), ("item2.label", "no"), ("item3.ft.skipped", "yes"))
    world.wait(minutes=2)
    world.tick()
    assert not any(world.may_accept(hit, "A1") for hit in world.on_offer())
    work(world, lambda item: "yes")
    assert (world.status()["state"], world.status()["answers_done"]) == ("finished", 5)


def test_work_that_is_rejected_before_the_loop_sees_it_is_asked_again(sqlite_world):
    world = sqlite_world(items=5, estimate=TEN_POINTS)
    world.tick()
    world.accept()(*((f"item{n}.label", "no") for n in range(1, 6)))
    world.decide_on_site(world.work()[0], "rejected")
    world.wait(minutes=2)
    work(world, lambda item: "yes")
    assert (world.status()["state"], world.status()["answers_done"]) == ("finished", 5)


def test_when_the_items_run_out_the_interval_is_given_as_it_stands(sqlite_world, cli):
    world = sqlite_world(items=30, estimate=TEN_POINTS)
    work(world, lambda item: "yes" if item % 2 else "no")
    assert world.audit()["state"] == "finished"
    assert "Share of yes: 50.0%" in (out := cli("results", "job").out) and "where ±10 points was asked" in out
    assert "That margin was not reached." in cli("results", "job", "--methods").out


def test_when_the_time_runs_out_the_interval_is_given_as_it_stands(sqlite_world, cli):
    world = sqlite_world(items=400, estimate=TEN_POINTS, marketplace={"poll": "1h"})
    world.tick()
    for number, hit in enumerate(world.on_offer()[:4]):
        world.accept(hit, f"A{number}")(*((f"item{n}.label", "yes" if n % 2 else "no") for n in range(1, 6)))
    world.run()
    estimate = cli("results", "job", "--json").json["estimate"]
    assert world.status()["state"] == "missed" and not estimate["reached"]
    assert estimate["figure"]["value"] == pytest.approx(0.6) and estimate["figure"]["margin"] > 0.1


def test_raters_who_differ_need_more_answers_until_the_cap_stops_the_buying(sqlite_world, cli):
    world, turn = (
        sqlite_world(items=1000, estimate=TEN_POINTS, limits={"max_spend": "24.00"}),
        itertools.count(),
    )
    # Each person gives one answer five times, so 200 answers say only as much as 40.
    work(world, lambda item: "yes" if next(turn) // 5 % 2 else "no")
    estimate = cli("results", "job", "--json").json["estimate"]
    assert (world.audit()["state"], world.status()["answers_done"]) == ("capped", 200)
    assert not estimate["reached"] and estimate["figure"]["margin"] == pytest.approx(0.16, abs=0.005)


def test_answers_with_no_choice_pause_the_campaign(sqlite_world):
    world = sqlite_world(items=400, estimate=TEN_POINTS)
    work(world, lambda item: "perhaps", polls=2)
    assert world.status()["state"] == "paused" and "If [estimate] is wrong" in world.status()["attention"][0]


def test_the_page_gives_the_field_and_the_cheapest_listed_task_is_chosen(tmp_path):
    file = write_campaign(
        tmp_path, estimate=TEN_POINTS, work={"seconds_per_item": 15}, pricing={"bundle": [1, 4, 50]}
    )
    settings = load_campaign(file).settings
    assert (settings.estimate.field, settings.estimate.classes) == ("label", ("yes", "no"))
    assert settings.levers_of(settings.work[0]).bundle == (4,)
    assert settings.work[0].shuffle and settings.limits.max_tasks_per_worker == 1


PAIR = {
    "name": "better",
    "text": "Which?",
    "kind": "comparison",
    "show": ["id", "text"],
    "choices": ["unsure"],
}
ASKING = {"work": {"template": None}, "question": PAIR}


@pytest.mark.parametrize(
    ("estimate", "others", "problem"),
    [
        ({"margin": 0.03}, {}, "name one figure"),
        (TEN_POINTS | {"mean_of": "label"}, {}, "name one figure"),
        ({"share_of": "maybe", "margin": 0.03}, {}, "'maybe' is not a choice. Write one of yes, no"),
        ({"share_of": "yes", "margin": 3}, {}, "for plus or minus 3 points, write 0.03"),
        ({"share_of": "yes", "margin": 0}, {}, "estimate.margin: 0 will not do"),
        (
            TEN_POINTS | {"field": "lable"},
            {},
            "no choices for a field named 'lable'. Its fields .* are label",
        ),
        (TEN_POINTS | {"guess": "id", "guess_map": {"1": "oui"}}, {}, "turns '1' into 'oui', which is not a"),
        (TEN_POINTS, {"quality": {"field": "label"}}, "Remove one of them"),
        (TEN_POINTS, {"work": {"answers_per_item": 3}}, "buys one answer an item"),
        ({"win_rate_of": "unsure", "margin": 0.03}, ASKING, "one of two sides"),
        ({"mean_of": "beter", "margin": 0.1}, ASKING, "Name one of better"),
    ],
)
def test_a_faulty_section_is_refused_with_its_mend(tmp_path, estimate, others, problem):
    with pytest.raises(BadInput, match=problem):
        load_campaign(write_campaign(tmp_path, estimate=estimate, **others))
