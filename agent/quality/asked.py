"""A batch's questions that have choices, each with the answers that people gave."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from agent.campaign.completing import choices_on_page
from agent.campaign.sections.question import numbers_of
from agent.campaign.settings import Settings
from agent.errors import BadInput
from agent.quality.votes import MAX_CLASSES, class_key, vote_of
from agent.state.snapshot import BatchSnapshot
from policies.arrays import Bools, Floats
from policies.quality import Votes
from storage.queries import quality as quality_queries
from storage.queries.campaign import CampaignQueries

Kind = Literal["single", "multiple", "scale", "comparison"]

_FEWEST_STEPS = 3


@dataclass
class Asked:
    """One question. With no `choices`, any answer is one. `strays` counts answers that are no choice."""

    name: str
    text: str | None
    kind: Kind
    choices: Sequence[str]
    strays: int = 0
    _given: dict[str, int] = field(default_factory=dict)
    _spellings: list[str] = field(default_factory=list)
    _rows: list[tuple[int, int, int]] = field(default_factory=list)
    _times: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        for choice in () if self.kind == "multiple" else self.choices:
            self._add_class(choice)

    def _add_class(self, name: str) -> None:
        self._given[class_key(name)] = len(self._spellings)
        self._spellings.append(name)

    def add(self, item: int, rater: int, accepted_at: float, vote: str | None) -> None:
        if self.kind == "multiple":
            # Each set of ticks is a class, and ticking nothing is an answer too.
            vote = "|".join(sorted((vote or "").split("|")))
        if vote is None:
            return
        if class_key(vote) not in self._given:
            if self.choices and self.kind != "multiple":
                self.strays += 1
                return
            self._add_class(vote)
        self._rows.append((item, rater, self._given[class_key(vote)]))
        self._times.append(accepted_at)

    @property
    def classes(self) -> list[str]:
        return self._spellings

    @property
    def accepted_at(self) -> Floats:
        return np.array(self._times)

    def votes(self, items: int) -> Votes:
        return Votes.of(items, self._rows)

    @property
    def is_scale(self) -> bool:
        """A user's own page does not say so, but choices that are all numbers are taken for a scale."""
        numbered = self.text is None and len(self.classes) >= _FEWEST_STEPS and numbers_of(self.classes)
        return self.kind == "scale" or (self.kind == "single" and bool(numbered))


def questions_of(settings: Settings, batch: BatchSnapshot) -> list[Asked]:
    """Those that the campaign file asks, or that the markup of the user's own page shows."""
    if not batch.work.template:
        return [
            Asked(each.name, each.text, each.kind, each.options)
            for each in settings.question
            if each.kind != "text"
        ]
    source, judging = batch.template.source, settings.judging
    single, several = choices_on_page(source), choices_on_page(source, ("checkbox", "labels"))
    if judging and judging.field:
        shown = single.pop(judging.field.removesuffix(".label"), [])
        single = {judging.field: list(judging.classes or shown)} | single
    return [
        *(Asked(name, None, "single", choices) for name, choices in single.items()),
        *(Asked(name, None, "multiple", choices) for name, choices in several.items()),
    ]


def read_answers(queries: CampaignQueries, batch: BatchSnapshot, questions: Sequence[Asked]) -> Bools:
    """Adds the batch's counted answers to the questions. Returns which items have any."""
    stored = queries.batch(batch.id)
    answered, raters = np.zeros(stored.items, dtype=np.bool_), dict[str, int]()
    for number, worker, accepted_at, fields in quality_queries.counted_answers(queries, stored):
        answered[number - 1], rater = True, raters.setdefault(worker, len(raters))
        for question in questions:
            question.add(number - 1, rater, accepted_at.timestamp(), vote_of(fields, question.name))
    for question in questions:
        if not question.choices and len(question.classes) > MAX_CLASSES:
            raise BadInput(
                f"{question.name!r} has over {MAX_CLASSES} different answers, too many to be choices. "
                "Name another with --field."
            )
    return answered
