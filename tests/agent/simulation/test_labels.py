import csv

import pytest

from benchmarks.crowds import Crowd
from tests.support.files import write_campaign

QUALITY = {"field": "label"}
NAMES = ["Cat", "dog", "none"]


def campaign(folder, count, *, each=None, **sections):
    work = dict.fromkeys(("items", "template", "title", "description")) | {"answers_per_item": each}
    defaults = {
        "pricing": {"reward": ["0.05", "0.10", "0.15", "0.20", "0.40", "0.80"]},
        "market": {"arrivals": 500 * count},
        "limits": {"max_spend": "100000.00"},
    }
    return write_campaign(folder, work=work | {"count": count}, **defaults | sections)


def write_rows(path, rows):
    with path.open("w", newline="") as file:
        csv.writer(file).writerows(rows)
    return path


@pytest.fixture
def pets(tmp_path):
    votes, truth = Crowd(shares=(0.5, 0.3, 0.2), items=60, answers=8, workers=15).draw(0)
    rows = [
        (f"photo {item}", f"W{worker}", NAMES[answer], NAMES[truth[item]].upper())
        for item, worker, answer in zip(votes.item, votes.worker, votes.answer, strict=True)
    ]
    return write_rows(tmp_path / "pets.csv", [("item", "worker", "answer", "truth"), *rows])


@pytest.fixture
def simulate(cli):
    return lambda file, labels, *more, runs=2, policy="paper": cli(
        "simulate", file, "--labels", labels, "--policy", policy, "--runs", runs, "--json", *more
    )


def test_each_answer_is_paid_for_and_every_policy_meets_the_same_labels(simulate, tmp_path, pets):
    file = campaign(tmp_path, 60, quality=QUALITY, marketplace={"fees": "none"}, pricing={"reward": "0.30"})
    found = simulate(file, pets, "--label-draws", 2, runs=40, policy="paper,fixed").json
    paper = found["paper"]
    assert paper == found["fixed"]
    assert (paper["runs"], paper["label_draws"], paper["on_time_rate"]) == (40, 2, 1)
    assert paper["mean_cost_cents"] == pytest.approx(30 * 60 * paper["answers_per_item"])
    assert paper["accuracy"] > 0.93 and 2 < paper["answers_per_item"] < 6


def test_the_truth_is_unseen_by_the_policy(simulate, tmp_path, pets):
    file = campaign(tmp_path, 60, quality=QUALITY)
    head, *rows = csv.reader(pets.read_text().splitlines())
    false = write_rows(tmp_path / "false.csv", [head, *([*row[:3], "dog"] for row in rows)])
    bare = write_rows(tmp_path / "bare.csv", [row[:3] for row in (head, *rows)])
    found = [simulate(file, labels, runs=1).json["paper"] for labels in (pets, false, bare)]
    assert len({(each["mean_cost_cents"], each["answers_per_item"]) for each in found}) == 1
    assert found[0]["accuracy"] > 0.9 > 0.5 > found[1]["accuracy"] and found[2]["accuracy"] is None


@pytest.mark.parametrize("count", [4, 8])
def test_without_quality_the_majority_decides_and_items_stop_at_their_last_answer(simulate, tmp_path, count):
    given = {"a": "110", "b": "001", "c": "10", "d": "1"}
    rows = [(item, worker, answer) for item in given for worker, answer in enumerate(given[item])]
    labels = write_rows(
        tmp_path / "l.csv", [("question", "worker", "answer"), *rows, ("d", 0, 0), ("d", 1, "")]
    )
    truth = write_rows(tmp_path / "t.csv", [("task", "label"), *zip("abcd", ["1.0", 1, 0, ""], strict=True)])
    result = simulate(campaign(tmp_path, count, each=3), labels, "--labels-truth", truth)
    found = result.json["paper"]
    assert (found["accuracy"], found["answers_per_item"]) == (1.5 / 3, 9 / 4)
    assert found["f1"] == pytest.approx(2 / 3.5)
    assert "left out 2 rows" in result.err and "2 of 4 items have fewer than 3" in result.err


def test_a_late_run_is_scored_on_the_answers_that_it_got(simulate, tmp_path, pets):
    file = campaign(tmp_path, 60, quality=QUALITY, marketplace={"fees": "none"}, pricing={"reward": "0.30"})
    (tmp_path / "slow.toml").write_text("arrivals = 1000")
    found = simulate(file, pets, "--truth", "slow.toml").json["paper"]
    assert found["on_time_rate"] == 0 and found["accuracy"] < 0.8
    assert found["mean_cost_cents"] == pytest.approx(30 * 60 * found["answers_per_item"])


def test_gold_items_are_in_the_cost(simulate, tmp_path, pets):
    write_rows(tmp_path / "gold.csv", [("id", "text", "gold"), *((n, "a cat", "cat") for n in range(20))])
    quality = QUALITY | {"gold": "gold.csv", "gold_share": 0.2}
    prices = {"marketplace": {"fees": "none"}, "pricing": {"reward": "0.80"}}
    found = simulate(write_campaign(tmp_path, items=60, quality=quality, **prices), pets, runs=1).json[
        "paper"
    ]
    assert found["mean_cost_cents"] == pytest.approx(80 * 60 * found["answers_per_item"] / 0.8, abs=80)


def test_a_budget_is_never_passed(simulate, tmp_path, pets):
    goal = {"deadline": None, "confidence": None, "budget": "40.00"}
    found = simulate(campaign(tmp_path, 60, quality=QUALITY, goal=goal), pets).json["paper"]
    assert found["mean_cost_cents"] <= 4000 and found["mean_unfinished"] == 0 and found["mean_hours"] > 0


def test_without_labels_the_runs_buy_what_the_plan_expects(cli, tmp_path):
    file = campaign(tmp_path, 60, quality=QUALITY, pricing={"reward": "0.30"})
    found = cli("simulate", file, "--policy", "paper", "--runs", 50, "--json").json["paper"]
    planned = cli("plan", file, "--json").json["expected_cost_cents"]
    assert found["mean_cost_cents"] == pytest.approx(planned, rel=0.01)


def test_people_get_a_table_of_accuracy(cli, tmp_path, pets):
    out = cli(
        "simulate", campaign(tmp_path, 60, each=3), "--labels", pets, "--policy", "fixed", "--runs", 3
    ).out
    assert "3 draws of the labels" in out and " 3.00 " in out


@pytest.mark.parametrize(
    ("text", "validation_error"),
    [
        ("item,answer\n1,a", "no worker column"),
        ("item,worker,answer\n1,w,", "no answers"),
        ("item,worker,answer\n1,w,a\n2,,a", "line 3: '' under 'worker' is empty"),
        ("item,worker,answer,truth\n1,w,a,a\n1,v,a,b", "line 3: 'b' under 'truth' is not the 'a'"),
        ("item,worker,answer,truth\n1,w,yes,1", "Write both the same way"),
        ("item,worker,answer\n" + "".join(f"1,{n},{n}\n" for n in range(101)), "not free text"),
    ],
    ids=range(6),
)
def test_a_bad_file_of_labels_is_refused(simulate, tmp_path, text, validation_error):
    (tmp_path / "l.csv").write_text(text)
    result = simulate(campaign(tmp_path, 5), "l.csv")
    assert result.code == 2 and validation_error in result.err


@pytest.mark.slow
def test_entailment_reaches_92_percent_with_under_five_answers(simulate, tmp_path, real_data):
    labels = real_data / "labels" / "rte.standardized.tsv"
    file = campaign(tmp_path, 800, quality=QUALITY, goal={"deadline": "12h"})
    found = simulate(file, labels, "--label-draws", 6, runs=300).json["paper"]
    assert found["accuracy"] >= 0.92 and found["answers_per_item"] <= 5 and found["on_time_rate"] >= 0.98
    ten = simulate(campaign(tmp_path, 800, each=10), labels, runs=1, policy="fixed").json["fixed"]
    assert ten["accuracy"] == pytest.approx((685 + 65 / 2) / 800)


@pytest.mark.slow
def test_product_matching_beats_the_majority_of_three(simulate, tmp_path, real_data):
    files = (
        real_data / "labels" / "product_answers.csv",
        "--labels-truth",
        real_data / "labels" / "product_truth.csv",
    )
    ours, three = (
        simulate(campaign(tmp_path, 8315, **how), *files, runs=1, policy="fixed").json["fixed"]
        for how in ({"quality": QUALITY}, {"each": 3})
    )
    assert three["accuracy"] == pytest.approx(7455 / 8315)
    assert ours["accuracy"] > 0.93 and ours["f1"] > three["f1"] + 0.05 and ours["answers_per_item"] < 2.5


@pytest.fixture
def guessed(tmp_path):
    votes, truth = Crowd(skill=0.9, items=300, answers=5, workers=15).draw(0)
    rows = [
        (item, f"W{worker}", answer, truth[item], f"{truth[item]}.0")
        for item, worker, answer in zip(votes.item, votes.worker, votes.answer, strict=True)
    ]
    return write_rows(tmp_path / "guessed.csv", [("item", "worker", "answer", "truth", "Model"), *rows])


def test_guesses_are_read_from_the_labels_when_the_campaign_names_them(simulate, tmp_path, guessed):
    alone, helped = (
        simulate(
            campaign(tmp_path, 300, quality=QUALITY | more, pricing={"reward": "0.80"}), guessed, runs=1
        ).json["paper"]
        for more in ({}, {"guess": "model"})
    )
    assert helped["answers_per_item"] < 0.7 * alone["answers_per_item"]
    assert helped["accuracy"] >= alone["accuracy"] - 0.005 and helped["certain_share"] > 0.95


@pytest.mark.parametrize(
    ("column", "message"),
    [("guess", "guessed.csv has no column 'guess'"), ("worker", "Give each item one guess")],
)
def test_a_missing_or_inconsistent_guess_is_named(simulate, tmp_path, guessed, column, message):
    result = simulate(campaign(tmp_path, 300, quality=QUALITY | {"guess": column}), guessed)
    assert result.code != 0 and message in " ".join(result.err.split())
