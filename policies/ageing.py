"""A batch slows as it ages: it sinks down the listings, and uses up the workers who want it.

rate(t) = rate(0) × (1 + t/τ)^−γ,    t in hours on offer
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from policies.arrays import Floats
from policies.market import Arrivals

AGEING_HOURS = 2.0
"""τ, where nothing else is known."""
# An aged series does not repeat, so it must outlast any campaign.
_SERIES_HOURS = 2 * 365 * 24


def effective_hours(hours: ArrayLike, exponent: ArrayLike, scale_hours: ArrayLike = AGEING_HOURS) -> Floats:
    """∫ rate / rate(0) up to `hours`: what that time is worth in hours of a new batch."""
    log_age = np.log1p(np.divide(hours, scale_hours))
    return np.asarray(
        np.multiply(scale_hours, log_age) * special.exprel((1 - np.asarray(exponent)) * log_age)
    )


def slowing(edges: Floats, exponent: ArrayLike) -> Floats:
    """The mean of rate / rate(0) between consecutive `edges`, along the last axis."""
    return np.asarray(np.diff(effective_hours(edges, exponent)) / np.diff(edges))


@lru_cache(maxsize=4)
def aged(arrivals: Arrivals, exponent: float, *, age: float = 0.0, ramp_hours: float = 0.0) -> Arrivals:
    """The arrivals of a new batch, as one that is `age` hours old at time 0 meets them from then on.

    With `ramp_hours`, word of a new batch spreads: a share e^(−t / ramp_hours) of workers have yet to hear.
    """
    if not (exponent or ramp_hours):
        return arrivals
    first, offset = math.floor(arrivals.start_hour), arrivals.start_hour % 1
    edges = np.maximum(np.arange(_SERIES_HOURS + 1) - offset, 0.0) + age
    rates = np.take(arrivals.per_hour, np.arange(first, first + _SERIES_HOURS), mode="wrap") * slowing(
        edges, exponent
    )
    if ramp_hours:
        rates *= 1 + ramp_hours * np.diff(np.exp(-edges / ramp_hours)) / np.diff(edges)
    return Arrivals(tuple(rates.tolist()), offset)
