"""How much work to keep on the market."""

import math

from scipy import special

_SHORTAGE_ODDS = 1e-4


def hits_to_post(mean_hits: float, hits_per_visit: float = 1.0) -> int:
    """Enough HITs that demand with this mean passes them once in 10,000 times.

    Geometric runs with mean m make the variance (2m − 1) times the mean. A negative binomial with those
    two moments has the slightly heavier tail, so it errs towards more supply.
    """
    if mean_hits <= 0:
        return 1
    spread = 2 * hits_per_visit - 1
    if spread < 1.001:
        return max(1, math.ceil(special.pdtrik(1 - _SHORTAGE_ODDS, mean_hits)))
    return max(1, math.ceil(special.nbdtrik(1 - _SHORTAGE_ODDS, mean_hits / (spread - 1), 1 / spread)))
