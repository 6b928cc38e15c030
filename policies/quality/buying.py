"""Monte Carlo runs of a pricing policy that is told only an estimate of the answers left."""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from policies.arrays import Floats, Ints
from policies.goals import Job
from policies.offers import Menu, Offer
from policies.policy import Arrays, Policy, Sales
from policies.simulation import Runs, Truth, simulate
from policies.static.simulation import finishing_hours

_SPARE = 1.1
"""Once the crowd is known, the count to price for is about this many times the answers left."""


@dataclass(frozen=True, eq=False)
class _Told:
    """A policy that is handed `told[n]` when n answers are really left, or `first` in the first interval."""

    KIND: ClassVar[str] = "told"

    policy: Policy
    told: Ints
    first: int | None = None

    @property
    def menu(self) -> Menu:
        return self.policy.menu

    def prior(self, runs: int) -> Floats:
        return self.policy.prior(runs)

    def learn(self, belief: Floats, sales: Sales) -> Floats:
        return self.policy.learn(belief, sales)

    def choose(self, step: int, left: Ints, belief: Floats) -> Ints:
        told = np.full_like(left, self.first) if self.first and step == 0 else self.told[left]
        return self.policy.choose(step, told, belief)

    def to_arrays(self) -> Arrays:
        raise TypeError("it lasts for one simulation, and is never stored")

    @classmethod
    def from_arrays(cls, menu: Menu, arrays: Arrays) -> Self:
        raise TypeError("it lasts for one simulation, and is never stored")


def learning_the_need(policy: Policy, first: int, most: int) -> Policy:
    """Prices for `first` answers until an interval has shown the real need, which is at most `most`."""
    return _Told(policy, np.ceil(_SPARE * np.arange(most + 1)).astype(np.int64), first)


def buy(
    job: Job | None, policy: Policy, told: Ints, truth: Truth, *, runs: int, seed: int, cap_cents: int
) -> Runs:
    """`told[n]` is the count to price for when n answers are really left, up to the batch's whole need.

    With no `job` there is no deadline, and buying goes on until the need is met or the cap is spent.
    """
    left = len(told) - 1
    if job:
        return simulate(job, _Told(policy, told), truth, runs=runs, seed=seed, cap_cents=cap_cents, left=left)
    wanted = policy.choose(0, told, policy.prior(len(told))).tolist()
    sold: dict[Offer, int] = {}
    spent = 0
    while left > 0 and spent + (offer := policy.menu[wanted[left]]).cost_cents <= cap_cents:
        sold[offer] = sold.get(offer, 0) + 1
        spent, left = spent + offer.cost_cents, max(0, left - offer.bundle)
    hours = finishing_hours(list(sold.items()), truth, runs=runs, seed=seed)
    never = np.isinf(hours)
    unfinished = np.where(never, len(told) - 1, left)
    return Runs(np.where(never, 0, spent), unfinished, np.where(unfinished, math.nan, hours))
