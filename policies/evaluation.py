"""How a policy fares, exactly, when HITs are completed as a Poisson process.

The distribution of items left starts as a point at N and is pushed through each interval in turn:

    f_{t+1}(m) = Σ_n f_t(n) × P(n − b S = m),    with the offer that the policy chooses at (t, n)

The job need not be the one that the policy was made for, which is how a wrong forecast is tested.
"""

import numpy as np

from policies.arrays import Floats, Ints
from policies.counts import chance_short, expected_unsold
from policies.deadline.transitions import Interval, Transitions
from policies.goals import Confidence, Job, MaxUnfinished, Outlook
from policies.limits import check_size
from policies.offers import bundles, costs
from policies.poisson import at_least, expected_sold, fewer_than
from policies.policy import Policy

# States this unlikely are dropped, as truncated counts are.
NEGLIGIBLE = 1e-19
# Past this many (state, count) pairs it is quicker to convolve one offer at a time.
SCATTER_PAIRS = 60_000


def evaluate(job: Job, policy: Policy) -> Outlook:
    """The outlook of any policy that does not learn. It must have been made for the job's menu."""
    check_size(job)
    if policy.menu != job.menu:
        raise ValueError("the policy and the job have different menus")
    if policy.prior(1).size:
        raise ValueError("a policy that learns has no exact outlook: simulate it")
    return push_forward(Transitions(job), policy)


def push_forward(transitions: Transitions, policy: Policy) -> Outlook:
    """`evaluate`, with kernels that are already built."""
    job = transitions.job
    left, mass, cents = np.array([job.items]), np.ones(1), 0.0
    for step in range(job.steps):
        interval, offers = transitions[step], policy.choose(step, left, policy.prior(len(left)))
        width = min(int(interval.last[offers].max()) + 1, int(left[-1]))
        if transitions.dense and width * len(left) <= SCATTER_PAIRS:
            after, paid = _scatter(transitions, interval, left, mass, offers, width)
        else:
            after, paid = _convolve(transitions, interval, left, mass, offers)
        cents += paid
        after[0] = 0.0
        left = (after > NEGLIGIBLE).nonzero()[0]
        mass = after[left]
        if not len(left):
            break
    return Outlook(cents, float(mass @ left), max(0.0, 1 - float(mass.sum())))


def _scatter(
    transitions: Transitions, interval: Interval, left: Ints, mass: Floats, offers: Ints, width: int
) -> tuple[Floats, float]:
    supply = np.minimum(-(-left // transitions.bundle[offers]), interval.pmf.shape[1])
    paid = float(mass @ (transitions.cost[offers] * interval.sold[offers, supply]))
    flows, falls = interval.pmf[offers, :width], transitions.items_in[offers, :width]
    flows *= mass[:, None]
    # Counted down from the most items left, so that no index is negative.
    most = int(left[-1])
    falls += (most - left)[:, None]
    after = np.bincount(falls.ravel(), flows.ravel(), minlength=most + 1)[most::-1]
    return np.asarray(after, dtype=np.float64), paid


def _convolve(
    transitions: Transitions, interval: Interval, left: Ints, mass: Floats, offers: Ints
) -> tuple[Floats, float]:
    after, paid = np.zeros(left[-1] + 1), 0.0
    for offer in np.unique(offers).tolist():
        chosen = offers == offer
        states, weights = left[chosen], mass[chosen]
        band, bundle = interval.band(offer), int(transitions.bundle[offer])
        paid += float(transitions.cost[offer] * (weights @ band.sold(-(-states // bundle))))
        top = int(states[-1]) - band.first * bundle
        if top <= 0:
            continue
        # Counted down from the most items left, so that a sale moves mass to a higher index.
        source = np.zeros(states[-1] - states[0] + 1)
        source[states[-1] - states] = weights
        pmf = band.pmf[: -(-top // bundle)]
        for phase in range(min(bundle, len(source), top)):
            target = after[top - phase : 0 : -bundle]
            spread = np.convolve(source[phase::bundle], pmf)[: len(target)]
            target[: len(spread)] += spread
    return after, paid


def fixed_outlooks(job: Job) -> list[Outlook]:
    """The outlook of holding each offer throughout, in closed form, as one Poisson count decides it."""
    means = job.market.expected_hits(job.menu, [0.0, job.hours])[0]
    bundle = bundles(job.menu)
    supply = -(-job.items // bundle)
    cents = costs(job.menu) * expected_sold(supply, means)
    unfinished = job.items * fewer_than(supply, means) - bundle * means * fewer_than(supply - 1, means)
    columns = np.column_stack([cents, np.maximum(0.0, unfinished), at_least(supply, means)])
    return [Outlook(*row) for row in columns.tolist()]


def fastest_index(outlooks: list[Outlook]) -> int:
    """Which is likeliest to be on time; of equals, which leaves least."""
    ranks = [(-outlook.on_time_probability, outlook.expected_unfinished) for outlook in outlooks]
    return ranks.index(min(ranks))


def fastest_outlook(job: Job) -> Outlook:
    """The outlook of holding the fastest offer throughout. Takes no longer for a large job.

    With one bundle size no policy does better. With several, switching between them can do a little
    better, so a goal that this meets can be met, and one that it narrowly misses might be.
    """
    outlooks = fixed_outlooks(job)
    return outlooks[fastest_index(outlooks)]


def shortfall(outlook: Outlook, goal: MaxUnfinished | Confidence) -> float:
    """What the goal limits, as a multiple of what it allows. The goal is met at 1 or less."""
    if isinstance(goal, MaxUnfinished):
        return outlook.expected_unfinished / goal.items
    return (1 - outlook.on_time_probability) / (1 - goal.level)


def flat_out(job: Job) -> dict[int, Outlook]:
    """The exact outlook of holding each bundle's fastest offer, if the forecast and its bursts are right.

    The keys are menu indexes, from the smallest bundle to the largest.
    """
    means, runs = job.market.expected_hits(job.menu, [0, job.hours])[0], job.market.hits_per_visit(job.menu)
    outlooks = {}
    for index in fastest_of_each_bundle(job).tolist():
        offer, demand = job.menu[index], (float(means[index]), float(runs[index]))
        supply = -(-job.items // offer.bundle)
        unsold, short = expected_unsold(supply, *demand), min(1.0, chance_short(supply, *demand))
        unfinished = max(0.0, offer.bundle * unsold - (supply * offer.bundle - job.items) * short)
        outlooks[index] = Outlook(offer.cost_cents * (supply - unsold), unfinished, 1 - short)
    return outlooks


def fastest_of_each_bundle(job: Job) -> Ints:
    bundle = bundles(job.menu)
    order = np.lexsort((costs(job.menu), -job.market.take_rates(job.menu)))
    return order[np.unique(bundle[order], return_index=True)[1]]
