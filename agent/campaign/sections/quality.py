"""`[quality]`: how many answers an item needs."""

from pydantic import Field

from agent.campaign.fields import Number, Whole
from agent.campaign.sections.guessing import Guessing


class Quality(Guessing):
    field: str = Field(min_length=1)
    certainty: Number = Field(default=0.95, gt=0.5, lt=1)
    max_answers: Whole = Field(default=10, ge=1, le=100)
    gold: str | None = None
    gold_share: Number = Field(default=0.1, gt=0, le=0.5)
    gold_uses: Whole = Field(default=20, ge=1, le=1000)
    min_gold_accuracy: Number = Field(default=0.7, ge=0, le=1)
    max_per_worker: Whole | None = Field(default=None, ge=1)
    calibrate: bool = True

    @property
    def empty_tasks(self) -> float:
        """The last items take a part-filled bundle for each answer. In rehearsals the gaps sum to this."""
        return 0.3 * self.max_answers
