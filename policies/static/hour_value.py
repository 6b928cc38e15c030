"""Cost plus the worth of the time taken (section 6): minimise E cost + α × E hours.

Time and money already spent are sunk, so the state is only the items left. Each transition takes a time τ
and sells one HIT with probability q. Solving the paper's equation for Opt(n) gives

    Opt(n) = min over offers of  Opt(n − bundle) + cost + α τ / q

The paper has two forms, for an offer that sells r = p / bundle HITs an arrival:

    by arrival    τ = 1 / λ̄ and q = r, with λ̄ the mean arrival rate
    fixed rate    τ is a short tick and q = m e^(−m), with m = λ̄ r τ; the ticks that sell nothing, or
                  would sell several, leave the state alone

The second tends to the first as the tick shrinks. With one bundle size the minimum does not depend on n,
so the best plan is a single price.
"""

import math

import numpy as np

from policies.market import Market
from policies.offers import Menu
from policies.static.plan import Batch, StandingPlan


def plan_hour_value(
    items: int, menu: Menu, market: Market, cents_per_hour: float, *, tick_hours: float | None = None
) -> StandingPlan:
    """The best plan when finishing an hour sooner is worth `cents_per_hour`.

    It uses the form by arrival, or with `tick_hours` the fixed-rate form. Raises `Unreachable` if nobody
    takes any offer.
    """
    if not 0 <= cents_per_hour < math.inf:
        raise ValueError(f"the value of an hour must be finite and 0 or more, not {cents_per_hour}")
    batch = Batch(items, menu, market)
    hours = batch.wait / market.arrivals.mean_per_hour
    if tick_hours is not None:
        if not 0 < tick_hours <= hours.min():
            raise ValueError(
                f"the tick must be above 0 and at most {hours.min():.3g} hours, the time that the fastest "
                f"offer takes to sell one HIT, not {tick_hours}"
            )
        hours = hours * np.exp(tick_hours / hours)
    return batch.lightest_cover(batch.cost + cents_per_hour * hours, hours)
