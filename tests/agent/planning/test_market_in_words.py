"""A forecast as a requester would give it, and what the plan says of it."""

import numpy as np
import pytest
from scipy import stats

from agent.campaign.load import load_campaign
from agent.campaign.market import market_of
from agent.daemon.risk_alerts import RiskMonitor
from agent.sandbox.crowd.behaviour import PAPER
from policies import Arrivals, ElasticTake, Market, Offer
from storage.database import MEMORY, Database
from tests.support.files import write_campaign
from tests.support.world import START, World

IN_WORDS = {"arrivals": None, "take": None, "items_per_hour": 30, "at_reward": "0.20"}
ADAPTIVE = {"policy": "adaptive"}


def test_the_pace_is_as_written_at_that_pay_and_follows_the_elasticity(tmp_path):
    keys = IN_WORDS | {"at_bundle": 4, "elasticity": 0.5, "arrivals": [1] * 12 + [3] * 12}
    market = market_of(load_campaign(write_campaign(tmp_path, market=keys)).settings.market, 60, START)
    hits = market.expected_hits((Offer(5), Offer(20)), [0, 12, 24])
    assert hits == pytest.approx(np.array([[180, 360], [540, 1080]]))


@pytest.mark.parametrize(
    ("keys", "fix"), [({"items_per_hour": 30}, "Add at_reward"), ({"elasticity": 0.4}, "Add items_per_hour")]
)
def test_half_of_a_pace_is_refused(cli, tmp_path, keys, fix):
    result = cli("plan", write_campaign(tmp_path, market=keys))
    assert result.code == 2 and fix in result.err


def test_the_ranges_are_those_of_the_runs(cli, tmp_path):
    """At one price, 100 Poisson arrivals at 30 an hour take a Gamma time."""
    file = write_campaign(
        tmp_path, items=100, market=IN_WORDS, pricing={"reward": "0.20"}, goal={"interval": "10m"}
    )
    plan = cli("plan", file, "--json").json
    assert plan["cost_cents_range"] == [2400] * 3
    expected = stats.gamma.ppf([0.05, 0.5, 0.95], 100, scale=1 / 30) + 1 / 60
    assert plan["finish_hours_range"] == pytest.approx(expected, rel=0.04)


@pytest.mark.parametrize("policy", ["adaptive", "paper"])
def test_a_guess_that_looks_out_of_reach_warns_and_a_known_market_refuses(cli, tmp_path, policy):
    def plan(doubt):
        market = IN_WORDS | {"items_per_hour": 0.5, "doubt": doubt}
        return cli("plan", write_campaign(tmp_path, market=market, pricing={"policy": policy}), "--json")

    assert plan("usual").code == 2
    guessed = plan("wide").json
    assert (
        guessed["notes"][0].startswith("The goal looks out of reach")
        and guessed["finish_hours_range"][2] is None
    )


def test_a_dry_run_teaches_the_next_plan_nothing(cli, tmp_path):
    file = write_campaign(tmp_path, market=IN_WORDS | {"items_per_hour": 4}, pricing=ADAPTIVE)
    before = cli("plan", file, "--json").json
    assert cli("run", file, "--json").json["items_done"] > 0
    assert cli("plan", file, "--json").json == before


def test_a_truth_can_age_and_run_out_of_workers(cli, tmp_path):
    file = write_campaign(
        tmp_path, items=100, market=IN_WORDS, pricing={"reward": "0.20"}, goal={"margin": "0s"}
    )

    def done(text):
        (tmp_path / "truth.toml").write_text(text)
        return (
            100
            - cli("simulate", file, "--policy", "fixed", "--truth", "truth.toml", "--json").json["fixed"][
                "mean_unfinished"
            ]
        )

    assert done("ageing = 1") == pytest.approx(30 * 2 * np.log(1 + 6 / 2), rel=0.02)
    assert done("workers = 60") == pytest.approx(60 * (1 - np.exp(-180 / 60)), rel=0.02)


def test_an_emulated_crowd_runs_out_of_workers(tmp_path):
    truth = Market(Arrivals((1000,)), ElasticTake(20, 1, 1), workers=7)
    world = World(tmp_path, Database(MEMORY), habits=PAPER, truth=truth)
    world.run()
    assert world.audit()["items_done"] == 7


@pytest.mark.slow
def test_the_daemon_says_early_that_money_is_not_buying_speed(tmp_path):
    sections = {"items": 100, "goal": {"deadline": "24h"}, "marketplace": {"poll": "1h"}}
    sections |= {
        "market": IN_WORDS | {"items_per_hour": 5},
        "pricing": ADAPTIVE | {"reward": ["0.05", "0.20", "0.80"]},
    }
    world = World(
        tmp_path,
        Database(MEMORY),
        habits=PAPER,
        truth=Market(Arrivals((3,)), ElasticTake(20, 1, 0.05)),
        **sections,
    )
    monitor = RiskMonitor(world.database, world.loop)
    for _ in range(12):
        monitor.after_tick(world.loop.tick())
        world.tick()
        world.wait(hours=1)
    [message] = world.status()["attention"]
    assert "Money is buying little speed" in message and "later" in message
