"""`[quality]`: how many answers an item needs."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from agent.campaign.fields import (
    Number,
    Section,
    Whole,
)


class Quality(Section):
    field: str = Field(min_length=1)
    certainty: Number = Field(default=0.95, gt=0.5, lt=1)
    max_answers: Whole = Field(default=10, ge=1, le=100)
    classes: tuple[str, ...] | None = Field(default=None, min_length=2, max_length=100)
    gold: str | None = None
    gold_share: Number = Field(default=0.1, gt=0, le=0.5)
    gold_uses: Whole = Field(default=20, ge=1, le=1000)
    min_gold_accuracy: Number = Field(default=0.7, ge=0, le=1)
    max_per_worker: Whole | None = Field(default=None, ge=1)
    guess: str | None = Field(default=None, min_length=1)
    guess_confidence: str | None = Field(default=None, min_length=1)
    calibrate: bool = True

    @property
    def empty_tasks(self) -> float:
        """The last items take a part-filled bundle for each answer. In rehearsals the gaps sum to this."""
        return 0.3 * self.max_answers

    @model_validator(mode="after")
    def _confidence_of_a_guess(self) -> Self:
        if self.guess_confidence and self.guess in (None, self.guess_confidence):
            raise ValueError(
                "guess_confidence goes with guess. Set guess to the column of the model's labels"
            )
        return self

    @field_validator("classes")
    @classmethod
    def _distinct(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names and len({name.strip().casefold() for name in names} - {""}) < len(names):
            raise ValueError("each needs a name of its own, whatever its case. Remove the repeat")
        return names
