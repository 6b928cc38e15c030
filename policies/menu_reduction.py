"""A short menu, for a marketplace where each different offer is costly to set up."""

import numpy as np

from policies.goals import Job
from policies.offers import Menu, bundles, costs

# Multiples of the pace that just finishes, in order of use. A policy spends most of its time near 1, and
# needs the faster ones to catch up.
_PACES = (
    1.0,
    1.4,
    2.5,
    0.6,
    1.18,
    5.0,
    0.85,
    1.8,
    0.3,
    10.0,
    3.5,
    1.08,
    0.1,
    20.0,
    1.28,
    0.45,
    2.1,
    7.0,
    0.72,
)


def reduce_menu(job: Job, rungs: int) -> Menu:
    """At most `rungs` of the job's offers, slowest first.

    The fastest is always one, so a goal that the whole menu can reach stays within reach.
    """
    if len(job.menu) <= rungs:
        return job.menu
    paces = job.expected_hits.sum(axis=0) * bundles(job.menu) / job.items
    price = costs(job.menu) / bundles(job.menu)

    def cheapest_at(pace: float) -> int:
        return int(np.where(paces >= min(pace, paces.max()), price, np.inf).argmin())

    # Where even the cheapest offer is more than enough, the rungs climb from it.
    base = max(1.0, float(paces[price.argmin()]))
    chosen = dict.fromkeys([cheapest_at(np.inf), *(cheapest_at(base * pace * (1 - 1e-9)) for pace in _PACES)])
    return tuple(job.menu[n] for n in sorted(list(chosen)[:rungs], key=lambda n: (paces[n], price[n])))
