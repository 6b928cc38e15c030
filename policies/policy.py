"""What the control loop and the simulator ask of any policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import NDArray

from policies.arrays import Bools, Floats, Ints
from policies.offers import Menu, bundles, costs

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Sales:
    """What one interval showed. Each array has an entry for each run.

    `offer` indexes the menu. `exposure` is the share of the interval for which work was on offer: less
    than 1 after a pause, an outage or a gap in supply. With `sold_out`, demand was at least `hits`.
    """

    step: int
    offer: Ints
    hits: Ints
    exposure: Floats
    sold_out: Bools


class Policy(Protocol):
    """A precomputed rule for choosing offers.

    Every method takes many runs at once, so the loop (one run) and the simulator (thousands) ask the
    same object. A belief is [run, k] numbers that sum up what the market has shown; k may be 0.
    """

    KIND: ClassVar[str]

    @property
    def menu(self) -> Menu: ...

    def prior(self, runs: int) -> Floats:
        """The belief before anything has been seen."""

    def learn(self, belief: Floats, sales: Sales) -> Floats:
        """The belief after one more interval."""

    def choose(self, step: int, left: Ints, belief: Floats) -> Ints:
        """Menu indexes for interval `step` with `left` items untaken. Later steps repeat the last one."""

    def to_arrays(self) -> Arrays:
        """All but the menu, as plain numeric arrays for storing."""

    @classmethod
    def from_arrays(cls, menu: Menu, arrays: Arrays) -> Self: ...


class DoesNotLearn:
    """The belief methods of a policy that trusts its forecast."""

    def prior(self, runs: int) -> Floats:
        return np.zeros((runs, 0))

    def learn(self, belief: Floats, sales: Sales) -> Floats:
        return belief


def within_cap(menu: Menu, take_rates: Floats, wanted: Ints, left: Ints, cents_left: Ints) -> Ints:
    """Each wanted offer if all that is left could be bought at it, or else the nearest that could.

    Spending the cap on a few dear HITs would strand the rest, so this steps down to the fastest offer
    that is affordable throughout and no faster than the one wanted; failing that, to the cheapest.
    """
    cost, bundle = costs(menu), bundles(menu)
    chosen = wanted.copy()
    short = np.flatnonzero(-(-left // bundle[wanted]) * cost[wanted] > cents_left)
    if short.size:
        bills = -(-left[short, None] // bundle) * cost
        fits = (bills <= cents_left[short, None]) & (take_rates <= take_rates[wanted[short], None])
        fastest = np.where(fits, take_rates, -1.0).argmax(axis=1)
        chosen[short] = np.where(fits.any(axis=1), fastest, bills.argmin(axis=1))
    return chosen
