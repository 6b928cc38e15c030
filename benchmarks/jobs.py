"""The jobs that the priorities are measured on, and true markets that differ from each job's forecast."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from benchmarks.paper_case import ARRIVALS_PER_HOUR, MENU, TAKE
from policies import Arrivals, ElasticTake, Job, Market, MeasuredTake, Offer, lower_bound_cents
from policies.ageing import aged, slowing
from policies.offers import Menu, bundles, costs, pays

MarketMaker = Callable[[Job, np.random.Generator], Market]


def rewards(low: int, high: int, step: int = 1, *, fee: float = 0.0, bundle: int = 1) -> Menu:
    return tuple(Offer(cents, 0, bundle, round(cents * fee)) for cents in range(low, high + 1, step))


def paced(items_an_hour: float, at_cents: float, items_per_visit: float = 1, ageing: float = 0.0) -> Market:
    """A forecast as a campaign file words it, with the default elasticity."""
    arrivals = aged(Arrivals((1000.0,)), ageing)
    return Market(arrivals, ElasticTake(at_cents, items_an_hour / 1000, 0.6), items_per_visit)


JOBS = {
    "The demo": Job(200, rewards(25, 100, fee=0.2), paced(8, 30, 4), 24, 1 / 3, 120),
    "A survey of 60": Job(60, rewards(150, 450, 10), paced(0.25, 150), 336, 6),
    "The paper's size": Job(200, MENU, Market(Arrivals((ARRIVALS_PER_HOUR,)), TAKE, 8), 24, 1 / 3),
    "5,000 items": Job(5000, rewards(2, 30), paced(100, 4, 12), 72, 1),
}
# No constant was chosen with these in view.
OTHER_JOBS = {
    "30 items in 4 hours": Job(30, rewards(10, 80, 2, fee=0.2), paced(12, 15, 3), 4, 1 / 6, 45),
    "300 participants in a week": Job(300, rewards(200, 500, 10, fee=0.33), paced(12, 200, 1, 0.5), 168, 2),
    "Tasks of 20 items": Job(2000, rewards(100, 400, 10, fee=0.33, bundle=20), paced(45, 6), 48, 1),
    "50,000 items in 5 days": Job(50_000, rewards(3, 40, fee=0.2), paced(400, 6, 20), 120, 1),
}


def _anchor(job: Job) -> tuple[float, float]:
    """The pay an item at which the forecast would just finish, and the forecast's take rate there."""
    cost = costs(job.menu) / bundles(job.menu)
    index = int(np.abs(cost - lower_bound_cents(job) / job.items).argmin())
    return float(pays(job.menu)[index]), job.market.take.rate(job.menu[index])


def _hourly(job: Job) -> tuple[np.ndarray, np.ndarray]:
    edges = np.arange(math.ceil(job.hours) + 1.0)
    return edges, np.diff(job.market.arrivals.until(edges))


def measured_market(job: Job, rng: np.random.Generator) -> Market:
    """An elasticity of 0.15 to 2.5, a pace up to 1.8 times either way, and even odds of slowing with age."""
    elasticity = math.exp(rng.uniform(math.log(0.15), math.log(2.5)))
    pace = 1.8 ** rng.uniform(-1, 1)
    edges, forecast = _hourly(job)
    by_hour = forecast * slowing(edges, 0.7 * rng.integers(2))
    arrivals = Arrivals(tuple(pace * by_hour * forecast.sum() / by_hour.sum()))
    return replace(job.market, arrivals=arrivals, take=ElasticTake(*_anchor(job), elasticity))


def unforeseen_market(job: Job, rng: np.random.Generator) -> Market:
    """Unlike the policy's prior: the response to pay levels off, hours are noisy, decay is exponential."""
    elasticity, ceiling = math.exp(rng.uniform(math.log(0.1), math.log(3))), math.exp(rng.uniform(1, 4))
    cents, share = _anchor(job)
    gain = (pays(job.menu) / cents) ** elasticity
    rates = share * gain * (1 + 1 / ceiling) / (1 + gain / ceiling)
    take = {(offer.reward_cents, 0, offer.bundle): rate for offer, rate in zip(job.menu, rates, strict=True)}
    edges, forecast = _hourly(job)
    half_life = job.hours * rng.choice([1 / 3, 1, math.inf])
    by_hour = forecast * 0.5 ** (edges[:-1] / half_life) * rng.lognormal(0, 0.3, len(forecast))
    arrivals = math.exp(rng.uniform(-0.7, 0.7)) * by_hour * forecast.sum() / by_hour.sum()
    run = job.market.items_per_visit
    run = max(1.0, run * 2 ** rng.uniform(-2, 1)) if run > 1 else 1.0
    return Market(Arrivals(tuple(arrivals)), MeasuredTake(take), run)


def markets_for(job: Job, make: MarketMaker, count: int, seed: int) -> tuple[Market, ...]:
    rng = np.random.default_rng(seed)
    return tuple(make(job, rng) for _ in range(count))
