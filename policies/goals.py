"""A deadline problem, the ways to say how much the deadline matters, and how a policy fares."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from policies.arrays import Floats
from policies.market import Market
from policies.offers import Menu

Progress = Callable[[float], None]
"""Told the share of a long computation that is done, from 0 to 1."""


def part_of(progress: Progress | None, start: float, end: float) -> Progress | None:
    """For one step of a computation, which takes its progress from `start` to `end`."""
    return None if progress is None else lambda done: progress(start + (end - start) * done)


@dataclass(frozen=True)
class Job:
    """`items` to get done within `hours`, with one offer from `menu` in each interval.

    The last interval is shorter when `interval_hours` does not divide `hours`.
    With `seconds_per_item`, simulated runs take time: they cross intervals, and a price cut ends them.
    """

    items: int
    menu: Menu
    market: Market
    hours: float
    interval_hours: float
    seconds_per_item: float = 0.0

    def __post_init__(self) -> None:
        if self.items < 1 or not self.menu:
            raise ValueError("a job needs at least one item and one offer")
        if not (0 < self.hours < math.inf and 0 < self.interval_hours < math.inf):
            raise ValueError("hours and interval_hours must be above 0")
        if not 0 <= self.seconds_per_item < math.inf:
            raise ValueError("seconds_per_item must be finite and 0 or more")

    @property
    def steps(self) -> int:
        # The allowance stops rounding error from adding an empty interval.
        return max(1, math.ceil(self.hours / self.interval_hours - 1e-9))

    @cached_property
    def edges(self) -> Floats:
        """The hour at which each interval starts, then the deadline."""
        return np.append(np.arange(self.steps) * self.interval_hours, self.hours)

    @cached_property
    def expected_hits(self) -> Floats:
        """Mean HITs done, [interval, offer]."""
        return self.market.expected_hits(self.menu, self.edges)


@dataclass(frozen=True)
class Penalty:
    """Section 3.3: ending with n > 0 items left costs (n + alpha) × `cents`."""

    cents: float
    alpha: float = 0.0

    def __post_init__(self) -> None:
        if not (0 <= self.cents < math.inf and 0 <= self.alpha < math.inf):
            raise ValueError(f"a penalty and its alpha must be finite and 0 or more, not {self}")


@dataclass(frozen=True)
class MaxUnfinished:
    """At most this many items left at the deadline, in expectation."""

    items: float

    def __post_init__(self) -> None:
        if not self.items > 0:
            raise ValueError(f"the bound on unfinished items must be above 0, not {self.items}")


@dataclass(frozen=True)
class Confidence:
    """Everything done by the deadline with at least this probability."""

    level: float

    def __post_init__(self) -> None:
        if not 0 < self.level < 1:
            raise ValueError(f"a confidence must lie between 0 and 1, not {self.level}")


PriorityName = Literal["cost", "balanced", "deadline"]
BILLS_IF_LATE: dict[PriorityName, int] = {"cost": 3, "balanced": 10, "deadline": 40}


@dataclass(frozen=True)
class Priority:
    """What the deadline is worth: being late counts as 3, 10 or 40 times the bill.

    The bill is `lower_bound_cents`, the least that the job could cost if its forecast were right. Where the
    job is only part of a campaign, `bill_cents` gives the bill of the whole.
    """

    name: PriorityName
    bill_cents: float | None = None

    def __post_init__(self) -> None:
        if self.name not in BILLS_IF_LATE:
            raise ValueError(f'a priority must be "cost", "balanced" or "deadline", not {self.name!r}')
        if self.bill_cents is not None and not 0 < self.bill_cents < math.inf:
            raise ValueError(f"bill_cents must be finite and above 0, not {self.bill_cents}")


DeadlineGoal = Priority | Penalty | MaxUnfinished | Confidence


@dataclass(frozen=True)
class Outlook:
    """How a policy fares by the deadline. The cost has fees in and any penalty out."""

    expected_cost_cents: float
    expected_unfinished: float
    on_time_probability: float


class Unreachable(ValueError):
    """No policy on this menu meets the goal. `best` is how the fastest one fares, where that is known."""

    def __init__(self, message: str, best: Outlook | None = None) -> None:
        super().__init__(message)
        self.best = best


class TooLarge(ValueError):
    """The problem is past a stated limit. The message names the limit and what to reduce."""
