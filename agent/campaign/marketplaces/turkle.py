"""`[marketplace]` for Turkle."""

from datetime import timedelta
from typing import Literal

from agent.campaign.fields import Period
from agent.campaign.marketplaces.base import MarketplaceSettings


class TurkleSettings(MarketplaceSettings):
    UNIT = "task"

    kind: Literal["turkle"] = "turkle"
    fees: Literal["none"] | None = None
    groups: tuple[str, ...] = ()
    """Only their members are offered the work. With none, every user is."""
    expire_every: Period = timedelta(hours=1)
    """How often the server runs `expire_assignments`, which alone ends a claim."""
