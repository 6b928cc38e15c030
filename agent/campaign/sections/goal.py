"""`[goal]`: a deadline, a budget or the value of an hour."""

from datetime import timedelta
from typing import Literal, Self

from pydantic import Field, model_validator

from agent.campaign.fields import (
    Cents,
    Deadline,
    Duration,
    Number,
    Period,
    Section,
)
from policies.goals import PriorityName


class Goal(Section):
    deadline: Deadline | None = None
    budget: Cents | None = None
    hour_value: Cents | None = None
    interval: Period = timedelta(minutes=20)
    priority: PriorityName | None = None
    confidence: Number | None = Field(default=None, gt=0, lt=1)
    max_unfinished: Number | None = Field(default=None, gt=0)
    penalty: Cents | None = None
    alpha: Number | None = Field(default=None, ge=0, le=1e9)
    margin: Duration | None = None
    if_missed: Literal["stop", "continue"] | None = None

    def _given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        goals = self._given("deadline", "budget", "hour_value")
        if len(goals) != 1:
            has = f", not {' and '.join(goals)}" if goals else ""
            raise ValueError(
                f"give one of deadline, budget or hour_value{has}. Spending is capped in [limits]"
            )
        odds = self._given("priority", "confidence", "max_unfinished", "penalty")
        if len(odds) > 1:
            raise ValueError(f"{' and '.join(odds)} each say how much the deadline matters. Keep one")
        if self.alpha is not None and self.penalty is None:
            raise ValueError("alpha is part of a penalty. Add penalty, or remove alpha")
        if self.deadline is None and (extra := odds + self._given("margin", "if_missed")):
            raise ValueError(f"{extra[0]} goes with a deadline, not with {goals[0]}. Remove it")
        return self
