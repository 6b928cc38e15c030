import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from policies.adaptive import Doubt
from policies.adaptive.belief import Learner, Parts, _observe
from policies.goals import Job
from policies.market import Arrivals, LogitTake, Market, MeasuredTake
from policies.offers import Offer
from policies.policy import Sales

MENU = tuple(Offer(cents) for cents in range(1, 101))
JOB = Job(200, MENU, Market(Arrivals((5100.0,)), LogitTake(15, -0.39, 2000)), 24, 1 / 3)
LEARNER = Learner.for_job(JOB, Doubt.narrow())


def sales(step, offer, hits, exposure=1.0, sold_out=False):
    return Sales(step, np.array([offer]), np.array([hits]), np.array([exposure]), np.array([sold_out]))


def watch(means, offers, run=1, learner=LEARNER, seed=0):
    """The belief after intervals with these mean counts, at these offers."""
    rng, belief = np.random.default_rng(seed), learner.prior(1)
    for step, (mean, offer) in enumerate(zip(means, offers, strict=True)):
        hits = rng.geometric(1 / run, rng.poisson(mean / run)).sum()
        belief = learner.learn(belief, sales(step, offer, hits))
    return belief


@pytest.mark.parametrize("run", [1.0, 3.0, 27.0])
@pytest.mark.parametrize("hits", [0, 1, 2, 9, 60, 700])
@pytest.mark.parametrize(("expected", "shape"), [(0.05, 2.5), (3.0, 2.5), (30.0, 200.0)])
def test_the_saddle_point_agrees_with_summing_over_the_visits(hits, expected, shape, run):
    visits = np.arange(1, hits + 1) if hits else np.zeros(1)
    logs = stats.nbinom.logpmf(visits, shape, shape / (shape + expected))
    if hits:
        logs += stats.nbinom.logpmf(hits - visits, visits, 1 / run)
    weights = np.exp(logs - logs.max())
    mean = weights @ visits / weights.sum()
    variance = weights @ (visits - mean) ** 2 / weights.sum()

    seen = _observe(*(np.array([float(x)]) for x in (hits, expected, shape, run)))
    assert seen.log_chance[0] == pytest.approx(logs.max() + np.log(weights.sum()), abs=0.15)
    assert shape + seen.visits[0] == pytest.approx(shape + mean, rel=0.06)
    assert seen.variance[0] == pytest.approx(variance, rel=0.35, abs=0.1)


def test_poisson_counts_give_the_conjugate_update():
    learner = Learner.for_job(JOB, replace(Doubt.none(), scale_spread=0.5))
    before = Parts.of(learner.prior(1))
    after = Parts.of(learner.learn(learner.prior(1), sales(0, 30, 7, exposure=0.5)))
    assert after.shape == pytest.approx(before.shape + 7)
    assert after.shape / after.mean == pytest.approx(
        before.shape / before.mean + JOB.expected_hits[0, 30] / 2
    )


@pytest.mark.parametrize("scale", [1, 0.5])
def test_the_prior_has_its_median_at_the_centre(scale):
    learner = Learner.for_job(JOB, replace(Doubt.narrow(), scale=scale))
    assert learner.summary(learner.prior(1)).scale == pytest.approx(scale)


def test_a_slope_hypothesis_is_equation_3_with_another_s():
    flat = LEARNER.rates[0]
    assert np.diff(np.log(flat / (1 - flat))) == pytest.approx(LEARNER.slope[0] / 15)


def test_a_measured_offer_that_nobody_takes_stays_so_under_every_slope():
    market = Market(Arrivals((100.0,)), MeasuredTake({(1, 0, 1): 0.05, (2, 0, 1): 2.0}))
    learner = Learner.for_job(Job(200, MENU[:3], market, 24, 1), Doubt.narrow())
    rates = learner.rates
    assert (rates[:, 2] == 0).all()
    assert rates[:, 1] / rates[:, 0] == pytest.approx(40**learner.slope)


@pytest.mark.parametrize(("scale", "run"), [(0.25, 1), (3, 1), (0.5, 8)])
def test_it_finds_the_scale_and_the_run_length(scale, run):
    learnt = LEARNER.summary(watch(scale * JOB.expected_hits[:, 45], [45] * 72, run))
    assert learnt.scale_low < scale < learnt.scale_high < 2.5 * learnt.scale_low
    assert learnt.items_per_visit == pytest.approx(run, rel=0.3)


@pytest.mark.parametrize("s", [9, 15, 25])
def test_it_finds_the_slope_when_the_price_varies(s):
    offers, take = [11, 41] * 36, LogitTake(s, -0.39 + 12 / s - 12 / 15, 2000)
    learnt = LEARNER.summary(watch(1700 * take.at(np.array(offers) + 1), offers))
    assert learnt.slope == pytest.approx(15 / s, rel=0.1)


def test_it_follows_a_market_that_falls():
    means = JOB.expected_hits[:, 45] * np.where(np.arange(72) < 48, 1, 0.25)
    assert LEARNER.summary(watch(means, [45] * 72)).scale < 0.4


def test_an_interval_with_nothing_on_offer_only_adds_doubt():
    belief = watch([3] * 20, [11] * 20)
    before, after = Parts.of(belief), Parts.of(LEARNER.learn(belief, sales(20, 11, 4, exposure=0.0)))
    assert after.mean == pytest.approx(before.mean)
    assert after.weight == pytest.approx(before.weight, abs=1e-3)
    assert 1 / after.shape - 1 / before.shape == pytest.approx(Doubt.narrow().drift ** 2 / 3)


def test_selling_out_can_raise_the_scale_but_never_lower_it():
    def scale(hits, sold_out):
        return LEARNER.summary(LEARNER.learn(LEARNER.prior(1), sales(0, 50, hits, sold_out=sold_out))).scale

    assert scale(1, sold_out=False) < 0.5
    assert scale(1, sold_out=True) == pytest.approx(1, rel=0.1)
    assert scale(400, sold_out=True) > 3


@given(
    st.sampled_from([Doubt.narrow(), Doubt.wide(), Doubt.none(), Doubt(1e-3, 3, 5, 1, 100, 3, 3, 10)]),
    st.lists(
        st.tuples(
            st.integers(0, 99),
            st.sampled_from([0, 1, 2, 50, 10**5, 10**15]),
            st.sampled_from([0.0, 1e-9, 0.5, 1.0]),
            st.booleans(),
        ),
        max_size=30,
    ),
)
def test_no_counts_can_break_the_belief(doubt, intervals):
    learner = Learner.for_job(replace(JOB, hours=3), doubt)
    belief = learner.prior(1)
    with np.errstate(invalid="raise", divide="raise", over="raise"):
        for step, seen in enumerate(intervals):
            belief = learner.learn(belief, sales(step, *seen))
    assert json.loads(json.dumps(belief.tolist(), allow_nan=False)) == belief.tolist()
    assert Parts.of(belief).weight.sum() == pytest.approx(1)
    learnt = learner.summary(belief)
    assert 0 < learnt.scale_low <= learnt.scale <= learnt.scale_high
    assert np.isfinite(Learner.for_job(JOB, learner.carry_over(belief)).prior(1)).all()


def test_the_next_campaign_starts_from_what_was_learnt_even_at_another_size():
    offers, take = [21, 51] * 36, LogitTake(25, -0.39 + 12 / 25 - 12 / 15, 2000)
    doubt = LEARNER.carry_over(watch(850 * take.at(np.array(offers) + 1), offers, run=3))
    assert Doubt.narrow().scale_spread / 2 <= doubt.scale_spread < Doubt.narrow().scale_spread
    assert doubt.run == pytest.approx(3, rel=0.2)

    later = Learner.for_job(replace(JOB, items=600), doubt)
    believed = later.centre * later.rates[later.first_weight.argmax()]
    assert believed[[40, 70]] == pytest.approx(take.at([41, 71]) / 2, rel=0.3)


@pytest.mark.parametrize(
    "bad", [{"scale": 0}, {"drift": -1}, {"slope_spread": np.nan}, {"change_per_hour": -1}]
)
def test_a_senseless_doubt_is_refused(bad):
    with pytest.raises(ValueError, match="must"):
        Doubt(**bad)
