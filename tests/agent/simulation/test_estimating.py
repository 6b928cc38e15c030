"""`simulate --labels` under `[estimate]`, and with only the truth."""

from pathlib import Path

import pytest

from tests.agent.simulation.test_labels import campaign, write_rows


def simulate(cli, file, labels, draws):
    return cli(
        "simulate",
        file,
        "--labels",
        labels,
        "--policy",
        "paper",
        "--runs",
        4,
        "--label-draws",
        draws,
        "--json",
    )


@pytest.fixture
def pairs(tmp_path):
    """The even items have two answers, so counting answers would give another figure."""
    rows = [(n, f"W{n % 50}", ["left", "right", "right", "tie"][n % 4]) for n in range(400)]
    rows += [(n, "X", "left") for n in range(0, 400, 2)]
    return write_rows(tmp_path / "pairs.csv", [("item", "worker", "answer"), *rows])


@pytest.mark.parametrize(("figure", "truth"), [("share_of", 0.375), ("win_rate_of", 0.5)])
def test_the_estimate_is_of_the_mean_over_items_and_needs_no_truth(cli, tmp_path, pairs, figure, truth):
    file = campaign(tmp_path, 400, estimate={figure: "Left", "margin": 0.08})
    result = simulate(cli, file, pairs, 30)
    estimate = result.json["estimate"]
    assert estimate["true_value"] == pytest.approx(truth) and "truth" not in result.err
    assert estimate["mean_value"] == pytest.approx(truth, abs=0.025) and estimate["coverage"] >= 0.8
    assert 100 <= estimate["mean_answers"] < 200 and estimate["margin_met"] == 1
    assert result.json["paper"]["estimate"] == estimate


def test_a_policys_estimate_is_cut_short_with_its_runs(cli, tmp_path, pairs):
    file = campaign(tmp_path, 400, estimate={"share_of": "left", "margin": 0.08})
    Path("slow.toml").write_text("arrivals = 50\n")
    found = cli(
        "simulate",
        file,
        "--labels",
        pairs,
        "--policy",
        "fixed",
        "--runs",
        8,
        "--truth",
        "slow.toml",
        "--json",
    )
    whole, cut = found.json["estimate"], found.json["fixed"]["estimate"]
    assert cut["mean_answers"] < whole["mean_answers"] / 2 and cut["margin_met"] == 0


@pytest.mark.parametrize(
    ("figure", "problem"), [({"share_of": "up"}, "no answer is 'up'"), ({"mean_of": "x"}, "needs a scale")]
)
def test_labels_that_cannot_give_the_figure_are_refused(cli, tmp_path, pairs, figure, problem):
    result = simulate(cli, campaign(tmp_path, 400, estimate=figure | {"margin": 0.1}), pairs, 1)
    assert result.code == 2 and problem in result.err


def test_a_crowd_is_made_up_for_a_file_of_truths(cli, tmp_path):
    labels = write_rows(
        tmp_path / "own.csv", [("item", "truth"), *((n, "yes" if n % 4 else "no") for n in range(400))]
    )
    file = campaign(tmp_path, 400, estimate={"share_of": "yes", "margin": 0.1}, rehearsal={"error_rate": 0.2})
    result = simulate(cli, file, labels, 2)
    assert result.json["estimate"]["true_value"] == pytest.approx(0.75 * 0.8 + 0.25 * 0.2, abs=0.02)
    assert "made up from 'truth', with 20% of them wrong" in result.err


@pytest.mark.slow
def test_politeness_to_three_points(cli, tmp_path, real_data):
    estimate = {"share_of": "polite", "margin": 0.03, "guess": "guess", "guess_confidence": "confidence"}
    file = campaign(tmp_path, 5448, estimate=estimate, pricing={"reward": "0.40", "bundle": 4})
    found = simulate(cli, file, real_data / "labels/opinions/politeness.csv", 500).json["estimate"]
    assert found["true_value"] == pytest.approx(0.4903, abs=5e-5)
    assert found["mean_value"] == pytest.approx(0.4903, abs=0.005)
    assert found["coverage"] >= 0.93 and found["mean_answers"] < 1200
