"""`[rehearsal]`: how simulated people answer. A live campaign ignores the section."""

from typing import Self

from pydantic import Field, model_validator

from agent.campaign.fields import Number, Section


class Rehearsal(Section):
    answers_from: str | None = Field(default=None, min_length=1)
    labels: str | None = Field(default=None, min_length=1)
    error_rate: Number = Field(default=0.1, ge=0, lt=1)
    field: str | None = Field(default=None, min_length=1)

    @model_validator(mode="after")
    def _names_a_column(self) -> Self:
        if self.labels and not self.answers_from:
            raise ValueError(f'name the column of {self.labels} to answer from: answers_from = "truth"')
        return self
