"""`[pricing]` and `[limits]`: what may be offered."""

from typing import Literal

from agent.campaign.fields import (
    BundleLever,
    Cents,
    CentsLever,
    Section,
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


class Limits(Section):
    max_spend: Cents
    min_hourly_wage: Cents
