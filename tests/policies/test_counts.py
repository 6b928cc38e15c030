import numpy as np
import pytest
from scipy import integrate, stats

from policies.counts import chance_short, count_grid, expected_unsold, unsold_table


def panjer(count, mean_hits, run):
    """P(X = k) for k below `count`, by Panjer's recursion."""
    sizes = np.arange(1, count)
    weights = sizes * stats.geom.pmf(sizes, 1 / run) * mean_hits / run
    pmf = [np.exp(-mean_hits / run)]
    for k in sizes:
        pmf.append(weights[:k] @ pmf[::-1] / k)
    return np.array(pmf)


def test_a_ladder_starts_with_every_count_and_ends_at_its_top():
    rungs = count_grid(100_000, 1.1)
    assert rungs[:12].tolist() == list(range(12))
    assert rungs[-1] == 100_000
    assert (np.diff(rungs) > 0).all()
    assert len(rungs) < 120


@pytest.mark.parametrize("run", [1, 1.5, 8])
@pytest.mark.parametrize(("supply", "mean"), [(1, 0.0), (1, 2.0), (7, 3.0), (40, 90.0), (600, 550.0)])
def test_the_exact_sums_match_panjers_recursion(supply, mean, run):
    pmf = panjer(supply, mean, run)
    assert chance_short(supply, mean, run) == pytest.approx(pmf.sum(), rel=1e-8)
    assert expected_unsold(supply, mean, run) == pytest.approx(pmf @ np.arange(supply, 0, -1), rel=1e-7)


def test_a_doubted_mean_is_averaged_over():
    mixed, _ = integrate.quad(lambda x: stats.gamma.pdf(x, 3, scale=10) * panjer(20, x, 4).sum(), 0, 400)
    assert chance_short(20, 30, 4, shape=3) == pytest.approx(mixed, rel=1e-6)


@pytest.mark.parametrize("run", [1, 3, 27])
def test_the_table_is_within_a_small_share_of_the_exact_sums(run):
    supply, means = count_grid(3000, 1.04), np.array([0, 0.1, 5, 300, 2500])
    exact = np.array([[expected_unsold(k, mean, run) for k in supply[1::9]] for mean in means])
    assert (np.abs(unsold_table(means, supply, run)[:, 1::9] - exact) <= 1e-9 + 0.003 * means[:, None]).all()
