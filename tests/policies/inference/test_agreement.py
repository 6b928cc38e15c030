import numpy as np
import pytest

from policies.inference.agreement import alpha, first_pairs
from policies.quality import Votes


def test_alpha_is_that_of_krippendorffs_worked_example():
    # Four observers and twelve units, from "Computing Krippendorff's Alpha-Reliability" (2011).
    coded = ["123321412...", "1233224125.3", ".3332342251.", "12332441251."]
    rows = [
        (item, worker, int(value) - 1)
        for worker, values in enumerate(coded)
        for item, value in enumerate(values)
        if value != "."
    ]
    assert alpha(Votes.of(12, rows)) == pytest.approx(0.743, abs=5e-4)
    assert alpha(Votes.of(12, rows), np.arange(1.0, 6)) == pytest.approx(0.849, abs=5e-4)


@pytest.mark.parametrize("rows", [[], [(0, 0, 1), (1, 0, 0)], [(0, 0, 1), (0, 1, 1)]])
def test_there_is_no_alpha_without_pairs_that_could_differ(rows):
    assert alpha(Votes.of(2, rows)) is None


def test_first_pairs_undo_buying_more_answers_for_doubtful_items():
    rng, items = np.random.default_rng(0), 20_000
    answers = (rng.random((items, 1)) < 0.1) ^ (rng.random((items, 5)) < 0.08)
    item, turn = np.divmod(np.arange(5 * items), 5)
    everything = Votes(items, item, turn, answers.ravel().astype(int))
    # A first "no" settles three items in four, and a dispute buys all five answers.
    count = np.where(answers[:, 0] | (np.arange(items) % 4 == 0), 2, 1)
    count[(count == 2) & (answers[:, 0] != answers[:, 1])] = 5
    bought = everything[np.flatnonzero(turn < count[item])]
    pairs, weight = first_pairs(bought, np.ones(items), np.zeros(items, dtype=int))
    assert weight.sum() == pytest.approx(items)
    assert alpha(pairs, weight=weight) == pytest.approx(alpha(everything), abs=0.025)
    assert abs(alpha(bought) - alpha(everything)) > 0.05
