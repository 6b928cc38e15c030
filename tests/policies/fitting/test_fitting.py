"""The estimators recover the markets that simulated histories were drawn from."""

import math
from dataclasses import replace

import numpy as np
import pytest

from policies.fitting.cells import cells_of_record
from policies.fitting.demand import markets_met
from policies.fitting.finishing import Stretch, hours_to_finish
from policies.fitting.market import fit_market
from policies.fitting.records import Record, Spell, Takes, Traffic, spells_of
from policies.fitting.workers import RunLengths, run_lengths, visits, work_time
from policies.market import Arrivals, LogitTake, Market, MeasuredTake

HOURS = np.arange(168)
PATTERN = (1 + 0.5 * np.sin(2 * np.pi * HOURS / 24)) * np.where(HOURS >= 120, 0.6, 1.16)


def takes(at, *, worker=None, seconds=5.0, items=1, pay=10.0):
    at = np.asarray(at, dtype=float)
    worker = np.arange(len(at)) if worker is None else np.asarray(worker)
    return Takes(at, np.full(len(at), seconds), worker, np.full(len(at), items), np.full(len(at), pay))


def batch(rng, per_hour, *, start=0, pay=10.0, run=1.0):
    """Poisson visits at these items an hour, each a geometric run of five-second HITs by a new worker."""
    hours = np.repeat(np.arange(len(per_hour)), rng.poisson(np.asarray(per_hour) / run))
    arrived, lengths = start + hours + rng.random(len(hours)), rng.geometric(1 / run, len(hours))
    nth = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    workers = np.repeat(rng.integers(1 << 50, size=len(hours)), lengths)
    made = takes(np.repeat(arrived, lengths) + nth * 5 / 3600, worker=workers, pay=pay)
    return Record(made, (Spell(start, start + len(per_hour), pay),))


def holds(estimate, truth):
    return estimate.low <= truth <= estimate.high


def test_overlapping_stretches_count_once():
    assert spells_of([(5, 6), (0, 2), (1, 3), (4, 4)], 7.0) == [Spell(0, 3, 7.0), Spell(5, 6, 7.0)]


def test_cells_split_time_by_hour_and_leave_out_the_tail():
    record = Record(takes([0.49, 0.7, 1.2, 2.1, 9.0]), (Spell(0.5, 9.0, 10.0),), counted_until=2.25)
    cells = cells_of_record(record)
    assert cells.hour.tolist() == [0, 1, 2]
    assert cells.exposure.tolist() == [0.5, 1.0, 0.25]
    assert cells.items.tolist() == [2, 1, 1]


def test_a_visit_lasts_while_any_of_its_hits_is_held():
    held = replace(takes([0, 0.01, 0.9, 3.0], worker=[1] * 4), seconds=np.array([3600.0, 5, 5, 5]))
    assert visits(held)[0].tolist() == [3, 1]


def test_unknown_workers_give_no_run_lengths():
    assert run_lengths([Record(takes([1, 1.001, 2], worker=[-1] * 3), ())]) is None


def test_a_sample_of_heavy_tailed_runs_keeps_their_mean():
    lengths = np.ceil(np.random.default_rng(0).pareto(1.2, 5000)).astype(int)
    sample = RunLengths(None, 1.0, lengths).sample(200)
    assert len(sample) == 200
    assert np.mean(sample) == pytest.approx(lengths.mean(), rel=0.01)


def test_the_curve_run_length_and_work_time_are_recovered():
    rng, true = np.random.default_rng(1), LogitTake(15, -0.39, 2000)
    pays = [10.0, 20.0, 30.0, 40.0]
    fit = fit_market([batch(rng, [20_000 * true.at(pay)] * 40, pay=pay, run=4) for pay in pays])
    assert fit.take.curve.s == pytest.approx(15, rel=0.1)
    for pay in pays:
        assert np.mean(fit.arrivals) * fit.take.curve.at(pay) == pytest.approx(
            20_000 * true.at(pay), rel=0.12
        )
    assert fit.runs.mean.value == pytest.approx(4, rel=0.05)
    assert fit.runs.burstiness == pytest.approx(2 * 4 - 1, rel=0.1)
    assert fit.work_time.median.value == 5
    assert fit.is_firm
    assert not fit.marketplace_wide


def test_a_series_splits_arrivals_from_take_and_corrects_for_the_hour():
    """The dear batch ran at night, so its raw pace understates the slope."""
    rng, true = np.random.default_rng(2), LogitTake(15, -0.39, 2000)
    series = Traffic(0, rng.poisson(np.tile(50_000 * PATTERN, 4)).astype(float))
    records = [
        batch(rng, 50_000 * PATTERN[start : start + 6] * true.at(pay), start=1680 + start, pay=pay)
        for start, pay in [(3, 10.0), (15, 40.0)]
    ]
    fit = fit_market(records, [series])
    assert fit.marketplace_wide
    assert fit.arrivals == pytest.approx(50_000 * PATTERN, rel=0.1)
    assert fit.take.curve.at([10, 40]) == pytest.approx(true.at([10, 40]), rel=0.15)
    assert 1 / fit_market(records).take.slope.value > 22


def test_a_series_too_small_to_hold_the_batch_gives_only_its_pattern():
    rng = np.random.default_rng(3)
    fit = fit_market([batch(rng, [100] * 10)], [Traffic(0, np.full(336, 20.0))])
    assert not fit.marketplace_wide
    assert np.mean(fit.arrivals) * fit.take.curve.at(10) == pytest.approx(100, rel=0.1)


def test_thin_history_is_shrunk_towards_a_flat_week():
    record = batch(np.random.default_rng(4), [6] * 168, run=4)
    raw = np.bincount(record.takes.at.astype(int))
    rates = [hour.value for hour in fit_market([record]).measured.by_hour]
    assert np.std(rates) < np.std(raw) / 4


def test_a_short_batch_that_fades_is_not_read_as_a_daily_pattern():
    fit = fit_market([batch(np.random.default_rng(5), np.linspace(400, 20, 20))])
    assert not fit.patterned
    assert np.ptp(fit.arrivals) == 0


def test_one_price_gives_the_level_and_no_slope():
    fit = fit_market([batch(np.random.default_rng(6), [200] * 10)])
    assert (fit.take.slope, fit.take.s_interval, fit.is_firm) == (None, None, False)
    assert np.mean(fit.arrivals) * fit.take.curve.at(10) == pytest.approx(200, rel=0.05)


def test_work_that_slows_as_pay_rises_still_gives_a_rising_curve():
    rng = np.random.default_rng(7)
    fit = fit_market([batch(rng, [300] * 9, pay=10.0), batch(rng, [50] * 9, pay=20.0)])
    assert fit.take.slope.value < 0 < fit.take.curve.s
    assert not fit.is_firm


def test_a_batch_with_no_pay_does_not_move_the_curve():
    rng = np.random.default_rng(8)
    priced = [batch(rng, [50] * 9, pay=10.0), batch(rng, [300] * 9, pay=30.0)]
    alone, beside = fit_market(priced), fit_market([*priced, batch(rng, [2000] * 9, pay=math.nan)])
    assert beside.take.pace.value == pytest.approx(alone.take.pace.value, rel=0.02)
    assert beside.take.curve.s == pytest.approx(alone.take.curve.s, rel=0.02)


def test_raising_the_price_in_slow_markets_does_not_hide_the_slope():
    rng, records = np.random.default_rng(9), []
    for day_effect, pays in [(3.0, [5, 10, 15]), (1.0, [20, 25, 30]), (0.3, [35, 40, 45])]:
        steps = [
            batch(rng, [100 * day_effect * math.exp(pay / 15)] * 3, start=3 * n, pay=float(pay))
            for n, pay in enumerate(pays)
        ]
        records.append(
            Record(Takes.joined([each.takes for each in steps]), sum((e.spells for e in steps), ()))
        )
    assert fit_market(records).take.curve.s == pytest.approx(15, rel=0.12)


@pytest.mark.slow
def test_intervals_for_the_slope_and_pace_hold_in_bursty_markets_with_luck():
    rng, slopes, paces = np.random.default_rng(10), [], []
    for _ in range(70):
        records = [
            batch(rng, [20 * math.exp(pay / 15) * rng.lognormal(0, 0.35)] * 8, pay=pay, run=8)
            for pay in (5.0, 15.0, 25.0, 35.0)
        ]
        take = fit_market(records).take
        slopes.append(holds(take.slope, 1 / 15))
        paces.append(holds(take.pace, 20 * math.exp(take.pay / 15)))
    assert 0.82 <= np.mean(slopes) <= 0.98
    assert 0.82 <= np.mean(paces) <= 0.98


@pytest.mark.slow
def test_intervals_for_each_hour_hold_in_an_overdispersed_series():
    rng, held, errors = np.random.default_rng(11), [], []
    for _ in range(8):
        day_effect = np.repeat(rng.gamma(25, 1 / 25, 28), 24) * rng.gamma(10, 1 / 10, 672)
        rates = fit_market(
            [], [Traffic(0, rng.poisson(np.tile(5000 * PATTERN, 4) * day_effect).astype(float))]
        )
        held += [holds(*pair) for pair in zip(rates.measured.by_hour, 5000 * PATTERN, strict=True)]
        errors.append(np.abs(np.log(rates.arrivals / (5000 * PATTERN))).mean())
    assert 0.82 <= np.mean(held) <= 0.98
    assert np.mean(errors) < 0.12


def test_intervals_for_runs_and_work_time_hold_when_workers_differ():
    rng, runs, times = np.random.default_rng(12), [], []
    for _ in range(300):
        record = batch(rng, [60] * 10, run=8)
        _, worker = np.unique(record.takes.worker, return_inverse=True)
        seconds = 30 * rng.lognormal(0, 0.6, worker.max() + 1)[worker] * rng.lognormal(0, 0.3, len(worker))
        record = replace(record, takes=replace(record.takes, seconds=seconds))
        runs.append(holds(run_lengths([record]).mean, 8))
        times.append(holds(work_time([record]).median, 30))
    assert 0.85 <= np.mean(runs) <= 0.95
    assert 0.85 <= np.mean(times) <= 0.95


@pytest.mark.parametrize(("gamma", "steady_holds"), [(0.0, True), (0.6, False)])
def test_finishing_forecasts_hold_whether_or_not_the_batch_fades(gamma, steady_holds):
    rng, held, steady = np.random.default_rng(13), [], []
    for seed in range(30):
        # Unit-rate arrivals, on the clock of a batch whose pace is 100 × (1 + t/0.2)^−γ.
        worth = np.cumsum(rng.exponential(1 / 100, 400))
        at = 0.2 * ((1 + worth * (1 - gamma) / 0.2) ** (1 / (1 - gamma)) - 1)
        known = Record(takes(at[:100]), (Spell(0, at[99], 10.0),))
        held.append(holds(hours_to_finish(known, 300, seed=seed, stretch=Stretch()), at[-1] - at[99]))
        steady.append(
            holds(hours_to_finish(known, 300, seed=seed, ageing=False, stretch=Stretch()), at[-1] - at[99])
        )
    assert np.mean(held) >= 0.8
    assert (np.mean(steady) >= 0.8) == steady_holds


def test_the_demand_that_was_met_follows_the_record_and_not_the_forecast():
    forecast = Market(Arrivals((5000.0,)), LogitTake(15, -0.39, 2000))
    record = batch(np.random.default_rng(14), [900, 900, 100, 100], start=100)
    markets = markets_met(record, forecast, start=100, hours=6, draws=300, seed=0)
    pace = np.mean([market.arrivals.per_hour for market in markets], axis=0) * forecast.take.at(10)
    assert pace == pytest.approx([900, 900, 100, 100, 100, 100], rel=0.15)


def test_demand_cannot_be_inferred_at_a_pay_with_no_measured_rate():
    forecast = Market(Arrivals((5000.0,)), MeasuredTake({(20, 0, 1): 0.01}))
    with pytest.raises(ValueError, match="none for the pay"):
        markets_met(batch(np.random.default_rng(0), [50]), forecast, start=0, hours=2, draws=1, seed=0)
