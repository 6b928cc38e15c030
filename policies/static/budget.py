"""The quickest way to finish within a budget (section 4).

Changing prices along the way gains nothing (theorem 3), so the problem is to choose h_a HITs of each offer:

    minimise  Σ h_a × bundle_a / p_a        the arrivals that the batch takes, E[W]
    so that   Σ h_a × bundle_a ≥ N,   Σ h_a × cost_a ≤ B,   each h_a a whole number

Costs have fees in. `exact_plan` solves this as it stands, and `hull_plan` rounds its linear relaxation.
"""

from collections import Counter

import numpy as np

from policies.arrays import Ints
from policies.goals import TooLarge, Unreachable
from policies.hull import lower_hull
from policies.market import Market
from policies.offers import Menu
from policies.static.plan import Batch, StandingPlan, Tier

__all__ = ["StandingPlan", "Tier", "exact_plan", "hull_plan", "plan_budget"]

MAX_EXACT_STATES = 30_000_000
MAX_EXACT_WORK = 10_000_000_000
_QUICK_STATES = 5_000_000
_QUICK_WORK = 300_000_000
# Starting one array operation takes as long as this many additions.
_CALL_WORK = 3_000


def plan_budget(
    items: int, menu: Menu, market: Market, budget_cents: int, *, exact: bool | None = None
) -> StandingPlan:
    """The exact plan, or the hull's. By default, the exact one where it takes well under a second.

    Raises `Unreachable` if the budget cannot buy the batch.
    """
    if exact is None:
        states, work = _size(Batch(items, menu, market), budget_cents)
        exact = states <= _QUICK_STATES and work <= _QUICK_WORK
    return (exact_plan if exact else hull_plan)(items, menu, market, budget_cents)


def hull_plan(items: int, menu: Menu, market: Market, budget_cents: int) -> StandingPlan:
    """Algorithm 3: mix the two offers on either side of B / N on the hull of (cost an item, 1 / p).

    With single items it takes at most 1/p₁ − 1/p₂ more arrivals than the exact plan (theorem 8). With
    bundles a part-filled HIT can put that mix out of reach, so single offers and the cheapest plan compete.
    """
    batch = Batch(items, menu, market)
    cheapest = _cheapest(batch, budget_cents)
    price, slowness = batch.cost / batch.bundle, batch.wait / batch.bundle
    corners = lower_hull(price, slowness)
    corners = corners[: slowness[corners].argmin() + 1]
    above = int(np.searchsorted(price[corners], budget_cents / items, side="right"))
    low, high = int(corners[max(0, above - 1)]), int(corners[min(above, len(corners) - 1)])
    plans = _mix(batch, low, high, budget_cents)
    if batch.bundle.max() > 1:
        hits = -(-items // batch.bundle)
        alone = int(np.where(hits * batch.cost <= budget_cents, hits * batch.wait, np.inf).argmin())
        plans += [batch.plan({alone: int(hits[alone])}), cheapest]
    affordable = (plan for plan in plans if plan.cost_cents <= budget_cents)
    return min(affordable, key=lambda plan: plan.expected_arrivals)


def _mix(batch: Batch, low: int, high: int, budget_cents: int) -> list[StandingPlan]:
    """The quickest affordable plan of these two offers, if there is one."""
    dear = np.arange(-(-batch.items // batch.bundle[high]) + 1)
    cheap = np.maximum(0, -((dear * batch.bundle[high] - batch.items) // batch.bundle[low]))
    fits = np.flatnonzero(dear * batch.cost[high] + cheap * batch.cost[low] <= budget_cents)
    if not len(fits):
        return []
    best = fits[(dear[fits] * batch.wait[high] + cheap[fits] * batch.wait[low]).argmin()]
    return [batch.plan(Counter({high: int(dear[best])}) + Counter({low: int(cheap[best])}))]


def exact_plan(items: int, menu: Menu, market: Market, budget_cents: int) -> StandingPlan:
    """Theorem 6: W(n, m) = min over offers of W(n − bundle, m − cost) + bundle / p, in time N × B × offers.

    Raises `TooLarge` past `MAX_EXACT_STATES` or `MAX_EXACT_WORK`.
    """
    batch = Batch(items, menu, market)
    _cheapest(batch, budget_cents)
    quickest = batch.lightest_cover(batch.wait, batch.cost.astype(np.float64))
    if quickest.cost_cents <= budget_cents:
        return quickest
    states, work = _size(batch, budget_cents)
    if states > MAX_EXACT_STATES or work > MAX_EXACT_WORK:
        raise TooLarge(
            f"an exact plan for {items:,} items and {budget_cents:,} cents is past the limit of "
            f"{MAX_EXACT_STATES:,} items × cents or {MAX_EXACT_WORK:,} × offers: use the hull plan"
        )
    useful = _useful(batch, budget_cents)
    cost, bundle, wait = batch.cost[useful], batch.bundle[useful], batch.wait[useful]
    moves = list(zip(cost.tolist(), bundle.tolist(), wait.tolist(), strict=True))
    least = np.full((items + 1, budget_cents + 1), np.inf)
    least[0] = 0.0
    for count in range(1, items + 1):
        for cents, size, arrivals in moves:
            row = least[count, cents:]
            np.minimum(row, least[max(0, count - size), : len(row)] + arrivals, out=row)

    hits: Counter[int] = Counter()
    # Of equally quick plans, the first in this row is the cheapest.
    left, money = items, int(np.argmax(least[items] <= least[items, -1] * (1 + 1e-12)))
    while left > 0:
        rest = least[np.maximum(0, left - bundle), np.maximum(0, money - cost)]
        pick = np.where(cost <= money, rest + wait, np.inf).argmin()
        hits[int(useful[pick])] += 1
        left, money = left - int(bundle[pick]), money - int(cost[pick])
    return batch.plan(hits)


def _useful(batch: Batch, budget_cents: int) -> Ints:
    """The affordable offers that are quicker than every cheaper one of their bundle."""
    quickest: dict[int, float] = {}
    useful = []
    for index in np.lexsort((batch.wait, batch.cost)).tolist():
        bundle = int(batch.bundle[index])
        if batch.cost[index] <= budget_cents and batch.wait[index] < quickest.get(bundle, np.inf):
            quickest[bundle] = batch.wait[index]
            useful.append(index)
    return np.array(useful, dtype=np.int64)


def _size(batch: Batch, budget_cents: int) -> tuple[int, int]:
    """The exact recurrence's states and additions."""
    offers = len(_useful(batch, budget_cents))
    return batch.items * budget_cents, batch.items * (budget_cents + _CALL_WORK) * offers


def _cheapest(batch: Batch, budget_cents: int) -> StandingPlan:
    plan = batch.lightest_cover(batch.cost.astype(np.float64), batch.wait)
    if plan.cost_cents > budget_cents:
        raise Unreachable(
            f"{batch.items:,} items cost at least {plan.cost_cents:,} cents, "
            f"and the budget is {budget_cents:,}"
        )
    return plan
