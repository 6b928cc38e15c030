"""The parts of Prolific's replies that are used. One that lacks any is treated as no reply."""

from decimal import Decimal
from typing import Annotated, Any, Generic, TypeVar

from pydantic import AfterValidator, AliasChoices, AliasPath, AwareDatetime, BaseModel, Field, RootModel

from agent.campaign.marketplaces.prolific import Id
from agent.marketplaces.prolific.statuses import submission_status

Row = TypeVar("Row", bound=BaseModel)


class Page(BaseModel, Generic[Row]):
    results: list[Row]
    next: str | None = Field(default=None, validation_alias=AliasPath("_links", "next", "href"))


class Made(BaseModel):
    id: Id


class Project(BaseModel):
    title: str
    workspace: Id


class Named(BaseModel):
    """A workspace or a project, in a list."""

    id: Id
    title: str


class Balance(BaseModel):
    currency_code: str
    total_balance: int
    available_balance: int


class Cost(BaseModel):
    total_cost: float


class _Amount(BaseModel):
    amount: float


class _Breakdown(BaseModel):
    rewards: _Amount
    fees: _Amount
    tax: _Amount


class StudyCost(BaseModel):
    rewards: _Breakdown

    @property
    def cents(self) -> float:
        return self.rewards.rewards.amount + self.rewards.fees.amount + self.rewards.tax.amount


class WholeStudy(RootModel[dict[str, Any]]):
    pass


class KnownFilter(BaseModel):
    filter_id: str
    type: str | None = None
    data_type: str | None = None
    choices: dict[str, object] | None = None


class Prediction(BaseModel):
    precise_recruitment_time_hours: float = Field(gt=0, allow_inf_nan=False)
    lower_bound_hours: float | None = None
    upper_bound_hours: float | None = None
    limit_at: float | None = None
    """Prolific calls a prediction of more hours than this unstable."""


class HourlyRates(BaseModel):
    min_reward_per_hour: int = Field(gt=0)
    recommended_reward_per_hour: int = Field(gt=0)


class Recommendations(RootModel[list[HourlyRates]]):
    """The newest first."""


class StudyState(BaseModel):
    id: Id
    status: str
    total_available_places: int
    internal_name: str | None = None
    is_underpaying: bool | None = None


class Counts(RootModel[dict[str, int]]):
    pass


class SubmissionState(BaseModel):
    """A row of the list, or the whole submission. The two name some things differently."""

    id: Id
    participant: Id = Field(validation_alias=AliasChoices("participant", "participant_id"))
    status: Annotated[str, AfterValidator(submission_status)]
    started_at: AwareDatetime | None = None
    completed_at: AwareDatetime | None = None
    study_id: str | None = None
    parent_study_id: str | None = None
    """In a quota study, the study that was published. `study_id` is then one of its children."""
    code: str | None = Field(default=None, validation_alias=AliasChoices("entered_code", "study_code"))
    return_requested: str | None = None
    bonus_payments: list[Decimal] = []


class BulkBonus(BaseModel):
    id: Id
    amount: Decimal | None = None
