import math

import numpy as np
import pytest
from scipy import stats

from policies.inference.cells import cells_of
from policies.inference.design import item_weights
from policies.inference.means import MeanScore, Sample


def mean_of(score, *, item=None, rater=None, cell=None, scale=(0, 1), **options):
    each = np.arange(len(score))
    item, rater = (each if given is None else np.array(given) for given in (item, rater))
    cell = np.zeros(item.max() + 1, dtype=int) if cell is None else cell
    sample = Sample(item, cell[item], rater, np.array(score, dtype=float), 1 / np.bincount(item)[item])
    return MeanScore(sample, cell, scale, **options)


def test_independent_answers_give_students_interval():
    score = np.random.default_rng(0).integers(1, 6, 2000)
    found, theirs = mean_of(score, scale=(1, 5)).of(), stats.ttest_1samp(score, 0).confidence_interval()
    assert found.value == pytest.approx(score.mean())
    assert found.margin == pytest.approx((theirs.high - theirs.low) / 2, rel=0.003)


@pytest.mark.parametrize("shared", ["rater", "item"])
def test_answers_that_share_a_rater_or_an_item_give_students_interval_on_those_means(shared):
    rng = np.random.default_rng(1)
    score = rng.random((30, 50)) < rng.uniform(0.2, 0.8, (30, 1))
    found = mean_of(score.ravel(), **{shared: np.repeat(np.arange(30), 50)}).of()
    theirs = stats.ttest_1samp(score.mean(axis=1), 0).confidence_interval()
    assert (found.low, found.high) == pytest.approx(theirs, abs=2e-4)
    assert found.margin > 2 * mean_of(score.ravel()).of().margin


def test_an_item_counts_once_however_many_answers_it_has():
    assert mean_of([1, 1, 1, 0], item=[0, 0, 0, 1]).of().value == 0.5


def test_one_rater_leaves_the_whole_scale_open_and_like_answers_do_not_close_it():
    alone = mean_of([1, 0, 1, 1], rater=[0] * 4).of()
    assert (alone.value, alone.low, alone.high, alone.margin) == (0.75, 0, 1, math.inf)
    # The rule of three gives 3%.
    assert mean_of([0] * 100).of().high == pytest.approx(0.03, abs=0.003)


def test_a_sequential_interval_allows_for_one_more_rater_with_the_rare_answer():
    rater = np.repeat(np.arange(30), 10)
    rare, even = (np.arange(300) % every == 0 for every in (30, 2))
    widths = [
        [mean_of(s, rater=rater, sequential=on).of().margin for on in (False, True)] for s in (rare, even)
    ]
    assert widths[0][1] > 2 * widths[0][0] and widths[1][1] == pytest.approx(widths[1][0])


def test_a_difference_is_welchs_and_a_group_with_no_answer_has_no_figure():
    rng, first = np.random.default_rng(2), np.arange(3001) < 1000
    score = rng.random(3000) < np.where(first[:3000], 0.6, 0.4)
    mean, second = mean_of(score, cell=np.zeros(3001, dtype=int)), ~first
    theirs = stats.ttest_ind(1.0 * score[:1000], 1.0 * score[1000:], equal_var=False).confidence_interval()
    found = mean.difference(first, second)
    assert (found.low, found.high) == pytest.approx(theirs, abs=3e-4)
    unanswered = np.arange(3001) == 3000
    assert mean.of(unanswered) is None and mean.difference(first, unanswered) is None


def test_a_biased_model_narrows_the_interval_and_does_not_move_the_estimate():
    rng = np.random.default_rng(3)
    truth = rng.random(5000) < 0.4
    cell = cells_of((truth | (rng.random(5000) < 0.3)).astype(int), np.full(5000, math.nan))
    samples = [rng.choice(5000, 300, replace=False) for _ in range(200)]
    found = [mean_of(truth[item], item=item, cell=cell).of() for item in samples]
    assert np.mean([each.value for each in found]) == pytest.approx(truth.mean(), abs=0.004)
    assert 0.92 <= np.mean([each.low <= truth.mean() <= each.high for each in found]) <= 0.99
    # Only the 58% that are guessed yes are in doubt, and 69% of those are yes.
    assert found[0].margin == pytest.approx(1.97 * math.sqrt(0.58 * 0.69 * 0.31 / 300), rel=0.1)


def test_a_useless_model_with_many_classes_costs_almost_nothing():
    rng = np.random.default_rng(4)
    score, cell = rng.random(200) < 0.5, cells_of(rng.integers(20, size=200), rng.random(200))
    assert mean_of(score, cell=cell).of().margin < 1.02 * mean_of(score).of().margin


def test_cells_are_a_guess_and_a_third_of_its_confidences():
    guess = np.array([0, 0, 0, 0, 1, 1, 1, -1, -1])
    cell = cells_of(guess, np.array([0.1, 0.2, 0.3, math.nan, 9, 9, 9, 0.1, 0.9])).tolist()
    assert len(set(cell[:4])) == 4 and len(set(cell)) == 6
    assert cell[4] == cell[5] == cell[6] and cell[7] == cell[8]


def test_only_the_audit_stands_for_a_cell_whose_items_the_model_chose_among():
    cell = np.array([1, 1, 1, 1, 2, 2, 0, 0])
    audit, asked = (
        np.array(each, dtype=bool) for each in ([1, 0, 0, 0, 1, 0, 0, 0], [1, 1, 0, 0, 1, 1, 1, 0])
    )
    assert item_weights(cell, cell > 0, audit, asked, asked).tolist() == [4, 0, 0, 0, 1, 1, 2, 0]
