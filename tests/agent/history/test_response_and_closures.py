"""What `fit` learns of pay, ageing and closed spells."""

import tomllib
from datetime import timedelta

import numpy as np
import pytest

from policies.ageing import effective_hours
from policies.fitting.closures import closed_spells
from tests.support.world import START


def write_log(path, hours, reward):
    rows = (
        f"{START + timedelta(hours=float(at)):%Y-%m-%d %H:%M:%S},{path.stem}{n},{reward}"
        for n, at in enumerate(hours)
    )
    path.write_text("\n".join(["started at,worker,reward", *rows]))
    return path


def test_the_elasticity_and_the_ageing_are_recovered_and_planned_with(cli, tmp_path):
    rng, grid, files = np.random.default_rng(0), np.linspace(0, 20, 2000), []
    for n, cents in enumerate([5, 10, 20, 40] * 2):
        expected = 100 * (cents / 10) ** 0.8 * effective_hours(grid, 0.6)
        hours = np.interp(np.sort(rng.uniform(0, expected[-1], rng.poisson(expected[-1]))), expected, grid)
        files.append(write_log(tmp_path / f"batch{n}.csv", hours + 24 * n, f"{cents / 100:.2f}"))
    summary = cli("fit", *files, "--json", "-o", "market.toml").json
    assert (summary["elasticity"], summary["ageing"]) == pytest.approx((0.8, 0.6), abs=0.05)
    keys = tomllib.loads((tmp_path / "market.toml").read_text())
    cents = 100 * float(keys["at_reward"]) / keys.get("at_bundle", 1)
    assert keys["items_per_hour"] * (10 / cents) ** keys["elasticity"] == pytest.approx(100, rel=0.15)
    assert "take" not in keys


def test_a_closed_spell_is_named_and_left_out_of_the_pace(cli, tmp_path):
    hours = np.concatenate([np.arange(0, 2, 0.01), np.arange(30, 32, 0.01)])
    summary = cli("fit", write_log(tmp_path / "log.csv", hours, "0.10"), "--json").json
    assert summary["files"][0]["batches"][0]["closed_hours"] == [pytest.approx([1.99, 30])]
    assert summary["take"]["items_per_hour"] == pytest.approx(100, rel=0.02)
    assert any("closed" in note and "hour 2.0 to 30.0" in note for note in summary["notes"])


@pytest.mark.parametrize("per_hour", [0.2, 5, 500])
def test_a_steady_market_has_no_closed_spell(per_hour):
    assert closed_spells(np.cumsum(np.random.default_rng(0).exponential(1 / per_hour, 3000))) == []


def test_real_staircases_have_closed_spells_and_real_trickles_none(cli, real_data):
    def closed_hours(name):
        [batch] = cli("fit", real_data / "prolific_fills" / f"{name}.csv", "--json").json["files"][0][
            "batches"
        ]
        return sum(end - start for start, end in batch["closed_hours"])

    assert closed_hours("us-thesis-b-2020") > 500 and closed_hours("world-charts-a-2023") > 1.5
    assert [closed_hours(name) for name in ("security-a-2026", "security-b-2026", "uk-game-2022")] == [
        0,
        0,
        0,
    ]
