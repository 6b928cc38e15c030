"""When a batch that is under way will finish, if its pay stays as it is.

Batches slow as they age: they sink down the listings and use up the workers who want them. So

    rate(t) = level × (1 + t/τ)^−γ,    t in hours on offer

with even odds beforehand that γ is 0, and otherwise γ uniform below 1 and τ log-uniform from 6 minutes to 100
hours. The takes so far weight each (γ, τ), counting a burst as one observation.

Real batches end later still, since their last places go slowest. So the time left is stretched by a
log-normal factor, fitted to how far that model was out on real batches. It is largest for quick ones.
"""

import math
from dataclasses import dataclass

import numpy as np

from policies.ageing import effective_hours
from policies.fitting.rates import BATCH_SPREAD
from policies.fitting.records import LEVEL, Record
from policies.fitting.workers import burstiness, visits
from policies.simulation import Estimate

_DRAWS = 20_000
_GAMMAS = np.arange(0.05, 1, 0.1)
_TAUS = np.geomspace(0.1, 100, 10)


@dataclass(frozen=True)
class Stretch:
    """log(real hours left / the model's median m) has mean `centre + slope × log m`, and this `spread`."""

    centre: float = 0.0
    slope: float = 0.0
    spread: float = 0.0


REAL_BATCHES = Stretch(1.82, -0.33, 1.18)
"""From thirteen public batches, by `benchmarks/fit_forecasts.py`."""


def hours_to_finish(
    record: Record, items: int, *, seed: int, ageing: bool = True, stretch: Stretch = REAL_BATCHES
) -> Estimate:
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
    fits = np.where(prior > 0, log_rates - seen * np.log(effective_hours(age, gamma, tau)), -np.inf)
    weights = prior * np.exp(fits - fits.max())

    rng = np.random.default_rng(seed)
    drawn = rng.choice(len(gamma), _DRAWS, p=weights / weights.sum())
    gamma, tau = gamma[drawn], tau[drawn]
    so_far = effective_hours(age, gamma, tau)
    visits_an_hour = rng.gamma(seen, size=_DRAWS) / so_far * rng.lognormal(0, BATCH_SPREAD, _DRAWS)
    needed = so_far + rng.gamma(max(1.0, items / bursts), size=_DRAWS) / visits_an_hour
    log_age = np.log1p(needed * (1 - gamma) / tau) / (1 - gamma)
    hours = tau * np.expm1(np.minimum(log_age, math.log(1e12))) - age
    # The spread on real batches includes the model's own, so only the rest of it is added.
    added = math.sqrt(max(0.0, stretch.spread**2 - np.log(hours).var()))
    hours *= rng.lognormal(
        max(0.0, stretch.centre + stretch.slope * math.log(np.median(hours))), added, _DRAWS
    )
    return Estimate(*map(float, np.quantile(hours, [0.5, (1 - LEVEL) / 2, (1 + LEVEL) / 2])))
