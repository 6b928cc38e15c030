"""`[marketplace]` for Turkle."""

from typing import Literal

from agent.campaign.place import MarketplaceSettings


class TurkleSettings(MarketplaceSettings):
    kind: Literal["turkle"] = "turkle"
    fees: Literal["none"] | None = None
