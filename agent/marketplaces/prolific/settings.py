"""`[marketplace]` for Prolific."""

from datetime import timedelta
from typing import ClassVar, Literal

from pydantic import Field

from agent.campaign.fields import Duration, Whole
from agent.campaign.place import MarketplaceSettings


class ProlificSettings(MarketplaceSettings):
    HOSTS: ClassVar[dict[str, str]] = {"live": "https://api.prolific.com"}

    kind: Literal["prolific"] = "prolific"
    fees: Literal["corporate", "academic", "none"] = "corporate"
    ladder: Whole = Field(default=5, ge=1, le=20)
    shortest_interval: Duration = timedelta(hours=1)
