"""`[marketplace]` for Prolific."""

import re
from datetime import timedelta
from typing import Annotated, ClassVar, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from agent.campaign.fields import Duration, Number, Section, Whole
from agent.campaign.marketplaces.base import MarketplaceSettings, is_url

ID = re.compile(r"[A-Za-z0-9]{1,64}")
STUDY_LABELS = (
    "survey",
    "writing_task",
    "annotation",
    "decision_making_task",
    "interview",
    "other",
    *(f"ai_{use}" for use in ("annotation", "evaluation", "reasoning", "fact_checking", "safety", "other")),
    *(f"ai_data_creation_{medium}" for medium in ("text", "audio", "video", "images")),
)


def _id(value: str) -> str:
    if not ID.fullmatch(value):
        raise ValueError(
            f"{value!r} is not an id. Copy the 24 letters and digits from its address on Prolific"
        )
    return value


Id = Annotated[str, AfterValidator(_id)]


class Condition(Section):
    id: str = Field(min_length=1)
    one_of: tuple[str, ...] | None = Field(default=None, min_length=1)
    at_least: Whole | Number | str | None = None
    at_most: Whole | Number | str | None = None
    weightings: dict[str, Whole | Number] | None = None

    @model_validator(mode="after")
    def _valid(self) -> Self:
        self._check()
        return self

    def _check(self) -> None:
        if (self.one_of is None) == (self.at_least is None and self.at_most is None):
            raise ValueError('give either one_of = ["0", "1"], or a range with at_least, at_most or both')
        if self.weightings and set(self.weightings) != set(self.one_of or ()):
            raise ValueError('give a weighting for each value in one_of: weightings = { "0" = 1, "1" = 1 }')


class Filter(Condition):
    """A condition, or several that "and" or "or" joins."""

    filters: tuple[Condition, ...] | None = Field(default=None, min_length=1)

    def _check(self) -> None:
        joins = self.id in ("and", "or")
        if not (joins or self.filters):
            super()._check()
        elif not joins or self.model_dump(exclude_none=True).keys() != {"id", "filters"}:
            raise ValueError('a group is written { id = "or", filters = [...] }, or with "and"')


class ProlificSettings(MarketplaceSettings):
    HOSTS: ClassVar[dict[str, str]] = {"live": "https://api.prolific.com"}
    SURVEYS = "places"
    HAS_AUDIENCES = True
    SERVES_PAGES = True
    UNIT = "study"

    kind: Literal["prolific"] = "prolific"
    fees: Literal["corporate", "academic", "none"] = "corporate"
    vat_percent: Whole = Field(default=0, ge=0, le=100)
    ladder: Whole = Field(default=3, ge=1, le=20)
    pilot: Whole = Field(default=5, ge=0, le=1000)
    returned_work: Literal["discard", "keep"] | None = None
    shortest_interval: Duration = timedelta(hours=1)
    project: Id | None = None
    listen: str = "127.0.0.1:8770"
    public_url: str | None = None
    tunnel: Literal["ngrok"] | None = None
    check_address: bool = True
    max_open_places: Whole | None = Field(default=None, ge=1)
    filters: tuple[Filter, ...] = ()
    blocklist_group: Id | None = None
    device_compatibility: tuple[Literal["desktop", "tablet", "mobile"], ...] | None = None
    peripheral_requirements: tuple[Literal["audio", "camera", "download", "microphone"], ...] | None = None
    content_warnings: tuple[Literal["sensitive", "explicit"], ...] | None = None
    content_warning_details: str | None = None
    study_labels: tuple[str, ...] | None = None
    credential_pool_id: str | None = None
    naivety_distribution_rate: Number | None = Field(default=None, ge=0, le=1)
    max_concurrent_submissions: Whole | None = Field(default=None, ge=1)
    max_submissions_per_participant: Whole | None = Field(default=None, ge=1)

    @field_validator(
        "device_compatibility", "peripheral_requirements", "content_warnings", "study_labels", mode="before"
    )
    @classmethod
    def _one_or_several(cls, value: object) -> object:
        return [value] if isinstance(value, str) else value

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, value: str) -> str:
        found = re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9.-]*:([0-9]{1,5})", value)
        if not (found and 0 < int(found[1]) < 65536):
            raise ValueError(f'{value!r} will not do. Write a host and a port, like "127.0.0.1:8770"')
        return value

    @field_validator("public_url")
    @classmethod
    def _url(cls, value: str | None) -> str | None:
        if value is not None and not is_url(value):
            raise ValueError('write the address that participants open, like "https://tasks.example.org"')
        return value and value.rstrip("/")

    @field_validator("filters")
    @classmethod
    def _each_once(cls, filters: tuple[Filter, ...]) -> tuple[Filter, ...]:
        ids = [each.id for each in filters if not each.filters]
        if "participant_group_blocklist" in ids:
            raise ValueError("every study has a group blocklist already. Name your group in blocklist_group")
        if repeated := next((each for each in ids if ids.count(each) > 1), None):
            raise ValueError(f"{repeated!r} is listed twice. Merge the two")
        return filters

    @property
    def task_url(self) -> str:
        """Where participants reach the task server, unless a tunnel gives another address."""
        return self.public_url or f"http://{self.listen}"

    @property
    def has_quotas(self) -> bool:
        return any(each.weightings for group in self.filters for each in group.filters or [group])

    @property
    def content_warning(self) -> str | None:
        """The one warning that a study can carry. "explicit" is the stronger."""
        warnings = self.content_warnings or ()
        return next((each for each in ("explicit", "sensitive") if each in warnings), None)

    @property
    def study_label(self) -> str | None:
        """The one label that a study can carry: the first that Prolific knows."""
        return next((each for each in self.study_labels or () if each in STUDY_LABELS), None)

    def keeps_returned_work(self, *, by_default: bool) -> bool:
        return self.returned_work == "keep" if self.returned_work else by_default
