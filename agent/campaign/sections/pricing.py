"""`[pricing]` and `[limits]`: what may be offered."""

from typing import Literal

from pydantic import Field

from agent.campaign.fields import (
    BundleLever,
    Cents,
    CentsLever,
    Number,
    Section,
    Whole,
)

PolicyName = Literal["adaptive", "paper", "fixed", "resolve", "doubling"]


class Levers(Section):
    reward: CentsLever
    bonus: CentsLever = (0,)
    bundle: BundleLever = (1,)


class Pricing(Section):
    hourly: CentsLever | None = None
    reward: CentsLever | None = None
    bonus: CentsLever = (0,)
    bundle: BundleLever = (1,)
    policy: PolicyName = "adaptive"
    may_fall: bool = False


class Limits(Section):
    max_spend: Cents
    min_hourly_wage: Cents
    max_reward_rise: Number = Field(default=0.5, ge=0, le=100)
    max_top_up: Number = Field(default=1.0, ge=0, le=100)
    max_skipped: Number = Field(default=0.2, ge=0, le=100)
    max_tasks_per_worker: Whole | None = Field(default=None, ge=1)
