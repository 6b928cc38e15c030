"""What simulated people answer, where `[rehearsal]` or a model's guesses say."""

import hashlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from random import Random

from agent.campaign.completing import choices_on_page
from agent.campaign.load import Campaign
from agent.campaign.sections.rehearsal import Rehearsal
from agent.campaign.settings import Settings
from agent.files.tables import column_key
from agent.quality.guesses import class_numbers
from agent.state.snapshot import CampaignSnapshot
from agent.task_pages.bundle import join
from agent.task_pages.template import Template
from agent.units import closest
from policies.arrays import Ints
from policies.quality import UNKNOWN
from storage.queries.campaign import CampaignQueries


@dataclass(frozen=True)
class ScriptedAnswer:
    """A person gives `value`, or with a chance of `error_rate` one of the `others`."""

    field: str
    value: str
    others: tuple[str, ...]
    error_rate: float

    def draw(self, random: Random) -> str:
        return random.choice(self.others) if random.random() < self.error_rate else self.value


def page_key(markup: str) -> str:
    """A short name for an item's markup, which would be too large to keep for every item."""
    return hashlib.blake2b(markup.encode(errors="replace"), digest_size=12).hexdigest()


@dataclass(frozen=True)
class _Script:
    """Simulated people answer `field` from the items' column named `source`."""

    settings: Settings
    source: str
    error_rate: float
    field: str | None
    choices: Sequence[str]

    @property
    def is_guess(self) -> bool:
        judging = self.settings.judging
        return judging is not None and column_key(judging.guess or "") == column_key(self.source)

    def column_in(self, columns: Sequence[str]) -> int | None:
        alike = [n for n, name in enumerate(columns) if column_key(name) == column_key(self.source)]
        return min(alike, key=lambda n: columns[n] != self.source, default=None)

    def answers(self, cells: Iterable[str]) -> Ints:
        return class_numbers(cells, self.choices, self.settings.judging if self.is_guess else None)

    def describe(self) -> str:
        sentence = (
            f"Simulated people answer from the column {self.source!r}, "
            f"and give another choice {100 * self.error_rate:g}% of the time."
        )
        flattery = (
            " That column is the model's own, so the model will look better than it is. "
            "To test it, name a column of true labels as answers_from under [rehearsal]."
        )
        return sentence + flattery * self.is_guess


def _script(settings: Settings, template: Template) -> _Script | None:
    rehearsal, judging = settings.rehearsal or Rehearsal(), settings.judging
    if not (source := rehearsal.answers_from or (judging and judging.guess)):
        return None
    offered = choices_on_page(template.source)
    if judging and judging.field and judging.classes:
        offered = offered | {judging.field: list(judging.classes)}
    field = rehearsal.field or (judging and judging.field) or next(iter(offered), None)
    return _Script(settings, source, rehearsal.error_rate, field, offered.get(field or "", ()))


def scripted_answers(queries: CampaignQueries, snapshot: CampaignSnapshot) -> dict[str, ScriptedAnswer]:
    """An answer for each item whose cell is a choice, by the `page_key` of the item's markup."""
    scripted = {}
    for batch in snapshot.batches:
        template = batch.template
        script = _script(snapshot.settings, template)
        if not (script and script.field) or (column := script.column_in(template.columns)) is None:
            continue
        answers = [
            ScriptedAnswer(
                script.field, name, tuple(n for n in script.choices if n != name), script.error_rate
            )
            for name in script.choices
        ]
        numbers = script.answers(row[column] for row in queries.rows(batch.id)).tolist()
        for row, number in zip(queries.rows(batch.id), numbers, strict=True):
            if number != UNKNOWN:
                scripted[page_key(join(template.parts, template.values(row)))] = answers[number]
    return scripted


def made_up_notes(snapshot: CampaignSnapshot) -> list[str]:
    """Sentences to put before a rehearsal's answers. A live campaign has none."""
    if not snapshot.settings.marketplace.is_built_in:
        return []
    script = _script(snapshot.settings, snapshot.batches[0].template)
    how = f" {script.describe()}" if script and script.choices else ""
    return [f"These answers are made up: the campaign ran with simulated workers.{how}"]


def check_rehearsal(campaign: Campaign) -> list[str]:
    """Refuses a column that simulated people could not answer from, and says how they will answer."""
    settings, batch = campaign.settings, campaign.batches[0]
    if not (settings.marketplace.is_built_in and batch.table and batch.template):
        return []
    table, script = batch.table, _script(settings, batch.template)
    if script is None and settings.rehearsal:
        return [
            '[rehearsal] names no column, so simulated people answer at random. Add answers_from = "truth".'
        ]
    if script is None or not (settings.rehearsal or script.choices):
        return []
    if not script.choices:
        fields = ", ".join(choices_on_page(batch.template.source))
        fix = f"Name one of {fields}." if fields else "Ask a question with choices, or remove [rehearsal]."
        raise campaign.validation_error("rehearsal.field", f"it must be a question with one choice. {fix}")
    if (column := script.column_in(table.columns)) is None:
        near = closest(script.source, table.columns)
        fix = f"Did you mean {near}?" if near else 'If another file has it, add labels = "labels.csv".'
        raise campaign.validation_error(
            "rehearsal.answers_from", f"{table.path.name} has no column {script.source!r}. {fix}"
        )
    unknown = int((script.answers(row[column] for row in table.rows) == UNKNOWN).sum())
    if unknown == batch.count and settings.rehearsal:
        raise campaign.validation_error(
            "rehearsal.answers_from",
            f"no item's {script.source!r} is one of {', '.join(script.choices)}. Spell the labels as the "
            "choices are, and if they are in another file, give both files the same ids.",
        )
    rest = f" The column has no choice for {unknown:,} of the items, whose answers are random." * bool(
        unknown
    )
    return [script.describe() + rest]
