"""`finishthem replay` on a results file."""

import pytest


def test_what_was_paid_is_set_beside_each_policy(command, results, campaign):
    statuses = ["Rejected"] * 10 + ["Approved"] * 100
    file = results("a.csv", range(1, 111), Reward="$0.40", AssignmentStatus=statuses)
    result = command("replay", file, "--campaign", campaign(count=7), "--policy", "paper,fixed", "--json")
    assert result["actual"] == {
        "answers": 100,
        "cost_cents": 100 * 48,
        "hours": pytest.approx(111 / 60),
        "unfinished": 0,
        "on_time": True,
    }
    assert result["answers"] == 100
    assert list(result["policies"]) == ["paper", "fixed"]
    # There were ten hours for work that took two, so a lower price would have done.
    assert result["policies"]["paper"]["on_time_rate"] > 0.95
    assert result["policies"]["paper"]["saving"] > 0.3
    assert any(note.startswith("paper pays far from") for note in result["notes"])


def test_policies_meet_the_recorded_demand_and_not_the_forecast(command, results, campaign):
    costs = []
    for minutes in (3, 12):
        file = results("a.csv", range(minutes, 101 * minutes, minutes))
        result = command("replay", file, "--campaign", campaign(), "--runs", 400, "--json")
        costs.append(result["policies"]["paper"]["mean_cost_cents"])
    # A quarter of the demand takes s × ln 4 = 21 cents more an item, or 25 with fees.
    assert costs[1] - costs[0] > 100 * 12


def test_the_same_price_takes_as_long_as_it_really_did(command, results, campaign):
    file = campaign(goal='budget = "12.00"')
    result = command(
        "replay", results("a.csv", range(3, 303, 3)), "--campaign", file, "--policy", "fixed", "--json"
    )
    assert result["policies"]["fixed"]["mean_cost_cents"] == result["actual"]["cost_cents"]
    assert result["policies"]["fixed"]["mean_hours"] == pytest.approx(5, rel=0.1)


def test_the_report_says_what_is_modelled_and_what_is_extrapolated(command, results, campaign):
    short = command("replay", results("a.csv", range(1, 101)), "--campaign", campaign(), "--runs", 50)
    assert "It really cost $12.00" in short
    assert "price response is modelled" in short
    assert "shows demand for 1h 30m. After that it is extrapolated" in short
    long = command("replay", results("a.csv", range(9, 909, 9)), "--campaign", campaign(), "--runs", 50)
    assert "past the deadline" in long
    assert "extrapolated" not in long


def test_a_file_needs_a_campaign_and_a_reward(command, results, campaign):
    file = results("a.csv", range(1, 21), Reward="")
    assert "--campaign FILE" in command("replay", file, code=2)
    assert "--reward" in command("replay", file, "--campaign", campaign(), code=2)
    assert "$2.40" in command("replay", file, "--campaign", campaign(), "--reward", "0.10", "--runs", 10)
