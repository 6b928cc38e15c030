"""A starting curve for a requester with no history (section 5.1.2). It describes one marketplace in 2014.

The paper regresses the work that a batch gets done on its wage, for each type of task:

    log(seconds of work done an hour) = slope × dollars a second + bias

That work is also arrivals × p × seconds an item. While p is small, equation 3 is exp(c/s − b) / M, so

    s = 100 × seconds / slope,    b = log(arrivals × seconds / M) − bias

Only M e^b matters to the curve, so M is kept at the paper's 2,000.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from policies.market import LogitTake

ARRIVALS_2014 = 6000.0
"""Tasks done an hour over the whole marketplace in January 2014. The curves assume it."""

_M = 2000.0


@dataclass(frozen=True)
class WageResponse:
    """The regression's two coefficients."""

    slope: float
    bias: float

    def curve(self, seconds_per_item: float, arrivals_per_hour: float = ARRIVALS_2014) -> LogitTake:
        """Equation 3 for items that take this long, in a market of this size."""
        if not 0 < seconds_per_item < math.inf:
            raise ValueError(f"seconds_per_item must be above 0, not {seconds_per_item}")
        if self.slope <= 0:
            raise ValueError(f"a curve needs work to rise with the wage, and the slope is {self.slope:.3g}")
        b = math.log(arrivals_per_hour * seconds_per_item / _M) - self.bias
        return LogitTake(s=100 * seconds_per_item / self.slope, b=b, M=_M)


TASK_TYPES: Mapping[str, WageResponse] = MappingProxyType(
    {"categorization": WageResponse(748, 3.66), "data_collection": WageResponse(809, 6.28)}
)
"""The paper's table 2."""


def starting_curve(task_type: str, seconds_per_item: float) -> LogitTake:
    """The 2014 estimate for one of `TASK_TYPES`, to be used with `ARRIVALS_2014`."""
    if task_type not in TASK_TYPES:
        raise ValueError(f"the task type must be {' or '.join(map(repr, TASK_TYPES))}, not {task_type!r}")
    return TASK_TYPES[task_type].curve(seconds_per_item)


def regress_on_wage(
    cents_per_item: ArrayLike, seconds_per_item: ArrayLike, items_per_hour: ArrayLike
) -> WageResponse:
    """Least squares over past batches of one type, given each one's pay, work time and pace."""
    columns = np.array(
        np.broadcast_arrays(cents_per_item, seconds_per_item, items_per_hour), dtype=np.float64
    )
    cents, seconds, pace = columns.reshape(3, -1)
    if not (np.isfinite(columns).all() and (cents >= 0).all() and (seconds > 0).all() and (pace > 0).all()):
        raise ValueError("each batch needs pay of 0 or more, and a work time and a pace above 0")
    wage = cents / 100 / seconds
    if not len(wage) or np.ptp(wage) <= 1e-9 * wage.max():
        raise ValueError("the regression needs batches at two or more wages")
    slope, bias = np.polyfit(wage, np.log(pace * seconds), 1)
    return WageResponse(float(slope), float(bias))
