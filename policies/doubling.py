"""Raise on timeout, a common rival: double the pay whenever the batch stalls."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from policies.arrays import Floats, Ints
from policies.baselines import faridani_price
from policies.forecasting import TrustsForecast
from policies.goals import Job
from policies.offers import Menu, bundles, pays
from policies.policy import Arrays, Sales

_TIMEOUTS_A_JOB = 12


@dataclass(frozen=True, eq=False)
class DoublingPolicy(TrustsForecast):
    """Moves along `offers` after each `timeout` intervals in which nothing is taken, and never back.

    Its belief is its place in `offers`, and the intervals since work was last taken.
    """

    KIND: ClassVar[str] = "doubling"

    menu: Menu
    offers: Ints
    timeout: int

    @classmethod
    def for_job(cls, job: Job) -> Self:
        """It opens at the price that would finish on average."""
        pay, bundle, opening = pays(job.menu), bundles(job.menu), faridani_price(job)
        offers = [opening.index if opening else int(job.market.take_rates(job.menu).argmax())]
        while (higher := np.flatnonzero((bundle == bundle[offers[0]]) & (pay > pay[offers[-1]]))).size:
            offers.append(int(higher[np.abs(pay[higher] - 2 * pay[offers[-1]]).argmin()]))
        return cls(job.menu, np.array(offers), max(1, job.steps // _TIMEOUTS_A_JOB))

    def prior(self, runs: int) -> Floats:
        return np.zeros((runs, 2))

    def learn(self, belief: Floats, sales: Sales) -> Floats:
        idle = np.where(sales.hits > 0, 0.0, belief[:, 1] + sales.exposure)
        stalled = idle > self.timeout - 0.5
        place = np.minimum(belief[:, 0] + stalled, len(self.offers) - 1)
        return np.column_stack([place, np.where(stalled, 0.0, idle)])

    def choose(self, step: int, left: Ints, belief: Floats) -> Ints:
        return self.offers.take(belief[:, 0].astype(np.int64))

    def to_arrays(self) -> Arrays:
        return {"offers": self.offers, "timeout": np.array(self.timeout)}

    @classmethod
    def from_arrays(cls, menu: Menu, arrays: Arrays) -> Self:
        return cls(menu, arrays["offers"], int(arrays["timeout"]))
