"""`plan` sets the priorities side by side, and says what would raise the odds."""

import re
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.files import merged, write_campaign

TIGHT = {
    "items": 30,
    "goal": {"deadline": "6h", "confidence": None, "priority": "balanced"},
    "pricing": {"reward": {"min": "0.10", "max": "0.40", "step": "0.10"}, "policy": "adaptive"},
    "market": {"arrivals": None, "take": None, "items_per_hour": 5, "at_reward": "0.15"},
}


@pytest.fixture
def plan(cli, tmp_path):
    return lambda *flags, **changes: cli("plan", write_campaign(tmp_path, **merged(TIGHT, changes)), *flags)


def figures(plan):
    return plan["expected_cost_cents"], plan["on_time_probability"], plan["as_forecast"]


def as_sections(changes):
    sections = {}
    for key, value in changes.items():
        section, name = key.split(".")
        sections[section] = sections.get(section, {}) | {name: value}
    return sections


@pytest.mark.slow
def test_each_choice_is_what_plan_says_after_that_edit(plan):
    found = plan("--json", "--details", goal={"priority": "deadline"}).json
    assert [each["name"] for each in found["priorities"]] == ["cost", "balanced", "deadline"]
    names = {each["name"] for each in found["better_odds"]}
    assert names == {"3 more hours", "Pay up to $0.60 a task, with a cap of $1,500.00"}
    for choice in found["priorities"] + found["better_odds"]:
        edited = plan("--json", **as_sections({"goal.priority": "deadline"} | choice["changes"])).json
        assert figures(edited) == figures(choice)


def test_the_plan_opens_with_the_three_and_marks_the_one_in_force(plan):
    lines = plan(goal={"priority": "deadline"}).out.splitlines()
    assert re.split(r"  +", lines[2].strip()) == [
        "Priority",
        "Expected cost",
        "On time",
        "Cost if as forecast",
    ]
    assert [line.split()[0] for line in lines[3:6]] == ["cost", "balanced", "deadline"]
    assert [line.endswith("in force") for line in lines[3:6]] == [False, False, True]
    text = "\n".join(lines)
    assert re.search(r"3 more hours: \d\d%", text)
    assert "Likely cost" not in text and "confidence" not in text


@pytest.mark.slow
def test_a_file_with_no_priority_keeps_its_goal_beside_the_three(plan):
    text = plan("--details", goal={"priority": None}).out
    assert re.search(r"balanced .*\d\n  deadline .*\d\n  as written .* in force", text)
    assert "Likely cost" in text and "goal.confidence" not in text


def test_priorities_that_come_to_the_same_take_one_line(plan):
    text = plan(market={"items_per_hour": 5000}).out
    assert "come to the same here" in text and "in force" not in text and "raise the odds" not in text
    assert re.search(r"Expected cost +\$3.60", text)


@pytest.mark.slow
def test_a_cap_that_lowers_the_odds_is_the_first_remedy(plan):
    found = plan("--json", limits={"max_spend": "6.50"}).json
    [remedy] = found["better_odds"]
    # 30 items at the top reward of 40 cents, with a fee of 20%.
    assert (remedy["name"], remedy["changes"]) == ("A cap of $15.00", {"limits.max_spend": "15.00"})
    assert found["notes"] == found["background_notes"] != []


def test_a_deadline_that_is_a_time_is_moved_as_a_time(plan):
    due = (datetime.now(UTC) + timedelta(hours=6, minutes=5)).replace(microsecond=0)
    [remedy] = plan("--json", goal={"deadline": due.isoformat()}).json["better_odds"]
    assert remedy["changes"] == {"goal.deadline": (due + timedelta(hours=3)).isoformat()}


@pytest.mark.slow
def test_a_hopeless_deadline_is_refused_and_not_given_up_on_quietly(plan):
    result = plan(goal={"deadline": "2h"})
    assert result.code == 2 and "30 answers cannot be had in 2h. Even the best offer" in result.err
    deadline = re.search(r'deadline = "(.*)"', result.err)[1]
    assert plan("--json", goal={"deadline": deadline}).json["as_forecast"]["on_time_probability"] > 0.95
    assert "only a guess" in plan(goal={"deadline": "2h"}, market={"doubt": "wide"}).out


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"priority": "speed"}, r"goal.priority: .*cost.*balanced.*deadline"),
        ({"confidence": 0.9}, "priority and confidence each say how much the deadline matters"),
        ({"deadline": None, "budget": "9.00"}, "priority goes with a deadline"),
    ],
)
def test_a_priority_that_will_not_do_is_refused(plan, goal, message):
    result = plan(goal=goal)
    assert result.code == 2 and re.search(message, result.err)


def test_a_rule_that_heeds_no_priority_is_shown_alone(plan):
    assert "priorities" not in plan("--json", pricing={"policy": "doubling"}).json


@pytest.mark.slow
def test_more_time_that_a_priority_takes_as_a_saving_is_not_called_a_remedy(plan):
    text = plan(
        items=200,
        goal={"deadline": "24h"},
        pricing={"reward": {"min": "0.02", "max": "1.00", "step": "0.02"}},
        market={"arrivals": 5100, "take": {"s": 15, "b": -0.39, "M": 2000}, "items_per_visit": 8}
        | {"items_per_hour": None, "at_reward": None},
    ).out
    assert "would hardly raise the odds" in text
    now, later = (float(re.search(rf"{row}.*?\$([\d.]+)", text)[1]) for row in ("balanced", "12 more hours"))
    assert later < 0.7 * now
