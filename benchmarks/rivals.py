"""The solvers that ours is timed against. Each takes single items, and gives the least cost plus penalty."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.stats import poisson

from policies.goals import Job
from policies.offers import costs
from policies.poisson import TAIL


def algorithm_2(job: Job, penalty_cents: float) -> float:
    """The paper's pseudocode, line for line, in plain Python."""
    prices = [offer.cost_cents for offer in job.menu]

    def price_state(n: int, means: list[float], later: list[float], low: int, high: int) -> tuple[float, int]:
        best, choice = math.inf, low
        for offer in range(low, high + 1):
            price, mean = prices[offer], means[offer]
            log_mean, cost, chance = math.log(mean), 0.0, 0.0
            for sold in range(n + 1):
                p = math.exp(sold * log_mean - mean - math.lgamma(sold + 1))
                cost += p * (sold * price + later[n - sold])
                chance += p
            cost += (1 - chance) * n * price
            if cost < best:
                best, choice = cost, offer
        return best, choice

    values = [n * penalty_cents for n in range(job.items + 1)]
    for means in job.expected_hits[::-1].tolist():
        later, pending = values.copy(), [(0, job.items, 0, len(prices) - 1)]
        while pending:
            left, right, low, high = pending.pop()
            if left <= right:
                middle = (left + right) // 2
                values[middle], choice = price_state(middle, means, later, low, high)
                pending += [(left, middle - 1, low, choice), (middle + 1, right, choice, high)]
    return values[-1]


def quantecon_solver(job: Job, penalty_cents: float, *, truncated: bool = False) -> Callable[[], float]:
    """Build QuantEcon's model of a job with flat arrivals, and return the call that solves it.

    With `truncated` the model is sparse, without the probabilities that are below our own cut-off.
    """
    # Imported here so that the other measurements' peak memory does not include numba.
    from quantecon.markov import DiscreteDP, backward_induction

    states, offers = np.arange(job.items + 1), len(job.menu)
    pmf = poisson.pmf(states, job.expected_hits[0][:, None])
    moves, rewards = np.zeros((len(states), offers, len(states))), np.zeros((len(states), offers))
    for n in states:
        moves[n, :, n:0:-1] = pmf[:, :n]
        moves[n, :, 0] = np.maximum(0, 1 - pmf[:, :n].sum(axis=1))
        rewards[n] = -costs(job.menu) * (moves[n] @ (n - states))
    # Subnormal numbers would slow its products for no fault of its own.
    moves[moves < (TAIL if truncated else 1e-100)] = 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "infinite horizon")
        if truncated:
            pairs = np.repeat(states, offers), np.tile(np.arange(offers), len(states))
            model = DiscreteDP(rewards.ravel(), sparse.csr_matrix(moves.reshape(-1, len(states))), 1, *pairs)
        else:
            model = DiscreteDP(rewards, moves, 1)
    return lambda: -float(backward_induction(model, job.steps, -penalty_cents * states)[0][0, -1])
