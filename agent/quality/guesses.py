"""A model's guesses, as the items' columns give them."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from agent.campaign.load import Campaign
from agent.campaign.sections.quality import Quality
from agent.errors import BadInput
from agent.files.tables import Table, column_key, is_blank
from agent.quality.votes import class_key, loose_class_key
from agent.units import closest
from policies.arrays import Bools, Floats, Ints
from policies.quality import UNKNOWN, Guesses
from policies.quality.guesses import audit_size, draw_audit


def confidence_of(cell: str) -> float:
    """It is nan for a blank. Raises ValueError for anything else that is not a number."""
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


def guess_columns(columns: Sequence[str], quality: Quality) -> tuple[int | None, int | None]:
    """Where the guess and its confidence are. An exact name comes before one that is only alike."""

    def place(name: str | None) -> int | None:
        if name in columns:
            return columns.index(name)
        return next(
            (n for n, column in enumerate(columns) if name and column_key(column) == column_key(name)), None
        )

    return place(quality.guess), place(quality.guess_confidence)


def required_guess_columns(table: Table, campaign: Campaign) -> tuple[int, int | None]:
    quality = campaign.settings.quality
    assert quality
    guess, confidence = guess_columns(table.columns, quality)
    for key, name, place in (
        ("guess", quality.guess, guess),
        ("guess_confidence", quality.guess_confidence, confidence),
    ):
        if name and place is None:
            near = closest(name, table.columns)
            fix = f"Did you mean {near}?" if near else f"Its columns are {', '.join(table.columns[:20])}."
            raise campaign.validation_error(
                f"quality.{key}", f"{table.path.name} has no column {name!r}. {fix}"
            )
    assert guess is not None
    return guess, confidence


def class_numbers(names: Iterable[str], classes: Sequence[str]) -> Ints:
    """`UNKNOWN` for a name that is none of the classes."""
    loose = {loose_class_key(name): number for number, name in enumerate(classes)}
    exact = {class_key(name): number for number, name in enumerate(classes)}
    # A column of booleans is often written as true and false.
    loose = {word: loose[name] for word, name in (("true", "yes"), ("false", "no")) if name in loose} | loose
    found = [exact.get(class_key(name), loose.get(loose_class_key(name), UNKNOWN)) for name in names]
    return np.array(found, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class GuessTable:
    """A batch's guesses, before its classes need be known. Item i's is `names[which[i]]`."""

    names: list[str]
    which: Ints
    confidence: Floats
    audit: Bools

    @classmethod
    def of(
        cls,
        rows: Iterable[Sequence[str]],
        columns: Sequence[str],
        quality: Quality,
        gold_items: int,
        seed: int,
    ) -> Self:
        """Gold items follow the batch's own, and have no guess."""
        guess, confidence = guess_columns(columns, quality)
        assert guess is not None
        names, which, confidences = {"": 0}, [], []
        for row in rows:
            which.append(names.setdefault(row[guess].strip(), len(names)))
            confidences.append(math.nan if confidence is None else confidence_of(row[confidence]))
        numbers = np.array(which + [0] * gold_items)
        audit = draw_audit(_usable(list(names), quality)[numbers], np.random.default_rng(seed))
        return cls(list(names), numbers, np.array(confidences + [math.nan] * gold_items), audit)

    def numbered(self, classes: Sequence[str]) -> Guesses:
        return Guesses(class_numbers(self.names, classes)[self.which], self.confidence, self.audit)


def _usable(names: Sequence[str], quality: Quality) -> Bools:
    if quality.classes:
        return np.asarray(class_numbers(names, quality.classes) != UNKNOWN)
    return np.array([bool(name.strip()) for name in names], dtype=np.bool_)


def check_guesses(campaign: Campaign) -> list[str]:
    """Refuses guesses that cannot be read or that workers would see, and returns notes on the rest."""
    quality, batch = campaign.settings.quality, campaign.batches[0]
    if not (quality and quality.guess and batch.table and batch.template):
        return []
    table = batch.table
    guess, confidence = required_guess_columns(table, campaign)
    shown = {slot.column for slot in batch.template.slots}
    for key, column in ("guess", guess), ("guess_confidence", confidence):
        if column is not None and column in shown:
            raise campaign.validation_error(
                f"quality.{key}",
                f"The page shows {table.columns[column]!r}. Workers who see a guess tend to follow it, "
                f"so they could not check it. Remove it from {batch.work.template or '`show`'}.",
            )
    names = []
    for position, row in enumerate(table.rows):
        names.append(row[guess])
        if confidence is not None:
            confidence_in(table, position, confidence, row[confidence])

    usable, notes = _usable(names, quality), []
    if unknown := [n for n in np.flatnonzero(~usable).tolist() if not is_blank(names[n])]:
        if not usable.any():
            found = ", ".join(
                repr(name[:30]) for name, _ in Counter(names[n] for n in unknown).most_common(5)
            )
            raise campaign.validation_error(
                "quality.guess",
                f"no guess in {table.columns[guess]!r} is one of {', '.join(quality.classes or ())}. "
                f"It has {found}. Spell the choices as the model does, or name another column.",
            )
        notes.append(
            f"{table.place(unknown[0], guess)} is not one of {', '.join(quality.classes or ())}. "
            f"Guesses like that ({len(unknown):,} of {len(names):,}) count as blank."
        )
    guessed = int(usable.sum())
    if audit_size(guessed) == guessed:
        return [
            *notes,
            f"With only {guessed:,} guesses, people must check them all to audit the model, "
            "so they save nothing.",
        ]
    return [
        *notes,
        f"People first label {audit_size(guessed):,} random items of the {guessed:,} with a guess, to "
        "audit the model. If it does well, the others take fewer answers.",
    ]
