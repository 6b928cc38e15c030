"""A model's guesses, as the items' columns give them."""

import json
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from agent.campaign.load import Campaign
from agent.campaign.sections.guessing import Guessing
from agent.errors import BadInput
from agent.files.tables import Table, column_key, is_blank
from agent.quality.votes import class_key, loose_class_key
from agent.units import closest
from policies.arrays import Bools, Floats, Ints
from policies.inference.cells import cells_of
from policies.quality import UNKNOWN, Guesses
from policies.quality.guesses import audit_size, draw_audit

# What a language model puts round an answer: Markdown, quotes, brackets and a full stop.
_DECORATION = re.compile(r"""^[\s*_`"'“”‘’«»\[(]+|(?<![\s*_`"'“”‘’«»\]).!。])[\s*_`"'“”‘’«»\]).!。]+$""")


def confidence_of(cell: str) -> float:
    """The number in a cell, or nan for a blank. Raises ValueError for anything else that is not a number."""
    if is_blank(cell):
        return math.nan
    text = cell.strip().replace("−", "-").replace(",", ".")
    number = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    if not math.isfinite(number):
        raise ValueError(f"{cell!r} is not finite")
    return number


def confidence_in(table: Table, position: int, column: int, cell: str) -> float:
    try:
        return confidence_of(cell)
    except ValueError:
        raise BadInput(
            f"{table.place(position, column)} is not a confidence. "
            "Write a number that is higher when the model is surer, like 0.93, or leave it blank."
        ) from None


def guess_columns(columns: Sequence[str], section: Guessing) -> tuple[int | None, int | None]:
    """Where the guess and its confidence are. An exact name comes before one that is only alike."""

    def place(name: str | None) -> int | None:
        if name in columns:
            return columns.index(name)
        return next(
            (n for n, column in enumerate(columns) if name and column_key(column) == column_key(name)), None
        )

    return place(section.guess), place(section.guess_confidence)


def _key(campaign: Campaign, key: str) -> str:
    return f"{'quality' if campaign.settings.quality else 'estimate'}.{key}"


def required_guess_columns(table: Table, campaign: Campaign) -> tuple[int, int | None]:
    section = campaign.settings.judging
    assert section
    guess, confidence = guess_columns(table.columns, section)
    for key, name, place in (
        ("guess", section.guess, guess),
        ("guess_confidence", section.guess_confidence, confidence),
    ):
        if name and place is None:
            near = closest(name, table.columns)
            fix = f"Did you mean {near}?" if near else f"Its columns are {', '.join(table.columns[:20])}."
            raise campaign.validation_error(
                _key(campaign, key), f"{table.path.name} has no column {name!r}. {fix}"
            )
    assert guess is not None
    return guess, confidence


def _undecorated(name: str) -> str:
    return loose_class_key(_DECORATION.sub("", name))


def class_numbers(names: Iterable[str], classes: Sequence[str], section: Guessing | None = None) -> Ints:
    """The class that each name spells, or `UNKNOWN`. The section's `guess_map` comes before the classes."""
    spellings = {name: number for number, name in enumerate(classes)}
    exact = {class_key(name): number for name, number in spellings.items()}
    mapping = (section and section.guess_map) or {}
    spellings |= {guess: exact.get(class_key(choice), UNKNOWN) for guess, choice in mapping.items()}
    keys = [class_key, loose_class_key, *[_undecorated] * (section is None or section.tidy_guesses)]
    tables = []
    for key in keys:
        table = {key(name): number for name, number in spellings.items() if key(name)}
        # A column of booleans is often written as true and false.
        words = {word: table[name] for word, name in (("true", "yes"), ("false", "no")) if name in table}
        tables.append((key, words | table))

    @cache
    def number_of(name: str) -> int:
        return next((table[key(name)] for key, table in tables if key(name) in table), UNKNOWN)

    return np.array([number_of(name) for name in names], dtype=np.int64)


@dataclass(frozen=True, eq=False)
class GuessTable:
    """A batch's guesses, before its classes need be known. Item i's guess is `names[which[i]]`."""

    section: Guessing
    names: list[str]
    which: Ints
    confidence: Floats
    audit: Bools
    audit_chance: Floats
    """Each item's chance of being drawn for the audit."""

    @classmethod
    def of(
        cls,
        rows: Iterable[Sequence[str]],
        columns: Sequence[str],
        section: Guessing,
        gold_items: int,
        seed: int,
    ) -> Self:
        """Gold items follow the batch's own, and have no guess."""
        guess, confidence = guess_columns(columns, section)
        assert guess is not None
        names, which, confidences = {"": 0}, [], []
        for row in rows:
            which.append(names.setdefault(row[guess].strip(), len(names)))
            confidences.append(math.nan if confidence is None else confidence_of(row[confidence]))
        numbers = np.array(which + [0] * gold_items)
        guessed = _usable(list(names), section)[numbers]
        audit = draw_audit(guessed, np.random.default_rng(seed))
        chance = guessed * audit.sum() / max(1, guessed.sum())
        confidences += [math.nan] * gold_items
        return cls(section, list(names), numbers, np.array(confidences), audit, chance)

    def numbered(self, classes: Sequence[str]) -> Guesses:
        labels = class_numbers(self.names, classes, self.section)[self.which]
        return Guesses(labels, self.confidence, self.audit)

    def cells(self, classes: Sequence[str]) -> Ints:
        return cells_of(self.numbered(classes).label, self.confidence)


def _usable(names: Sequence[str], section: Guessing) -> Bools:
    if section.classes:
        return np.asarray(class_numbers(names, section.classes, section) != UNKNOWN)
    return np.array([bool(name.strip()) for name in names], dtype=np.bool_)


def check_guesses(campaign: Campaign) -> list[str]:
    """Refuses guesses that cannot be read or that workers would see, and returns notes on the rest."""
    section, batch = campaign.settings.judging, campaign.batches[0]
    if not (section and section.guess and batch.table and batch.template):
        return []
    table = batch.table
    guess, confidence = required_guess_columns(table, campaign)
    shown = {slot.column for slot in batch.template.slots}
    for key, column in ("guess", guess), ("guess_confidence", confidence):
        if column is not None and column in shown:
            raise campaign.validation_error(
                _key(campaign, key),
                f"The page shows {table.columns[column]!r}. Workers who see a guess tend to follow it, "
                f"so they could not check it. Remove it from {batch.work.template or '`show`'}.",
            )
    names = []
    for position, row in enumerate(table.rows):
        names.append(row[guess])
        if confidence is not None:
            confidence_in(table, position, confidence, row[confidence])

    usable, notes, classes = _usable(names, section), [], section.classes or ()
    if unknown := [n for n in np.flatnonzero(~usable).tolist() if not is_blank(names[n])]:
        if not usable.any():
            commonest = [name[:30] for name, _ in Counter(names[n] for n in unknown).most_common(5)]
            example = " = ".join(json.dumps(each, ensure_ascii=False) for each in (commonest[0], classes[0]))
            raise campaign.validation_error(
                _key(campaign, "guess"),
                f"no guess in {table.columns[guess]!r} is one of {', '.join(classes)}. "
                f"It has {', '.join(map(repr, commonest))}. Name another column, or say which choice each "
                f"guess means, like guess_map = {{ {example} }}.",
            )
        notes.append(
            f"{table.place(unknown[0], guess)} is not one of {', '.join(classes)}. "
            f"Guesses like that ({len(unknown):,} of {len(names):,}) count as blank."
        )
    return notes + [_audit_note(int(usable.sum()))] * bool(campaign.settings.quality)


def _audit_note(guessed: int) -> str:
    if audit_size(guessed) == guessed:
        return (
            f"With only {guessed:,} guesses, people must check them all to audit the model, "
            "so they save nothing."
        )
    return (
        f"People first label {audit_size(guessed):,} random items of the {guessed:,} with a guess, to "
        "audit the model. If it does well, the others take fewer answers."
    )
