"""When a batch that is under way will finish, if its pay stays as it is.

Batches slow as they age: they sink down the listings and use up the workers who want them. So

    rate(t) = level × (1 + t/τ)^−γ,    t in hours on offer

with even odds beforehand that γ is 0, and otherwise γ uniform below 1 and τ log-uniform from 6 minutes to 100
hours. The takes so far weight each (γ, τ), counting a burst as one observation.
"""

import math

import numpy as np

from policies.arrays import Floats
from policies.fitting.rates import BATCH_SPREAD
from policies.fitting.records import LEVEL, Record
from policies.fitting.workers import burstiness, visits
from policies.simulation import Estimate

_DRAWS = 20_000
_GAMMAS = np.arange(0.05, 1, 0.1)
_TAUS = np.geomspace(0.1, 100, 10)


def hours_to_finish(record: Record, items: int, *, seed: int, ageing: bool = True) -> Estimate:
    """The median and the interval of the further hours on offer in which `items` more will be taken."""
    takes, spells = record.counted, sorted(record.counted_spells, key=lambda spell: spell.start)
    if items < 1 or not len(takes) or not spells:
        raise ValueError("a forecast needs work still to do, and some that was taken while on offer")
    ages = np.sum([np.clip(takes.at, each.start, each.end) - each.start for each in spells], axis=0)
    age, bursts = record.hours_on_offer, burstiness(visits(takes)[0])
    seen = takes.items.sum() / bursts

    gamma, tau = np.append(0.0, np.repeat(_GAMMAS, len(_TAUS))), np.append(1.0, np.tile(_TAUS, len(_GAMMAS)))
    prior = np.append(len(gamma) - 1.0, np.full(len(gamma) - 1, float(ageing)))
    # Given how many there were, the takes' ages are a sample from rate(t) / ∫rate.
    log_rates = -gamma * np.array([takes.items @ np.log1p(ages / each) for each in tau]) / bursts
    fits = np.where(prior > 0, log_rates - seen * np.log(_worth(age, gamma, tau)), -np.inf)
    weights = prior * np.exp(fits - fits.max())

    rng = np.random.default_rng(seed)
    drawn = rng.choice(len(gamma), _DRAWS, p=weights / weights.sum())
    gamma, tau = gamma[drawn], tau[drawn]
    so_far = _worth(age, gamma, tau)
    visits_an_hour = rng.gamma(seen, size=_DRAWS) / so_far * rng.lognormal(0, BATCH_SPREAD, _DRAWS)
    needed = so_far + rng.gamma(max(1.0, items / bursts), size=_DRAWS) / visits_an_hour
    log_age = np.log1p(needed * (1 - gamma) / tau) / (1 - gamma)
    hours = tau * np.expm1(np.minimum(log_age, math.log(1e12))) - age
    return Estimate(*map(float, np.quantile(hours, [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2])))


def _worth(age: float, gamma: Floats, tau: Floats) -> Floats:
    """∫rate / level up to `age`: what the time on offer was worth in hours of a new batch."""
    return np.asarray(tau * np.expm1((1 - gamma) * np.log1p(age / tau)) / (1 - gamma))
