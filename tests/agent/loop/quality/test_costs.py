"""What the plan, `status` and the dashboard say of a quality campaign's cost and labels."""

from itertools import cycle

import pytest

from agent.dashboard.dashboard import Dashboard
from agent.quality.stored import VoteReader
from agent.reports.savings import Purchases, _fixed_price, describe_savings, savings
from agent.reports.status import describe_status, read_status
from tests.agent.dashboard.kit import words
from tests.agent.loop.quality.test_control import answer_all
from tests.agent.loop.quality.test_guessed import GUESSED, QUALITY, sqlite_world, write_guesses
from tests.support.files import write_campaign

__all__ = ["sqlite_world"]

QUICK = {"market": {"arrivals": 3_000_000}, "pricing": {"reward": {"min": "0.10", "max": "0.20"}}}


def test_a_plan_at_the_floor_ranges_over_the_answers_and_claims_no_bound_or_saving(cli, tmp_path):
    file = write_campaign(tmp_path, items=100, quality={"field": "label"}, **QUICK)
    plan, text = cli("plan", file, "--json").json, cli("plan", file).out
    totals = [each["answers"] for each in plan["scenarios"]]
    assert plan["expected_cost_cents"] == pytest.approx(12 * sum(totals) / len(totals))
    assert plan["cost_cents_range"] == pytest.approx([12 * each for each in plan["answers_range"]], rel=0.2)
    assert plan["cost_cents_range"][2] > 2 * plan["cost_cents_range"][0]
    assert (plan["lower_bound_cents"], plan["saving"]) == (12 * 100, pytest.approx(0))
    assert "Answers" in text and not any(word in text for word in ("Saving", "bound", "Least"))


def test_a_cap_that_only_the_usual_need_fits_under_lowers_the_odds(cli, tmp_path):
    limits = {"max_spend": "50.00"}
    file = write_campaign(tmp_path, items=100, quality={"field": "label"}, limits=limits, **QUICK)
    plan = cli("plan", file, "--json").json
    fitting = [12 * each["answers"] <= 5000 for each in plan["scenarios"]]
    assert 0.5 < plan["on_time_probability"] == pytest.approx(sum(fitting) / len(fitting), abs=0.01)
    assert plan["on_time_probability"] < 0.9 and plan["cost_cents_range"][2] <= 5000


def test_the_forecast_is_the_plans_and_then_the_bill(sqlite_world, tmp_path, monkeypatch):
    world = sqlite_world(items=6, quality=QUALITY, **QUICK)
    world.tick()
    start = read_status(world.database, world.id, odds=False)
    assert start["forecast_cost_cents"] == round(start["planned_cost_cents"])
    assert "as planned" in describe_status(start) and start["labels"]["accuracy"] is None

    readers, init = [], VoteReader.__init__
    dashboard = Dashboard(str(tmp_path / "finishthem.db"), seconds=0)
    answer_all(world, "A", ticks=1)
    midway = world.status()
    assert not midway["forecast_is_planned"] and midway["answers_done"] < midway["answers_wanted"]
    assert midway["forecast_cost_cents"] == 12 * midway["answers_wanted"]
    assert "at the present offer" in words(dashboard.campaign("job"), "results")

    answer_all(world, "BCDE")
    monkeypatch.setattr(VoteReader, "__init__", lambda *given: readers.append(init(*given)))
    shown = words(dashboard.campaign("job"), "results")
    assert not readers
    end = read_status(world.database, world.id)
    assert end["forecast_cost_cents"] == end["spent_cents"] and end["quality"] is True
    assert end["saved"]["price_cents"] == 0 and end["labels"]["krippendorff_alpha"] == 1
    accuracy = end["labels"]["accuracy"]
    for text in shown, describe_status(end):
        assert f"6 labelled items; 90% interval {accuracy['low']:.1%} to {accuracy['high']:.1%}" in text


@pytest.mark.slow
def test_guesses_save_answers_at_the_price_that_was_paid(sqlite_world, tmp_path):
    pricing = QUICK["pricing"] | {"bundle": 10}
    world = sqlite_world(work=write_guesses(tmp_path, 200), quality=GUESSED, **QUICK | {"pricing": pricing})
    world.auditing = False
    answer_all(world, "ABCDE")
    status = read_status(world.database, world.id)
    saved, text = status["saved"], describe_status(status)
    assert saved["fewer_answers"] > 100
    assert saved["fewer_answers_cents"] == round(1.2 * saved["fewer_answers"])
    assert "nothing on price; about $" in text and "100 items needed no person" in text


def test_the_fixed_price_is_for_no_more_answers_than_were_needed(sqlite_world):
    world = sqlite_world(items=20, quality={"field": "label"}, market={"arrivals": 9000})
    with world.queries(world.id) as queries:
        plan = queries.plan()
    fewest, *_, most = plan.summary["scenarios"]
    assert fewest["fixed_price"]["reward_cents"] < plan.summary["fixed_price"]["reward_cents"]
    assert _fixed_price(plan, 0, fewest["answers"]) == fewest["fixed_price"]
    assert _fixed_price(plan, 0, most["answers"] + 1) == most["fixed_price"]
    assert _fixed_price(plan, 0, fewest["answers"] - 1) is None


def test_a_loss_is_not_called_a_saving():
    saved = savings(Purchases(50, True, [[(None, 400.0)]]), 500, -5)
    assert (saved["price_cents"], saved["fewer_answers_cents"]) == (-100, -40)
    price, answers = describe_savings(saved, "GBP")
    assert "£1.00 more in pay, against £4.00" in price and "£0.40 lost on 5 answers added" in answers


@pytest.mark.parametrize(("deadline", "sizes"), [("24h", [3, 3]), ("40m", [1, 3, 3])])
def test_a_part_filled_task_waits_while_there_is_other_work_and_time(sqlite_world, deadline, sizes):
    pricing = QUICK["pricing"] | {"bundle": 3}
    world = sqlite_world(
        items=7, quality=QUALITY, goal={"deadline": deadline}, **QUICK | {"pricing": pricing}
    )
    world.tick()
    assert sorted(len(world.pages(hit)) for hit in world.on_offer()) == sizes
    answer_all(world, "ABCDE")
    assert world.audit()["items_done"] == 7


def test_a_part_filled_task_waits_for_answers_that_are_on_their_way(sqlite_world):
    pricing = QUICK["pricing"] | {"bundle": 3}
    world = sqlite_world(items=4, quality=QUALITY, goal={"deadline": "48h"}, **QUICK | {"pricing": pricing})
    world.tick()
    [hit] = world.on_offer()
    at_work = [world.accept(hit, f"A{n}") for n in range(hit.max_assignments)]
    world.tick()
    assert not world.on_offer()
    for submit, label in zip(at_work, cycle(["yes", "no"])):
        submit(*((f"item{n}.label", label) for n in (1, 2, 3)))
    world.tick()
    assert [len(world.pages(each)) for each in world.on_offer()] == [3]
