"""`finishthem fit` on files."""

import math
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

from agent.campaign.load import load_market
from agent.campaign.market import market_of

REAL_COUNTS = {
    "arrivals/mturk_tracker_hourly_2014.csv": ("time_series", None, None),
    "arrivals/survey_starts_2015.csv": ("event_log", 26_251, 26_251),
    "batch_results/adjectives_2019.csv": ("mturk_results", 2904, 187),
    "batch_results/fact_checking_2017.csv": ("mturk_results", 169, 27),
    **{f"batch_results/image_quiz_2017_{pay}c.csv": ("mturk_results", 100, 100) for pay in (10, 25, 40, 55)},
    "batch_results/image_tagging_2014.csv": ("mturk_results", 1960, 1960),
    "batch_results/poem_rating_2019.csv": ("mturk_results", 634, 140),
    "batch_results/prolific_export_2024.csv": ("prolific_export", 253, 253),
    "batch_results/site_moderation_2013_03c.csv": ("mturk_results", 70, 8),
    "batch_results/site_moderation_2013_06c.csv": ("mturk_results", 134, 17),
    "batch_results/text_spans_2023.csv": ("mturk_results", 567, 106),
}


def write(name, *lines):
    Path(name).write_text("\n".join(lines), encoding="utf-8")
    return name


def said(summary, words):
    return any(words in note for note in summary["notes"])


def pace_in(file, cents):
    market = market_of(load_market(Path(file)), 60, datetime(2024, 1, 1, tzinfo=UTC))
    return market.arrivals.mean_per_hour * float(market.take.at(cents))


@pytest.mark.parametrize("name", REAL_COUNTS)
@pytest.mark.slow
def test_each_real_file_gives_its_counts_and_a_market_that_plans(real_data, command, campaign, name):
    [file] = command("fit", real_data / name, "--json", "--output", "market.toml")["files"]
    assert (file["kind"], file["assignments"], file["workers"]) == REAL_COUNTS[name]
    file = campaign(market="market.toml", count=20, goal='deadline = "3d"\ninterval = "12h"', top="1.00")
    assert command("plan", file, "--json")["on_time_probability"] >= 0.999


def test_the_real_series_gives_its_mean_and_the_real_quiz_a_slope(real_data, command):
    quizzes = sorted(real_data.glob("batch_results/image_quiz*"), reverse=True)
    files = [*quizzes, real_data / "arrivals/mturk_tracker_hourly_2014.csv"]
    summary = command("fit", *files, "--json")
    assert [file["path"] for file in summary["files"]] == list(map(str, files))
    assert (summary["files"][-1]["rows"], summary["files"][-1]["total"]) == (1680, 14_257_979)
    assert np.mean(summary["market"]["arrivals"]) == pytest.approx(8487, rel=0.005)
    assert summary["take"]["slope_measured"]


def test_two_prices_give_a_curve_through_both(command, results):
    slow = results("slow.csv", range(6, 606, 6))
    fast = results("fast.csv", range(1, 101), Reward="$0.40")
    summary = command("fit", slow, fast, "--json", "-o", "market.toml")
    assert summary["take"]["s"] == pytest.approx(30 / math.log(6), rel=0.02)
    assert [pace_in("market.toml", 10), pace_in("market.toml", 40)] == pytest.approx([10, 60], rel=0.02)
    assert load_market(Path("market.toml")).doubt is None
    assert "# - slow.csv, fast.csv: sold out" in Path("market.toml").read_text()


def test_different_tasks_are_not_trusted_to_show_a_slope(command, results):
    other = results("b.csv", range(1, 101), Reward="$0.40", Title="Write a poem")
    summary = command("fit", results("a.csv", range(6, 606, 6)), other, "--json")
    assert summary["market"]["doubt"] == "wide"
    assert said(summary, "different tasks")


def test_one_price_is_said_to_give_no_slope(command, results):
    text = command("fit", results("a.csv", range(1, 61)), "-o", "market.toml")
    assert "One price gives no slope" in text
    assert "Elasticity" not in text
    assert text.isascii()
    assert load_market(Path("market.toml")).doubt == "wide"


def test_a_straggler_does_not_slow_a_sold_out_batch(command, results):
    summary = command("fit", results("a.csv", [*range(1, 60), 3000]), "--json")
    assert summary["take"]["items_per_hour"] == pytest.approx(60)


def test_an_unfilled_batch_counts_its_quiet_hours_and_gets_a_forecast(command, results):
    slots = [100, "", *[100] * 58]
    summary = command(
        "fit", results("a.csv", [*range(1, 60), 599], HITId="H", MaxAssignments=slots), "--json"
    )
    [batch] = summary["files"][0]["batches"]
    assert summary["take"]["items_per_hour"] == pytest.approx(6)
    assert (batch["sold_out"], batch["items_left"]) == (False, 40)
    assert batch["hours_to_finish"] > 40 / 6


def test_time_between_two_postings_is_not_time_on_offer(command, results):
    created = ["2024-03-18 09:00"] * 30 + ["2024-03-18 19:00"] * 30
    summary = command(
        "fit", results("a.csv", [*range(1, 31), *range(601, 631)], CreationTime=created), "--json"
    )
    assert summary["take"]["items_per_hour"] == pytest.approx(60)


def test_items_per_hit_scales_pay_pace_runs_and_work_time(command, results):
    file = results("a.csv", range(1, 61), WorkerId=[f"W{n // 3}" for n in range(60)])
    summary = command("fit", file, "--items-per-hit", 5, "--json")
    assert summary["take"]["pay_cents_per_item"] == 2
    assert summary["take"]["items_per_hour"] == pytest.approx(300)
    assert summary["runs"]["items_per_visit"] == 15
    assert summary["work_time"]["median_seconds_per_item"] == 12


def test_our_export_has_a_row_for_each_item_of_a_bundle(command, results):
    notes = [f"Campaign:c;Item:{n};Bundle:2;Bonus:0.04;" for n in range(20)]
    ids = [f"A{n // 2}" for n in range(20)]
    file = results("a.csv", [6 + n // 2 * 6 for n in range(20)], RequesterAnnotation=notes, AssignmentId=ids)
    summary = command("fit", file, "--json")
    assert summary["files"][0]["assignments"] == 10
    assert summary["take"]["pay_cents_per_item"] == 7
    assert summary["take"]["items_per_hour"] == pytest.approx(20)


def test_results_resaved_by_a_european_spreadsheet_read_the_same(command, results):
    file = Path(results("a.csv", range(1, 21), Title="Café"))
    before = command("fit", file, "--json")
    file.write_bytes(file.read_text().replace(",", ";").replace("$0.10", "0,1").encode("cp1252"))
    assert command("fit", file, "--json") == before


def test_a_prolific_export_shows_returns_and_needs_its_reward(command):
    statuses = ["APPROVED"] * 5 + [
        "AWAITING REVIEW",
        "RETURNED",
        "RETURNED",
        "RETURNED",
        "TIMED-OUT",
        "ACTIVE",
    ]
    rows = [f"S{n},P{n},{status},2024-07-15T20:{n:02}:00Z,300" for n, status in enumerate(statuses)]
    file = write("p.csv", "Submission id,Participant id,Status,Started at,Time taken", *rows)
    assert said(command("fit", file, "--json"), "--reward")
    summary = command("fit", file, "--reward", "1.50", "--json")
    assert (summary["market"]["return_rate"], summary["market"]["abandon_rate"]) == (0.3, 0.1)
    assert summary["take"]["pay_cents_per_item"] == 150
    assert summary["files"][0]["completed"] == 6


def test_a_series_starts_its_week_on_monday_in_utc(command):
    # From Wednesday the 1st, with a rush at 09:00 each Friday in New York, which is 13:00 UTC.
    rows = [
        f"2024-05-{day:02} {hour:02}:00,1,{900 if day % 7 == 3 and hour == 9 else 100}"
        for day in range(1, 29)
        for hour in range(24)
    ]
    file = write("s.csv", "when,posted,done", *rows)
    assert "which of posted, done holds the counts?" in command("fit", file, code=2)
    market = command("fit", file, "--column", "done", "--zone", "America/New_York", "--json")["market"]
    assert np.argmax(market["arrivals"]) == 4 * 24 + 13
    assert set(market) == {"arrivals", "doubt"}


def test_a_log_with_numbers_for_ids_is_not_taken_for_counts(command):
    rows = [f"{4000 + n},2024-05-01 10:{minute:02}" for n, minute in enumerate([0, 1, 5, 7, 20, 26, 50])]
    [file] = command("fit", write("log.csv", "id,when", *rows), "--json")["files"]
    assert (file["kind"], file["assignments"], file["workers"]) == ("event_log", 7, None)


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"Reward": "$0.105"}, "a.csv, line 2: '$0.105' under 'Reward' has a fraction of a cent"),
        ({"Reward": "free"}, "is not an amount of money"),
        ({"AcceptTime": ""}, "a.csv, line 2: the assignment has no AcceptTime"),
        ({"SubmitTime": "########"}, "under 'SubmitTime' is not a time"),
        ({"CreationTime": "1971-01-01"}, "over 20 years apart"),
        ({"AcceptTime": "2024-03-18 09:00"}, "no pace to measure"),
        ({"RequesterAnnotation": "Campaign:c;Item:1;Bundle:0;Bonus:0;"}, "RequesterAnnotation is damaged"),
    ],
)
def test_damaged_results_are_refused_with_the_place(command, results, changed, message):
    assert message in command("fit", results("a.csv", [1, 2, 3], **changed), code=2)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "nothing to learn from"),
        (["missing.csv"], "no such file"),
        (["."], "cannot be read"),
        (["items.csv"], "not history that `fit` knows"),
        (["a.csv", "a.csv"], "also in a.csv"),
        (["a.csv", "--reward", "0,10"], "--reward:"),
        (["a.csv", "--zone", "Mars"], "--zone:"),
        (["a.csv", "--column", "done"], "--column:"),
        (["a.csv", "--output", "a.csv"], "would be lost"),
        (["a.csv", "--output", "campaign.toml"], "would be lost"),
        (["--campaign", "c"], "no such database"),
    ],
)
def test_bad_arguments_are_named(command, results, campaign, arguments, message):
    results("a.csv", [1, 2, 3])
    campaign()
    write("items.csv", "id,text", "1,Fast")
    assert message in command("fit", *arguments, code=2)


def test_another_programs_database_is_left_as_it_was(command):
    with closing(sqlite3.connect("other.db")) as other:
        other.execute("CREATE TABLE notes (text)")
    before = Path("other.db").read_bytes()
    assert "another program's database" in command("fit", "other.db", code=2)
    assert Path("other.db").read_bytes() == before


def test_the_commands_module_loads_nothing_heavy():
    code = "import sys, agent.cli.fit; print(sorted({'scipy', 'boto3'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
