"""The paper's monotone search (algorithm 2), made exact.

Conjecture 1 says that the best price never falls as the items left rise. If so, the prices found for two
states fence in every state between them, and bisecting on the states prices only a few offers for each.

The conjecture is false. It fails with a large α, where a policy that is far behind gives up; with bundles,
where the best offer depends on what is left over; and even with neither, since V need not be convex. So the
search here only proposes. Each offer that it passed over is either ruled out by the bound in
`policies.deadline.fft_step`, or priced.

`solve_deadline` does not use this. Its own screening is faster, and needs no guess about the policy's shape.
"""

from dataclasses import dataclass

import numpy as np

from policies.arrays import Floats, Ints
from policies.deadline.fft_step import convex_minorant, least_sold, offer_totals
from policies.deadline.induction import Optimum, backward_induction
from policies.deadline.transitions import Interval, Transitions
from policies.goals import Job, Penalty
from policies.limits import check_size

_ROUNDING = 1e-9


@dataclass(frozen=True)
class MonotoneSearch:
    """The exact optimum, and the number of states in which the conjecture proposed a worse offer."""

    optimum: Optimum
    corrections: int


def monotone_search(job: Job, penalty: Penalty) -> MonotoneSearch:
    """Algorithm 2 over the offers in order of take rate, with every proposal proved or corrected."""
    check_size(job)
    transitions = Transitions(job)
    step = _MonotoneStep(transitions)
    optimum = backward_induction(transitions, penalty, step=step)
    return MonotoneSearch(optimum, step.corrections)


class _MonotoneStep:
    def __init__(self, transitions: Transitions) -> None:
        self._cost, self._bundle = transitions.cost, transitions.bundle
        self._order = np.lexsort((self._cost, transitions.hit_rate * self._bundle)).tolist()
        self.corrections = 0

    def __call__(self, interval: Interval, later: Floats) -> tuple[Floats, Ints]:
        proposed, choice = self._propose(interval, later)
        value, left = proposed.copy(), np.arange(len(later))
        convex = convex_minorant(later)[0]
        for offer in self._order:
            bundle, mean = self._bundle[offer], interval.means[offer : offer + 1]
            floor = self._cost[offer] * least_sold(left / bundle, mean)
            floor += np.interp(left - bundle * mean, left, convex)
            doubts = np.flatnonzero(((floor < value) & (choice != offer))[1:]) + 1
            if len(doubts):
                span = slice(int(doubts[0]), int(doubts[-1]) + 1)
                totals = self._totals(interval, later, offer, span.start, span.stop)
                choice[span] = np.where(totals < value[span], offer, choice[span])
                value[span] = np.minimum(totals, value[span])
        self.corrections += int((value < proposed * (1 - _ROUNDING)).sum())
        return value, choice

    def _propose(self, interval: Interval, later: Floats) -> tuple[Floats, Ints]:
        value, choice = np.zeros(len(later)), np.zeros(len(later), dtype=np.int64)
        pending = [(1, len(later), self._order)]
        while pending:
            start, stop, offers = pending.pop()
            if start == stop:
                continue
            if len(offers) == 1:
                value[start:stop] = self._totals(interval, later, offers[0], start, stop)
                choice[start:stop] = offers[0]
                continue
            middle = (start + stop) // 2
            totals = [float(self._totals(interval, later, offer, middle, middle + 1)[0]) for offer in offers]
            best = totals.index(min(totals))
            value[middle], choice[middle] = totals[best], offers[best]
            pending += [(start, middle, offers[: best + 1]), (middle + 1, stop, offers[best:])]
        return value, choice

    def _totals(self, interval: Interval, later: Floats, offer: int, start: int, stop: int) -> Floats:
        cost, bundle = int(self._cost[offer]), int(self._bundle[offer])
        return offer_totals(interval.band(offer), cost, bundle, later, start, stop)
