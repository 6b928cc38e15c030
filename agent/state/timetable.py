"""Which pricing interval a time falls in."""

from dataclasses import dataclass
from datetime import datetime, timedelta


@dataclass(frozen=True)
class Timetable:
    """The planned intervals run to `pricing_ends`. More follow it, for work that is still out."""

    start: datetime
    interval: timedelta
    pricing_ends: datetime | None
    deadline: datetime | None

    @property
    def horizon(self) -> timedelta | None:
        return self.deadline - self.start if self.deadline else None

    def hours(self, time: datetime) -> float:
        return (time - self.start) / timedelta(hours=1)

    def _planned_steps(self, pricing_ends: datetime) -> int:
        return -((self.start - pricing_ends) // self.interval)

    def step_at(self, time: datetime) -> int:
        if self.pricing_ends and time >= self.pricing_ends:
            return self._planned_steps(self.pricing_ends) + (time - self.pricing_ends) // self.interval
        return max(0, (time - self.start) // self.interval)

    def start_of(self, step: int) -> datetime:
        if self.pricing_ends and step >= (planned := self._planned_steps(self.pricing_ends)):
            return self.pricing_ends + (step - planned) * self.interval
        return self.start + step * self.interval

    def next_edge(self, time: datetime) -> datetime:
        """When the next interval starts, or the deadline if that comes first."""
        edge = self.start_of(self.step_at(time) + 1)
        return min(edge, self.deadline) if self.deadline and time < self.deadline else edge

    def is_in_margin(self, time: datetime) -> bool:
        return self.pricing_ends is not None and time >= self.pricing_ends and not self.is_late(time)

    def is_late(self, time: datetime) -> bool:
        return self.deadline is not None and time >= self.deadline
