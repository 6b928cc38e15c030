"""Each mistake gets exit 2 and a message that names the place and the fix, before anything is stored."""

import re
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.campaign.load import load_campaign
from agent.campaign.settings import Settings
from agent.units import format_amount, format_duration, parse_cents, parse_duration
from tests.support.files import TEMPLATE, write_campaign

MISTAKES = [
    ({"goal": {"dealine": "2h"}}, r"goal.dealine: unknown key. Did you mean deadline\?"),
    ({"goal": {"max_spend": "2.00"}}, r"goal.max_spend: unknown key. Move it under \[limits\]"),
    ({"market": {"take": {"s": 1, "b": 0, "m": 5}}}, r"market.take.m: unknown key. Did you mean M\?"),
    ({"limits": None}, r"limits: it is missing. Add a \[limits\] section"),
    (
        {"limits": {"min_hourly_wage": None}},
        r'limits.min_hourly_wage: it is missing. Add min_hourly_wage = "7.25"',
    ),
    ({"limits": {"max_spend": "lots"}}, r"limits.max_spend: 'lots' is not an amount of money"),
    ({"limits": {"max_spend": "-5"}}, r"limits.max_spend: '-5' is not an amount of money"),
    ({"limits": {"max_spend": True}}, r"limits.max_spend: True is not an amount of money"),
    (
        {"limits": {"max_spend": "0.50"}},
        r'limits.max_spend: the plan expects to cost \$1.2\d.* Raise it to about "2.00"',
    ),
    (
        {"limits": {"min_hourly_wage": "60.00"}},
        r'pricing.reward: the best offer pays \$48.00 an hour.* "1.00" or more',
    ),
    ({"goal": {"deadline": 24}}, r'goal.deadline: 24 is not a duration. .* "20m"'),
    ({"goal": {"deadline": "2030-01-01T00:00"}}, r"goal.deadline: .* has no time zone"),
    ({"goal": {"deadline": "2020-01-01T00:00Z"}}, r"goal.deadline: 2020-01-01 00:00 UTC has passed"),
    ({"goal": {"deadline": "80s"}}, r'goal.deadline: a task of 1 item takes 1m.* "4m" or more'),
    ({"goal": {"interval": "0s"}}, r"goal.interval: it must be longer"),
    ({"goal": {"interval": "1s"}}, r"too large to plan: .* longer interval"),
    ({"goal": {"confidence": 99.9}}, r"goal.confidence: 99.9 will not do. .* write 0.999"),
    (
        {"goal": {"budget": "5.00"}},
        r"goal: give one of deadline, budget or hour_value, not deadline and budget",
    ),
    ({"goal": {"penalty": "5.00"}}, r"goal: confidence and penalty .* Keep one"),
    ({"goal": {"alpha": 2}}, r"goal: alpha is part of a penalty"),
    (
        {"goal": {"deadline": None, "confidence": None, "budget": "1.00"}},
        r'goal.budget: .* Raise it to "1.20"',
    ),
    ({"pricing": {"reward": None}}, r"pricing.reward: it is missing"),
    (
        {"pricing": {"reward": {"min": "0.50", "max": "0.10"}}},
        r"pricing.reward: a range needs a min that is at most",
    ),
    (
        {"pricing": {"reward": {"min": "0.01", "max": "9999"}}},
        r"pricing.reward: the range has over 10,000 values",
    ),
    ({"pricing": {"reward": []}}, r"pricing.reward: the list is empty"),
    ({"pricing": {"bundle": [1, 2.5]}}, r"pricing.bundle: 2.5 is not a number of items"),
    ({"pricing": {"policy": "smart"}}, r"pricing.policy: 'smart' will not do. It must be 'adaptive'"),
    ({"market": {"arrivals": [1, 2, 3]}}, r"market.arrivals: there are 3 numbers. Give one, 24"),
    ({"market": {"arrivals": 0}}, r"market.arrivals: nobody ever arrives"),
    (
        {"market": {"take": [{"reward": "0.11", "rate": 1}]}},
        r"market.take: no offer on the menu has a take rate",
    ),
    ({"market": "gone.toml"}, r"market: there is no file .*gone.toml"),
    ({"work": {"items": "gone.csv"}}, r"work.items: there is no file .*gone.csv. Paths are relative"),
    ({"work": {"items": None, "count": 5}}, r"work.count: a count can only be planned and simulated"),
    ({"work": {"title": None}}, r"work: workers need .* Add title"),
    ({"work": {"title": "x" * 130}}, r"work.title: .* over MTurk's 128 characters. Cut 2"),
    ({"work": {"title": "Fun 😀"}}, r"work.title: .* U\+1F600"),
    ({"work": {"time_allowed": "40s"}}, r"work.time_allowed: 40s is less than the 1m"),
    (
        {"work": {"seconds_per_item": "1,5"}},
        r"work.seconds_per_item: '1,5' will not do. It must be a number, with no quotes",
    ),
    (
        {"work": {"columns": {"txt": "html"}}},
        r"work.columns: items.csv has no column 'txt'. Its columns are id, text",
    ),
    ({"qualifications": {"locale": ["USA"]}}, r"qualifications.locale: 'USA' is not a place code"),
    ({"marketplace": {"endpoint": "prod"}}, r"marketplace.endpoint: 'prod' will not do"),
    ({"name": "my job"}, r"name: 'my job' will not do"),
    ({"template": TEMPLATE + "x" * 70_000}, r"work.template: the page is [\d,]+ bytes over"),
    (
        {"items": ["x" * 18_000] * 4 + ["x"] * 6, "pricing": {"bundle": [1, 5]}},
        r"pricing.bundle: .* line 2 .* at most 3\.",
    ),
    ({"items": ["a", "é" * 40_000]}, r"items.csv, line 3: this item's page is [\d,]+ bytes over"),
    ({"goal": {"deadline": "tomorrow 5pm"}}, r"goal.deadline: .* can also be a time"),
    ({"marketplace": {"kind": "prolfic"}}, r'marketplace: kind = "prolfic" will not do. Write "mturk"'),
    ({"pricing": {"reward": 5}, "limits": {"max_spend": "9.00"}}, r"cheapest now, which is \$5.00 a task"),
    ({"items": []}, r"items.csv: there is a header but no items"),
    ({"template": TEMPLATE + "\n${txet}"}, r"task.html, line 3: the items have no column for \$\{txet\}"),
]


@pytest.mark.parametrize(("change", "message"), MISTAKES, ids=[message[:40] for _, message in MISTAKES])
def test_a_mistake_is_named(cli, tmp_path, change, message):
    result = cli("run", write_campaign(tmp_path, **change))
    assert (result.code, result.out) == (2, "")
    assert re.search(rf"Error: {re.escape(str(tmp_path))}/.*{message}", result.err, re.DOTALL)
    assert not (tmp_path / "finishthem.db").exists() or cli("status", "--json").json == []


def test_broken_toml_shows_its_line(cli, tmp_path):
    (tmp_path / "c.toml").write_text('name = "a"\n[goal]\ndeadline = “24h”\n', encoding="utf-8")
    result = cli("plan", "c.toml")
    assert result.code == 2 and "line 3" in result.err and "straight quotes" in result.err


def test_a_password_in_an_endpoint_is_refused_unseen(cli, tmp_path):
    result = cli("plan", write_campaign(tmp_path, marketplace={"endpoint": "http://me:hunter2@127.0.0.1"}))
    assert result.code == 2 and "hunter2" not in result.err


def test_a_file_saved_on_windows_and_loosely_typed_means_the_same(tmp_path):
    plain = load_campaign(write_campaign(tmp_path)).settings
    loose = write_campaign(
        tmp_path,
        goal={"deadline": "6 Hours"},
        pricing={"reward": [0.8, "$0.40", ".2", "0.10"]},
        limits={"max_spend": "$1,000"},
    )
    loose.write_bytes(loose.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert load_campaign(loose).settings == plain


def test_stored_settings_read_back_equal(tmp_path):
    (tmp_path / "market.toml").write_text(
        'arrivals = [1.5]\ntake = [{ reward = "0.10", bundle = 2, rate = 0.1 }]'
    )
    file = write_campaign(
        tmp_path,
        market="market.toml",
        goal={"deadline": "2099-01-01T00:00+02:00", "interval": "1.5s"},
        qualifications={"custom": [{"id": "A", "one_of": [1, 2], "fee": "0.05"}]},
    )
    settings = load_campaign(file).settings
    assert Settings.model_validate(settings.model_dump(mode="json", exclude_none=True)) == settings


@given(st.integers(0, 10**11))
def test_money_reads_back_to_the_cent(cents):
    assert parse_cents(format_amount(cents)) == cents


@given(st.integers(1, 72 * 60))
def test_a_suggested_duration_can_be_typed_back_in(minutes):
    assert parse_duration(format_duration(timedelta(minutes=minutes))) == timedelta(minutes=minutes)
