"""How the pace answers to pay, and how it falls as a batch ages.

    log rate = level + e × log(pay / usual pay) − γ × log(1 + age / τ) + batch effect + day effect

Each of e and γ is shrunk a little towards 0, which matters only where the data say nothing.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from policies.adaptive.prior import Doubt
from policies.ageing import AGEING_HOURS
from policies.arrays import Floats
from policies.fitting.cells import Cells
from policies.fitting.rates import BATCH_SPREAD, DAY_SPREAD, VAGUE, column, days_of, indicators
from policies.fitting.records import LEVEL
from policies.fitting.regression import Group, regress
from policies.simulation import Estimate

_SPREAD = 3.0
_FEWEST_CELLS = 4


@dataclass(frozen=True)
class Response:
    """Either estimate is None where history cannot show it."""

    elasticity: Estimate | None
    ageing: Estimate | None
    pace: float
    """Items for each unit of exposure at the usual pay; of a new batch, if the ageing is clear."""


def if_clear(estimate: Estimate | None) -> float | None:
    """Its value, if it is surely above 0."""
    return estimate.value if estimate and estimate.low > 0 else None


def fit_response(cells: Cells, usual_pay: float) -> Response:
    # Unknown pay, and pay of 0, have no logarithm, and are left at the usual level.
    log_pay = np.log(np.where(cells.pay > 0, cells.pay, usual_pay or 1.0) / (usual_pay or 1.0))
    log_age, days = np.log1p(_ages(cells) / AGEING_HOURS), days_of(cells)
    groups = {
        "level": Group(column(np.ones(len(log_age))), VAGUE, fixed=True),
        "batch": Group(indicators(cells.batch), BATCH_SPREAD),
        "day": Group(indicators(days), DAY_SPREAD),
    }
    if np.ptp(log_pay) > 1e-9:
        groups["elasticity"] = Group(column(log_pay), _SPREAD, fixed=True)
    if np.bincount(cells.batch).max() >= _FEWEST_CELLS:
        groups["ageing"] = Group(column(-log_age), _SPREAD, fixed=True)
    crude = cells.items.sum() / cells.exposure.sum()
    fit = regress(cells, cells.exposure * crude, groups)
    t = float(special.stdtrit(int(days.max()) + 4, (1 + LEVEL) / 2))

    def estimate(name: str) -> Estimate | None:
        if name not in groups:
            return None
        place = fit.places[name].start
        value, margin = float(fit.effects[place]), t * math.sqrt(fit.covariance[place, place])
        return Estimate(value, value - margin, value + margin)

    elasticity, ageing = estimate("elasticity"), estimate("ageing")
    log_worth = (if_clear(elasticity) or Doubt.elasticity) * log_pay - (if_clear(ageing) or 0) * log_age
    worth = cells.exposure * np.exp(log_worth)
    return Response(elasticity, ageing, float(cells.items.sum() / worth.sum()))


def _ages(cells: Cells) -> Floats:
    """Each batch's hours on offer by the middle of each of its cells, which are in order of time."""
    ages = np.empty(len(cells.hours))
    for batch in np.unique(cells.batch):
        hours = cells.hours[cells.batch == batch]
        ages[cells.batch == batch] = np.cumsum(hours) - hours / 2
    return ages
