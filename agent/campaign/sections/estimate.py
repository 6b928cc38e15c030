"""`[estimate]`: one figure to measure, and how narrow its interval must be."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from agent.campaign.fields import Number
from agent.campaign.sections.guessing import Choice, Guessing
from agent.campaign.sections.question import Question, scale_values
from agent.campaign.sections.work import Work
from policies.inference.margin import cheapest_bundle

FigureKind = Literal["share", "mean", "win_rate"]

_WIDEST_MARGIN = 0.25
_USUAL_SCALE = ("1", "2", "3", "4", "5")
# Prolific's pay floor counts a shorter task as this long, and few people anywhere stop for less.
_SHORTEST_TASK_SECONDS = 60.0


class Estimate(Guessing):
    share_of: Choice | None = None
    mean_of: str | None = Field(default=None, min_length=1)
    win_rate_of: Choice | None = None
    margin: Number = Field(gt=0)
    field: str | None = Field(default=None, min_length=1)

    @property
    def kind(self) -> FigureKind:
        return "share" if self.share_of else "mean" if self.mean_of else "win_rate"

    @property
    def choice(self) -> str | None:
        """The choice whose share or win rate is wanted. A mean has none."""
        return self.share_of or self.win_rate_of

    @property
    def span(self) -> float:
        """The distance between the lowest score and the highest."""
        values = scale_values(self.classes or _USUAL_SCALE) if self.mean_of else (0.0, 1.0)
        return max(values) - min(values)

    @model_validator(mode="after")
    def _one_figure(self) -> Self:
        if sum(each is not None for each in (self.share_of, self.mean_of, self.win_rate_of)) != 1:
            raise ValueError(
                'name one figure: share_of = "yes" for a choice, mean_of = "rating" for a scale, '
                'or win_rate_of = "first" for one side of a comparison'
            )
        if self.mean_of and self.field not in (None, self.mean_of):
            raise ValueError("mean_of names the question already. Remove field")
        if self.choice and self.class_named(self.choice) is None:
            raise ValueError(
                f"{self.kind}_of = {self.choice!r} is not a choice. "
                f"Write one of {', '.join(self.classes or ())}"
            )
        if self.choice and self.margin > _WIDEST_MARGIN:
            meant = self.margin / 100 if 1 <= self.margin <= 100 * _WIDEST_MARGIN else 0.03
            raise ValueError(
                f"margin = {self.margin:g} is too wide. It is a share of at most {_WIDEST_MARGIN}: "
                f"for plus or minus {100 * meant:g} points, write {meant:g}"
            )
        if self.mean_of and self.classes and self.margin > _WIDEST_MARGIN * self.span:
            raise ValueError(
                f"margin = {self.margin:g} is too wide. It is in the scale's own units, and this scale "
                f"spans {self.span:g}. Write {_WIDEST_MARGIN * self.span:g} or less"
            )
        return self


def with_question(estimate: dict[str, Any], questions: Sequence[Question]) -> dict[str, Any]:
    """The section as written, with the field and the choices of the question that it is about."""
    if not questions:
        return estimate
    asked = [each for each in questions if each.has_one_choice]
    if not asked:
        raise ValueError("it needs a question of kind single, scale or comparison. Add one")
    key = "mean_of" if "mean_of" in estimate else "field"
    if key in estimate:
        names = ", ".join(each.name for each in asked)
        if not (asked := [each for each in asked if each.name == estimate[key]]):
            raise ValueError(f"{key} = {estimate[key]!r} is no question with one choice. Name one of {names}")
    choice = str(estimate.get("share_of", estimate.get("win_rate_of", ""))).strip().casefold()
    asked = [each for each in asked if choice in map(str.casefold, each.options)] or asked
    if len(asked) > 1:
        raise ValueError(f'it measures one question. Name it under [estimate]: field = "{asked[0].name}"')
    return {"field": asked[0].name, "classes": asked[0].options} | estimate


def bundle_for_margin(work: Work, sizes: Iterable[int]) -> int:
    """The one of these sizes of task that reaches a margin for the least paid time."""
    return cheapest_bundle(sizes, lambda size: max(_SHORTEST_TASK_SECONDS, work.seconds_for(size)))
