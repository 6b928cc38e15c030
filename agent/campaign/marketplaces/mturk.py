"""`[marketplace]` for MTurk."""

from typing import ClassVar, Literal

from pydantic import field_validator

from agent.campaign.marketplaces.base import MarketplaceSettings, is_url

HOSTS = {
    "live": "https://mturk-requester.us-east-1.amazonaws.com",
    "sandbox": "https://mturk-requester-sandbox.us-east-1.amazonaws.com",
}


class MTurkSettings(MarketplaceSettings):
    HOSTS: ClassVar[dict[str, str]] = HOSTS
    SURVEYS = "assignments"

    kind: Literal["mturk"] = "mturk"
    currency: Literal["USD"] = "USD"
    fees: Literal["none"] | None = None
    notifications: str | None = None

    @field_validator("notifications")
    @classmethod
    def _queue(cls, value: str | None) -> str | None:
        if value is not None and not is_url(value):
            raise ValueError(
                'write a queue\'s URL, like "https://sqs.us-east-1.amazonaws.com/123456789012/mturk"'
            )
        return value

    @property
    def spends_real_money(self) -> bool:
        return super().spends_real_money and self.url.rstrip("/") != HOSTS["sandbox"]
