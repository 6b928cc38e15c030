"""How far the market may be from its forecast, before a run and during one."""

import math
from dataclasses import dataclass, replace
from typing import Self

_WIDEST = 3.0


@dataclass(frozen=True)
class Doubt:
    """The prior. A centre is a multiple of the forecast, and a spread is the standard deviation of its log.

    - `scale`: how busy the market is, at an offer whose forecast take rate is `scale_take_rate`. With 0,
      that is the offer that the job is expected to need.
    - `slope`: how strongly the market answers to price. For equation 3 it is near the forecast's s over the
      true s.
    - `run`: items a visit.
    - `drift`: the standard deviation of the change in the log of the scale over one hour.
    - `change_per_hour`: the rate at which the slope and the run length may change altogether.
    - `curve_weight`: the chance that the forecast's curve has the right shape. Otherwise the market has a
      constant `elasticity`: so many per cent more work for 1% more pay. At 1, `slope` says how far the
      curve may tilt. Below 1, the elasticities take that part, and the curve has only the central slope.
    - `ageing_weight`: the chance that the batch slows as it ages, beyond what the forecast says.
    """

    scale: float = 1.0
    scale_spread: float = 0.7
    slope: float = 1.0
    slope_spread: float = 0.3
    run: float = 1.0
    run_spread: float = 0.8
    drift: float = 0.06
    change_per_hour: float = 0.002
    scale_take_rate: float = 0.0
    curve_weight: float = 0.15
    elasticity: float = 0.6
    elasticity_spread: float = 1.0
    ageing_weight: float = 0.6

    def __post_init__(self) -> None:
        if not all(0 < centre < math.inf for centre in (self.scale, self.slope, self.run, self.elasticity)):
            raise ValueError(f"scale, slope, run and elasticity must be finite and above 0, not {self}")
        spreads = self.scale_spread, self.slope_spread, self.run_spread, self.elasticity_spread, self.drift
        if not all(0 <= spread <= _WIDEST for spread in spreads):
            raise ValueError(f"the spreads and the drift must lie between 0 and {_WIDEST:g}, not {self}")
        if not all(0 <= rate < math.inf for rate in (self.change_per_hour, self.scale_take_rate)):
            raise ValueError(f"change_per_hour and scale_take_rate must be finite and 0 or more, not {self}")
        if not (0 <= self.curve_weight <= 1 and 0 <= self.ageing_weight <= 1):
            raise ValueError(f"curve_weight and ageing_weight must lie between 0 and 1, not {self}")

    @property
    def trusts_shape(self) -> bool:
        """Whether the market is known but for its scale, its slope and its runs."""
        return self.curve_weight == 1 and self.ageing_weight == 0

    @classmethod
    def narrow(cls) -> Self:
        """For a forecast whose curve has the right shape, and a batch that does not age."""
        return cls(curve_weight=1.0, ageing_weight=0.0)

    @classmethod
    def wide(cls) -> Self:
        """For a forecast that is only a guess: it may well be ten times out."""
        return cls(scale_spread=1.5, slope_spread=0.4, run_spread=1.0)

    @classmethod
    def none(cls) -> Self:
        """For a forecast that is known to be right."""
        exact = cls(scale_spread=0.0, slope_spread=0.0, run_spread=0.0, drift=0.0, change_per_hour=0.0)
        return replace(exact, curve_weight=1.0, ageing_weight=0.0)


@dataclass(frozen=True)
class Learnt:
    """What the sales have shown.

    `scale` is the market's pace as a multiple of the forecast, at about the prices lately offered. It lies
    between `scale_low` and `scale_high` with probability 0.9. `slope` is as in `Doubt`.
    """

    scale: float
    scale_low: float
    scale_high: float
    slope: float
    items_per_visit: float
    elasticity: float | None = None
    """None where the prior trusts the curve's shape."""
