"""The policy: the offer whose regret, weighted by the belief, is least."""

import math
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from policies.adaptive.belief import Learner, Parts
from policies.adaptive.odds import believed_markets, best_odds
from policies.adaptive.prior import Doubt, Learnt
from policies.adaptive.shortlist import Shortlist, fastest_offer
from policies.adaptive.tables import Induction, Lateness, Tables
from policies.arrays import Floats, Ints
from policies.goals import Job, Outlook, Penalty
from policies.offers import Menu, costs
from policies.policy import Arrays, Policy, Sales
from policies.sampled_markets import Markets, outcomes_in, runs_in
from policies.simulation import Runs

# This many runs at a time stay within the processor's cache.
_CHUNK = 512
_PROBE_SHARE = 1 / 3
_NUMBERS = ("tolerated", "change_cents", "cut_items", "probe_steps")


@dataclass(frozen=True, eq=False)
class AdaptivePolicy:
    """Made by `solve_adaptive`.

    When even the fastest offer is expected to leave more than `tolerated` items, it is the one chosen.
    The policy keeps its last offer unless another gains more than `change_cents`, and for a cut, `cut_items`
    at the last offer's cost on top. Policies stored by version 0.2 may also have `probe_steps`: first
    intervals in which they offer less, to find out what pay does.
    """

    KIND: ClassVar[str] = "adaptive"

    menu: Menu
    learner: Learner
    shortlist: Shortlist
    tables: Tables
    tolerated: float
    change_cents: float = 0.0
    cut_items: float = 0.0
    probe_steps: float = 0.0

    @cached_property
    def _cost(self) -> Ints:
        return costs(self.menu)

    @cached_property
    def _to_come(self) -> Floats:
        return np.cumsum(self.learner.arrivals[-2::-1])[::-1]

    @cached_property
    def fastest(self) -> int:
        """The menu index of the offer that gets most items done."""
        return fastest_offer(self._cost / self.learner.bundle, self.learner.take)

    @cached_property
    def _probes(self) -> Ints:
        """For each offer, a lower one of its bundle. One near the top stays: there is no time to lose."""
        pay, bundle, probes = self.learner.pay, self.learner.bundle, np.arange(len(self.menu))
        for size in np.unique(bundle[self.shortlist.offers]):
            hull = self.shortlist.offers[bundle[self.shortlist.offers] == size]
            lower = hull[pay[hull] <= pay.max() / 2]
            probes[lower] = hull[np.abs(pay[hull] - _PROBE_SHARE * pay[lower, None]).argmin(axis=1)]
        return probes

    @cached_property
    def _belief_size(self) -> int:
        return int(self.prior(1).shape[1])

    def prior(self, runs: int) -> Floats:
        return self.learner.prior(runs)

    def learn(self, belief: Floats, sales: Sales) -> Floats:
        # A belief that an earlier release stored is one number shorter.
        learnt = np.empty((len(belief), self._belief_size), order="F")
        for start in range(0, len(belief), _CHUNK):
            at = slice(start, start + _CHUNK)
            part = Sales(sales.step, sales.offer[at], sales.hits[at], sales.exposure[at], sales.sold_out[at])
            learnt[at] = self.learner.learn(belief[at], part)
        return learnt

    def choose(self, step: int, left: Ints, belief: Floats) -> Ints:
        step, parts, learner = min(step, len(self._to_come) - 1), Parts.of(belief), self.learner
        # A part-filled HIT is as hard to sell as a full one.
        unit = self.tables.levels[1]
        regret = self.tables.regret(step, np.maximum(-(-left // unit), 1) * unit, parts, self._to_come)
        chosen = self.shortlist.best(regret, self._cost, learner.bundle)
        if step < self.probe_steps:
            return np.asarray(self._probes[chosen])
        if self.change_cents or self.cut_items:
            chosen = self._unless_too_little_gain(chosen, parts.last_offer.astype(np.int64), regret)
        top_rate = (parts.weight * parts.mean * learner.rates[:, [self.fastest]]).sum(axis=0)
        return np.where(left - top_rate * self._to_come[step] > self.tolerated, self.fastest, chosen)

    def _unless_too_little_gain(self, chosen: Ints, last: Ints, regret: Floats) -> Ints:
        learner = self.learner
        gain = self.shortlist.regret_of(last, regret, self._cost, learner.bundle) - regret.min(axis=1)
        is_cut = learner.pay[chosen] < learner.pay[last]
        needed = self.change_cents + is_cut * self.cut_items * self._cost[last] / learner.bundle[last]
        return np.where((last >= 0) & (gain < needed), last, chosen)

    @property
    def doubts_curve(self) -> bool:
        return not self.learner.doubt.trusts_shape

    def markets(self, job: Job, belief: Floats, runs: int) -> Markets:
        return believed_markets(job, self.learner, belief, runs, seed=0)

    def outlook(
        self, job: Job, *, step: int, left: int, belief: Floats, runs: int, cap_cents: int | None = None
    ) -> Outlook:
        markets = self.markets(job, belief, runs)
        ends = outcomes_in(markets, job, self, 0, step=step, left=left, belief=belief, cap_cents=cap_cents)
        return ends.outlook()

    def try_out(
        self, job: Job, buyer: Policy, *, runs: int, cap_cents: int | None, left: Ints | None = None
    ) -> Runs:
        return runs_in(self.markets(job, self.prior(1), runs), job, buyer, 0, cap_cents=cap_cents, left=left)

    def best_odds(self, job: Job, *, step: int, left: int, belief: Floats) -> float:
        return best_odds(job, self.learner, step=step, left=left, belief=belief)

    def summary(self, belief: Floats, step: int) -> Learnt:
        """What one run's belief says of the market at `step`."""
        return self.learner.summary(belief, step)

    def carry_over(self, belief: Floats) -> Doubt:
        """The prior for a later campaign with the same forecast."""
        return self.learner.carry_over(belief)

    def with_penalty(self, job: Job, penalty: Penalty) -> Self:
        induction = Induction(job.items, self.learner, self.shortlist.columns, self._cost)
        return replace(self, tables=induction.solve(Lateness.of(penalty)), tolerated=math.inf)

    def to_arrays(self) -> Arrays:
        arrays = {f"doubt.{name}": np.array(value) for name, value in asdict(self.learner.doubt).items()}
        for group, part in ("learner", self.learner), ("shortlist", self.shortlist), ("tables", self.tables):
            names = (field.name for field in fields(part) if field.name != "doubt")
            arrays |= {f"{group}.{name}": np.asarray(getattr(part, name)) for name in names}
        return arrays | {name: np.array(getattr(self, name)) for name in _NUMBERS}

    @classmethod
    def from_arrays(cls, menu: Menu, arrays: Arrays) -> Self:
        def group(name: str) -> dict[str, Any]:
            found = {key.partition(".")[2]: arrays[key] for key in arrays if key.startswith(f"{name}.")}
            return {key: array if array.ndim else array.item() for key, array in found.items()}

        learner = Learner(replace(Doubt.narrow(), **group("doubt")), **group("learner"))
        if len(learner.take) != len(menu):
            raise ValueError(f"the policy was made for {len(learner.take)} offers, not {len(menu)}")
        shortlist, tables = Shortlist(**group("shortlist")), Tables(**group("tables"))
        return cls(menu, learner, shortlist, tables, *(float(arrays.get(name, 0.0)) for name in _NUMBERS))
