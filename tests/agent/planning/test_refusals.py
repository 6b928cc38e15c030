"""One refusal lists every change, and its lines work as they are printed."""

import re
import tomllib
from datetime import UTC, datetime

import pytest

from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.planning.planner import make_plan
from tests.support.files import merged, write_campaign

NOW = datetime(2027, 1, 4, tzinfo=UTC)
PROLIFIC = {"marketplace": {"kind": "prolific"}, "market": None}
CASES = {
    "short texts on Prolific": (
        PROLIFIC
        | {
            "items": 400,
            "work": {"seconds_per_item": 15, "time_allowed": "5m"},
            "pricing": {"reward": {"min": "0.01", "max": "0.02"}},
            "limits": {"max_spend": "5.00", "min_hourly_wage": "9.00"},
        },
        {"reward", "bundle", "time_allowed", "max_spend"},
    ),
    "an hourly range under the floor": (
        PROLIFIC
        | {
            "pricing": {"reward": None, "hourly": {"min": "4.00", "max": "6.00"}},
            "limits": {"max_spend": "1"},
        },
        {"hourly", "max_spend"},
    ),
    "too little of everything": (
        {
            "items": 200,
            "goal": {"deadline": "1m"},
            "pricing": {"reward": "0.02"},
            "limits": {"max_spend": "2.00", "min_hourly_wage": "7.25"},
        },
        {"deadline", "reward", "max_spend"},
    ),
    "a budget": (
        {"goal": {"deadline": None, "confidence": None, "budget": "0.50"}, "limits": {"max_spend": "0.60"}},
        {"budget", "max_spend"},
    ),
    "a page that is too large": (
        {"items": ["x" * 30_000] * 4, "pricing": {"bundle": 4, "reward": "3.00"}},
        {"bundle"},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_pasting_one_refusal_gives_a_campaign_that_plans(tmp_path, case):
    sections, keys = CASES[case]
    with pytest.raises(BadInput, match="enough") as refusal:
        make_plan(load_campaign(write_campaign(tmp_path, **sections)), NOW)
    lines = str(refusal.value).partition("if it has one.")[2]
    changes = tomllib.loads(re.sub(r"Under (.*):", r"\1", lines))
    assert {key for section in changes.values() for key in section} == keys
    plan = make_plan(load_campaign(write_campaign(tmp_path, **merged(sections, changes))), NOW)
    assert 0 < plan.summary()["expected_cost_cents"] <= plan.summary()["max_spend_cents"]


def test_the_line_that_settles_quotes_works(tmp_path):
    (tmp_path / "texts.tsv").write_text('id\ttext\n1\t"Opens\n2\tplain\n3\tcloses"\n')
    with pytest.raises(BadInput, match=r"under \[work\]") as refusal:
        load_campaign(write_campaign(tmp_path, work={"items": "texts.tsv"}))
    line = tomllib.loads(str(refusal.value).splitlines()[-1])
    assert load_campaign(write_campaign(tmp_path, work={"items": "texts.tsv"} | line)).batches[0].count == 3
