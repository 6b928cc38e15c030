"""In the paper's own model, the loop does what `plan` and `simulate` say."""

import numpy as np
import pytest
from scipy import stats

from agent.sandbox.mturk.crowd import PAPER
from tests.support.files import write_campaign
from tests.support.whole_loop import run_once

pytestmark = pytest.mark.slow

# A low penalty makes lateness common enough to measure.
SMALL = {
    "items": 7,
    "goal": {"deadline": "3h", "interval": "1h", "confidence": None, "penalty": "0.30", "margin": "0s"},
    "market": {"arrivals": 1700, "doubt": "usual"},
    "marketplace": {"poll": "1h"},
}
MENUS = {
    "reward": {"reward": ["0.02", "0.08", "0.14", "0.20"]},
    "every lever": {"reward": ["0.10", "0.20"], "bonus": ["0.00", "0.15"], "bundle": [1, 2, 3]},
}


@pytest.mark.parametrize("menu", MENUS)
def test_mean_cost_and_on_time_rate_agree_within_sampling_error(cli, tmp_path, menu):
    runs = [run_once(seed, habits=PAPER, pricing=MENUS[menu], **SMALL) for seed in range(50)]
    plan = runs[0][0]
    costs, on_time = np.array([[status["spent_cents"], status["on_time"]] for _, status in runs]).T
    assert 0.2 < plan["on_time_probability"] < 0.8
    simulated = cli(
        "simulate",
        write_campaign(tmp_path, pricing=MENUS[menu], **SMALL),
        "--policy",
        "paper",
        "--runs",
        20_000,
        "--json",
    ).json["paper"]
    for cost, odds in [
        (plan["expected_cost_cents"], plan["on_time_probability"]),
        (simulated["mean_cost_cents"], simulated["on_time_rate"]),
    ]:
        assert stats.ttest_1samp(costs, cost).pvalue > 0.005
        assert stats.binomtest(int(on_time.sum()), len(runs), odds).pvalue > 0.005


def test_the_mean_cost_is_measured_closely_enough_to_see_an_error_of_5_percent():
    sections = SMALL | {
        "items": 12,
        "market": {"arrivals": 3600},
        "goal": SMALL["goal"] | {"penalty": "2.00"},
    }
    pricing = {"reward": ["0.13", "0.15", "0.17", "0.19"]}
    runs = [run_once(seed, habits=PAPER, pricing=pricing, **sections) for seed in range(80)]
    costs, planned = [status["spent_cents"] for _, status in runs], runs[0][0]["expected_cost_cents"]
    assert 0 < stats.sem(costs) < 0.01 * planned
    assert stats.ttest_1samp(costs, planned).pvalue > 0.01
    assert max(stats.ttest_1samp(costs, planned * error).pvalue for error in (0.95, 1.05)) < 0.01
