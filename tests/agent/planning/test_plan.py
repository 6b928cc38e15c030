import re
from dataclasses import replace

import pytest

from agent.campaign.market import market_of
from agent.campaign.sections.market import MarketSettings
from agent.planning.forecast import fixed_offer_as_sure
from benchmarks.paper_case import paper_job
from policies import Confidence, Doubt, solve_adaptive
from tests.support.files import merged, write_campaign
from tests.support.world import START

COUNT_ONLY = {"items": None, "template": None, "title": None, "description": None}
PAPER = {
    "work": COUNT_ONLY | {"count": 200, "seconds_per_item": 120},
    "goal": {"deadline": "24h", "interval": None, "confidence": None},
    "pricing": {"reward": {"min": "0.01", "max": "1.00"}},
    "limits": {"max_spend": "60.00"},
    "market": {"arrivals": 5100},
    "marketplace": {"fees": "none"},
}


@pytest.fixture
def plan(cli, tmp_path):
    return lambda *flags, **changes: cli("plan", write_campaign(tmp_path, **merged(PAPER, changes)), *flags)


def test_the_papers_case_with_a_penalty(plan):
    found = plan("--json", goal={"penalty": "20.00"}).json
    assert found["expected_cost_cents"] + 2000 * found["expected_unfinished"] == pytest.approx(
        2472.307496, abs=1e-5
    )


def test_the_papers_case_at_999_in_1000(plan, tmp_path):
    found = plan("--json").json
    assert (round(found["expected_cost_cents"] / 200, 2), round(found["lower_bound_cents"] / 200, 2)) == (
        12.35,
        11.94,
    )
    assert (found["fixed_price"]["reward_cents"], round(found["saving"], 2)) == (16, 0.23)
    assert 0.999 <= found["on_time_probability"] < 0.9995
    assert re.search(r"First offer +\$0.12 for 1 item, or \$3.60 an hour", plan().out)
    assert not list(tmp_path.glob("*.db"))


def test_the_papers_case_with_a_budget(plan):
    found = plan("--json", goal={"deadline": None, "budget": "25.00"}).json
    assert [(tier["reward_cents"], tier["count"]) for tier in found["tiers"]] == [(13, 100), (12, 100)]
    assert round(found["expected_hours"], 2) == 23.13


def test_the_known_answer_with_every_lever_and_fees(plan):
    found = plan(
        "--json",
        work={"count": 53},
        goal={"deadline": "6h", "interval": "1h", "penalty": "1.00", "alpha": 10},
        pricing={"reward": ["0.10", "0.20", "0.40"], "bonus": ["0.00", "0.15"], "bundle": [1, 2, 5]},
        market={"arrivals": 3000},
        marketplace={"fees": None},
    ).json
    penalty = 100 * (found["expected_unfinished"] + 10 * (1 - found["on_time_probability"]))
    assert found["expected_cost_cents"] + penalty == pytest.approx(1473.304567, abs=1e-5)


def test_an_hours_value_buys_speed_up_to_where_it_stops_paying(plan):
    found = plan("--json", goal={"deadline": None, "hour_value": "1.50"}).json
    # c + 150 / (5100 p(c)) is least where the second term is about s = 15, which is c = 14.6.
    assert [(tier["reward_cents"], tier["count"]) for tier in found["tiers"]] == [(15, 200)]


def test_measured_rates_choose_among_bundle_sizes(plan):
    rates = [
        {"reward": "0.02", "bundle": size, "rate": rate} for size, rate in [(10, 900), (20, 300), (50, 100)]
    ]
    found = plan(
        "--json",
        work={"count": 5000},
        goal={"deadline": "14h", "interval": "1h"},
        pricing={"reward": "0.02", "bundle": [10, 20, 30, 50]},
        market={"arrivals": 1, "take": rates},
    ).json
    assert (found["fixed_price"]["bundle"], found["fixed_price"]["expected_cost_cents"]) == (
        10,
        pytest.approx(1000),
    )
    assert 500 < found["expected_cost_cents"] < 800


def test_with_no_market_the_2014_estimate_is_used_and_named(plan):
    found = plan("--json", market=None).json
    assert "2014 estimate" in found["notes"][0]
    # Equation 13 with 6,000 arrivals an hour.
    assert found["lower_bound_cents"] / 200 == pytest.approx(9.5, abs=0.4)


def test_a_real_batch_leaves_room_for_work_in_progress(plan):
    real = {"count": None, "items": "items.csv", "template": "task.html", "title": "T", "description": "D"}
    found = plan("--json", items=200, work=real).json
    # Twice the 8 minutes allowed: one abandonment in 50, twice over, is rarer than 1 in 1,000.
    assert found["margin_seconds"] == 960
    assert found["expected_cost_cents"] > plan("--json").json["expected_cost_cents"] + 10


def test_observed_run_lengths_set_how_bursty_the_plan_takes_the_market_to_be():
    # Runs of 1, 1, 1 and 9 make the variance 7 times the mean, as geometric runs of mean 4 do.
    assert (
        market_of(MarketSettings(items_per_visit=3, run_lengths=(1, 1, 1, 9)), 60, START).items_per_visit == 4
    )


def test_a_tight_cap_shows_in_the_odds(plan):
    found = plan("--json", limits={"max_spend": "25.00"}).json
    assert found["on_time_probability"] < 0.8 and "max_spend" in found["notes"][0]


def test_the_wage_floor_cuts_the_menu(plan):
    found = plan("--json", limits={"min_hourly_wage": "6.00"}).json
    assert (found["first_offer"]["reward_cents"], found["first_offer"]["hourly_wage_cents"]) == (20, 600)


@pytest.mark.parametrize(("policy", "run"), [("paper", 1), ("fixed", 1), ("adaptive", 8)])
def test_an_unreachable_goal_names_a_deadline_and_a_price_that_would_do(plan, policy, run):
    def attempt(deadline="3h", top="0.20"):
        pricing = {"reward": {"min": "0.01", "max": top}, "policy": policy}
        return plan(
            work={"count": 80},
            goal={"deadline": deadline, "interval": "1h"},
            pricing=pricing,
            market={"items_per_visit": run},
        )

    refused = attempt()
    assert (refused.code, refused.out) == (2, "")
    deadline, top = re.search(
        r'goal.deadline: .* a deadline of "(.*?)" or a top reward of "(.*?)"', refused.err
    ).groups()
    assert (attempt(deadline=deadline).code, attempt(top=top).code) == (0, 0)
    assert attempt(top=f"{float(top) - 0.02:.2f}").code == 2


def test_several_kinds_of_work_share_one_confidence(cli, tmp_path):
    kinds = [
        {"name": name, "count": count, "seconds_per_item": 60} for name, count in [("a", 60), ("b", 150)]
    ]
    kinds[0]["pricing"] = {"reward": {"min": "0.02", "max": "0.90", "step": "0.02"}}
    found = cli("plan", write_campaign(tmp_path, **PAPER | {"work": kinds}), "--json").json
    first, second = found["work"]
    assert found["on_time_probability"] == pytest.approx(
        first["on_time_probability"] * second["on_time_probability"]
    )
    assert found["on_time_probability"] >= 0.999 and first["first_offer"]["reward_cents"] % 2 == 0
    assert found["expected_cost_cents"] == first["expected_cost_cents"] + second["expected_cost_cents"]


def test_simulating_the_papers_case_agrees_with_the_design(cli, tmp_path):
    file = write_campaign(tmp_path, **PAPER | {"limits": {"max_spend": "200.00"}})
    found = cli("simulate", file, "--policy", "paper,fixed", "--runs", 4000, "--json").json
    assert found["paper"]["mean_cost_cents"] / 200 == pytest.approx(12.35, abs=0.06)
    assert found["fixed"]["mean_cost_cents"] == pytest.approx(3200, abs=1)
    (tmp_path / "half.toml").write_text("arrivals = 2550")
    slow = cli(
        "simulate", file, "--policy", "paper,adaptive", "--runs", 1000, "--truth", "half.toml", "--json"
    ).json
    assert 0.1 < slow["paper"]["on_time_rate"] < 0.45 and slow["adaptive"]["on_time_rate"] > 0.99


def test_a_trace_spreads_runs_over_its_whole_days(cli, tmp_path):
    rates = [10**6] * 5 + [10**6] * 24 + [0] * 24 + [10**6] * 48 + [0] * 7
    rows = [
        f"2014-06-{1 + (19 + hour) // 24:02d} {(19 + hour) % 24:02d}:00,{rate}"
        for hour, rate in enumerate(rates)
    ]
    (tmp_path / "trace.csv").write_text("\n".join(["time,count", *rows]))
    found = cli(
        "simulate",
        write_campaign(tmp_path, **PAPER),
        "--policy",
        "fixed",
        "--runs",
        40,
        "--trace",
        "trace.csv",
        "--json",
    ).json
    assert (found["fixed"]["on_time_rate"], found["fixed"]["mean_unfinished"]) == (0.75, 50)


def test_a_budget_can_be_simulated(cli, tmp_path):
    file = write_campaign(tmp_path, **merged(PAPER, {"goal": {"deadline": None, "budget": "25.00"}}))
    found = cli("simulate", file, "--policy", "paper,fixed", "--json").json
    assert (found["paper"]["mean_cost_cents"], found["fixed"]["mean_cost_cents"]) == (2500, 2400)
    assert found["paper"]["mean_hours"] == pytest.approx(23.13, abs=0.15)


def test_the_fixed_price_that_is_as_sure_with_no_doubt_is_the_papers():
    job = paper_job()
    policy = solve_adaptive(job, Confidence(0.999), doubt=Doubt.none()).policy
    assert fixed_offer_as_sure(job, policy, 0.999).reward_cents == 16
    assert fixed_offer_as_sure(replace(job, menu=job.menu[:15]), policy, 0.999) is None
