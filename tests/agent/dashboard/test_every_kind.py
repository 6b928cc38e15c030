"""Each kind of campaign, in each state, and what it asks of the requester."""

import re
import shlex
import sqlite3
from contextlib import closing
from datetime import timedelta
from pathlib import Path

import pytest

from agent.dashboard.dashboard import Dashboard, db_option
from agent.dashboard.panels import offer_spans
from agent.loop.offer_limits import UNDER_THE_FLOOR
from tests.agent.dashboard.kit import NO_DEADLINE, ONE_PRICE, SLOW_POLL, history_of, shown, words
from tests.support.files import DEFAULTS
from tests.support.world import START

KINDS = {
    "fixed": ({"pricing": {"policy": "fixed"}}, "The policy is fixed"),
    "penalty": ({"goal": {"confidence": None, "penalty": "20.00"}}, "left undone costs $20.00"),
    "budget": ({"goal": NO_DEADLINE | {"budget": "0.84"}}, "is 2 answers at $0.20 for 1 item, then 3"),
    "hour_value": ({"goal": NO_DEADLINE | {"hour_value": "1.00"}}, "An hour sooner is worth $1.00"),
    "bundles": (
        {"pricing": {"reward": "1.20", "bonus": "0.15", "bundle": 5}, "work": {"answers_per_item": 2}},
        "$1.20 + $0.15 bonus for 5 items",
    ),
    "several": (
        {"work": [DEFAULTS["work"] | {"name": name, "title": name} for name in ("cats", "dogs")]},
        "Why this price: dogs The offer is $0.10",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_from_before_the_first_tick_to_the_end(sqlite_world, address, kind):
    sections, reason = KINDS[kind]
    world = sqlite_world(items=5, **sections, **SLOW_POLL)
    dashboard = Dashboard(address)
    text = words(dashboard.campaign("job"))
    assert "not yet run" in text and "The first offer will be $" in text

    world.tick()
    assert reason in words(dashboard.campaign("job"))
    for worker in (f"A{n}" for n in range(20)):
        for hit in world.on_offer():
            world.accept(hit, worker)()
        world.wait(minutes=20)
        if world.tick().next_at is None:
            break
    status = world.status()
    for text in words(dashboard.campaign("job")), words(dashboard.index()):
        assert "job finished" in text
        assert f"Done {status['items_done']} of {status['items']} items" in text
        assert f"Spent ${status['spent_cents'] / 100:.2f} " in text


def test_quality_control_is_drawn_in_items_and_gold_is_not_among_them(sqlite_world, tmp_path, address):
    (tmp_path / "gold.csv").write_text("id,text,gold\n101,a,yes\n102,b,no\n")
    quality = {"field": "label", "max_answers": 3, "gold": "gold.csv", "gold_share": 0.5}
    world = sqlite_world(items=4, quality=quality, **ONE_PRICE)
    world.tick()
    assert "with up to about" in shown(address, "why-0")
    for worker in (f"A{n}" for n in range(12)):
        for hit in world.on_offer():
            world.accept(hit, worker)(("label", "yes"))
        world.wait(minutes=1)
        if world.tick().next_at is None:
            break
    with history_of(world) as history:
        assert history.batches[0].gold_done and history.batches[0].answers_done > 4
        assert history.charts.items_done(history.batches[0].id)[-1][1] == 4
        band, summary = history.band(history.periods[0]), history.periods[0].plan.summary
        assert band.items[2, -1] == pytest.approx(4)
        assert band.cents[::2, -1] == pytest.approx(summary["cost_cents_range"])
    assert "ended with 4 of 4 items done" in shown(address, "progress")


def commands(page):
    return re.findall(r"<pre><code>(.*?)</code>", page[1])


def test_the_command_for_a_paused_campaign_resumes_it(sqlite_world, address, cli):
    world = sqlite_world(**ONE_PRICE)
    world.tick()
    world.set_state("paused")
    world.tick()
    dashboard = Dashboard(address, db_option(address, "finishthem.db"))
    assert "paused with 10 items to do" in words(dashboard.index())
    [command] = commands(dashboard.campaign("job"))
    assert cli(*shlex.split(command)[1:]).code == 0
    assert world.status()["state"] == "running" and not commands(dashboard.campaign("job"))


def test_a_slow_market_is_flagged_while_the_odds_still_look_good_and_then_missed(sqlite_world, address):
    world = sqlite_world(items=24, pricing={"policy": "fixed"}, **SLOW_POLL)
    world.tick()
    assert "Needs attention" not in shown(address)
    world.wait(hours=2)
    world.tick()
    text = shown(address)
    assert re.search(r"[89]\d% 4h to go, if as forecast", text)
    assert 'set policy = "adaptive" under [pricing], and apply it. finishthem apply FILE' in text
    world.wait(hours=4)
    world.run()
    text = shown(address)
    assert "The deadline passed with 24 items undone" in text and "finishthem run FILE" in text
    assert "It did not finish on time" in text

    world.wait(hours=2)
    world.edit(goal={"deadline": "14h"})
    world.tick()
    with history_of(world) as history:
        assert [(start, end) for start, end, _ in offer_spans(history, 0)][-2:] == [
            (7200, 21600),
            (28800, 28800),
        ]


def test_a_campaign_that_goes_on_past_its_deadline(sqlite_world, address):
    world = sqlite_world(items=2, goal={"deadline": "2h", "if_missed": "continue"}, **SLOW_POLL)
    world.wait(hours=1, minutes=55)
    world.tick()
    assert "The time planned for pricing is over" in shown(address, "why-0")
    world.run(hours=1)
    assert "None the deadline has passed" in shown(address)
    world.finish()
    assert "job finished late" in shown(address) and "Took 2h 55m 55m late" in shown(address)


def test_the_cap_overrules_the_policy(sqlite_world, address):
    world = sqlite_world(limits={"max_spend": "2.30"}, **SLOW_POLL)
    world.wait(hours=5)
    world.tick()
    why = shown(address, "why-0")
    assert "The cap leaves $2.30" in why and "The policy alone would have offered $0.20" in why


def test_a_decision_to_offer_nothing_is_not_drawn_as_a_price(sqlite_world, address):
    world = sqlite_world(**ONE_PRICE)
    world.tick()
    with world.database.transaction(world.id) as uow:
        uow.last_decision(uow.batches[0].id).reason = UNDER_THE_FLOOR
    text = shown(address)
    assert "Offer None off the market" in text and "Nothing is on offer" in text


def five_workers_take_two_minutes(world):
    world.tick()
    submissions = [world.accept(worker=f"A{n}") for n in range(5)]
    world.wait(minutes=2)
    for submit in submissions:
        submit()
    world.tick()


def test_work_that_takes_longer_than_the_file_says_is_flagged_until_the_offer_is_enough(
    sqlite_world, address
):
    world = sqlite_world(limits={"min_hourly_wage": "6.00"}, **ONE_PRICE)
    five_workers_take_two_minutes(world)
    text = shown(address)
    assert "earns $3.00 an hour, under the floor of $6.00" in text and 'pricing.reward to "0.20"' in text
    world.edit(pricing={"reward": "0.20"})
    world.tick()
    assert "Needs attention" not in shown(address)


def test_low_pay_is_answered_with_an_hourly_rate_where_the_file_has_one(sqlite_world, address):
    pricing = {"reward": None, "hourly": "6.00", "bundle": 1}
    work = {"seconds_per_item": 30, "intro_seconds": 30}
    world = sqlite_world(**ONE_PRICE | {"pricing": pricing}, work=work, limits={"min_hourly_wage": "6.00"})
    five_workers_take_two_minutes(world)
    assert 'pricing.hourly to "12.00"' in shown(address)
    world.edit(pricing={"hourly": "12.00"})
    world.tick()
    assert "Needs attention" not in shown(address)


@pytest.mark.parametrize(
    ("endpoint", "at_once", "command"),
    [("local", False, "finishthem run --db URL"), ("live", True, "finishthem run --live --db URL")],
)
def test_a_campaign_that_no_daemon_runs(sqlite_world, address, endpoint, at_once, command):
    world = sqlite_world(**ONE_PRICE)
    world.tick()
    with world.database.transaction(world.id) as uow:
        plan = uow.plan()
        plan.settings = plan.settings | {"marketplace": plan.settings["marketplace"] | {"endpoint": endpoint}}
    now = START + timedelta(hours=1)
    dashboard = Dashboard(address, db_option("postgresql://me:secret@127.0.0.1/x", ""), now=lambda: now)
    # A sandbox's own time says nothing about how long ago that was.
    assert commands(dashboard.index()) == [command] * at_once
    now += timedelta(minutes=10)
    assert commands(dashboard.index()) == [command]
    world.wait(minutes=70)
    world.tick()
    assert command not in commands(dashboard.index())


def test_a_database_that_is_missing_then_made_then_deleted(sqlite_world, address):
    dashboard = Dashboard(address)
    assert "There are no campaigns yet" in words(dashboard.index())
    assert dashboard.campaign("job")[0] == 404 and not Path(address).exists()
    sqlite_world(**ONE_PRICE).database.close()
    assert "job running" in words(dashboard.index())
    Path(address).unlink()
    assert "There are no campaigns yet" in words(dashboard.index())
    Path(address).write_text("These are not the rows you are looking for. " * 10)
    status, page = dashboard.index()
    assert status == 503 and "not a database" in page


def test_a_database_with_no_tables_is_left_so(address):
    Path(address).touch()
    assert "There are no campaigns yet" in words(Dashboard(address).index())
    with closing(sqlite3.connect(address)) as connection:
        assert connection.execute("SELECT name FROM sqlite_master").fetchall() == []


def test_an_empty_database(database, database_address):
    dashboard = Dashboard(database_address)
    assert "There are no campaigns yet" in words(dashboard.index(7))
    assert dashboard.campaign("a\0b")[0] == 404


def test_many_campaigns_are_paged_with_the_active_ones_first(sqlite_world, address, monkeypatch):
    monkeypatch.setattr("agent.dashboard.dashboard._A_PAGE", 2)
    worlds = [sqlite_world(name=name, items=1, **ONE_PRICE) for name in ("old", "middle", "new")]
    worlds[2].set_state("stopped")
    dashboard = Dashboard(address)
    pages = [re.findall(r'href="campaigns/(\w+)"', dashboard.index(page)[1]) for page in (1, 2, 99)]
    assert pages == [["middle", "old"], ["new"], ["new"]]
