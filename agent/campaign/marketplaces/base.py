"""The keys of `[marketplace]` that every marketplace has. Each adds its own in a subclass."""

import re
from typing import ClassVar, Literal

from pydantic import Field, field_validator

from agent.campaign.fields import Number, Period, Section
from agent.net.addresses import is_loopback


def is_url(value: str) -> bool:
    url = re.fullmatch(r"https?://([A-Za-z0-9][A-Za-z0-9.-]*|\[::1\])(?::([0-9]{1,5}))?(/[\w./-]*)?", value)
    return url is not None and int(url[2] or 0) < 65536


class MarketplaceSettings(Section):
    HOSTS: ClassVar[dict[str, str]] = {}
    """Endpoints that have a name, apart from "local"."""
    SURVEYS: ClassVar[Literal["places", "assignments"] | None] = None
    """How a survey keeps to one turn a person: by a study's places, or as assignments of one HIT."""
    SERVES_PAGES: ClassVar[bool] = False
    """Whether workers come to our own task server, which can also send and take files."""
    UNIT: ClassVar[Literal["HIT", "study", "task"]] = "HIT"
    """Its word for what a worker takes on."""
    HAS_AUDIENCES: ClassVar[bool] = False
    """Whether a market that the file does not describe is a general audience."""

    endpoint: str = "local"
    currency: Literal["USD", "GBP"] = "USD"
    poll: Period | None = None
    calls_per_second: Number | None = Field(default=None, ge=0.1)
    rehearse_careless: Number | None = Field(default=None, ge=0, le=1)

    @field_validator("endpoint")
    @classmethod
    def _address(cls, value: str) -> str:
        if "@" in value:
            raise ValueError("a URL must not hold a password. Credentials come from the environment")
        names = ["local", *cls.HOSTS]
        if value not in names and not is_url(value):
            quoted = ", ".join(f'"{name}"' for name in names)
            raise ValueError(f"{value!r} will not do. Write {quoted} or an http(s) URL")
        return value

    @property
    def url(self) -> str:
        return self.HOSTS.get(self.endpoint, self.endpoint)

    @property
    def is_built_in(self) -> bool:
        return self.endpoint == "local"

    @property
    def spends_real_money(self) -> bool:
        """Any address off this machine might."""
        return not (self.is_built_in or is_loopback(self.url))

    def keeps_returned_work(self, *, by_default: bool) -> bool:
        """Whether answers still count once their worker has taken the submission back."""
        return by_default
