"""What history shows: when work was on offer, and who took it.

Times are hours since some Monday at 00:00, so a time modulo 168 is its hour of the week. Pay is in cents an
item, and is nan where it is not known.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from policies.arrays import Bools, Floats, Ints

WEEK = 168
LEVEL = 0.9
"""Of every interval that fitting gives."""


@dataclass(frozen=True)
class Takes:
    """Submitted work, one entry for each HIT that a worker did.

    `worker` is a number for each person, or -1 if unknown. `seconds` is the whole HIT's work time, or nan.
    """

    at: Floats
    seconds: Floats
    worker: Ints
    items: Ints
    pay: Floats

    def __post_init__(self) -> None:
        if len({len(getattr(self, field.name)) for field in fields(self)}) > 1:
            raise ValueError("the arrays of takes must all be as long as each other")
        if not np.isfinite(self.at).all() or (self.items < 1).any():
            raise ValueError("each take needs a time and at least one item")

    def __len__(self) -> int:
        return len(self.at)

    def where(self, kept: Bools | Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[kept] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))


@dataclass(frozen=True)
class Spell:
    """A stretch of time in which there was work to take."""

    start: float
    end: float
    pay: float


@dataclass(frozen=True)
class Record:
    """One batch. Takes after `counted_until` tell of workers, but not of demand: supply was running out."""

    takes: Takes
    spells: tuple[Spell, ...]
    counted_until: float = math.inf
    has_dates: bool = True
    """False where times count only from the batch's start, and so show no time of day."""

    @property
    def counted(self) -> Takes:
        return self.takes.where(self.takes.at <= self.counted_until)

    @property
    def counted_spells(self) -> list[Spell]:
        cut = (Spell(each.start, min(each.end, self.counted_until), each.pay) for each in self.spells)
        return [spell for spell in cut if spell.end > spell.start]

    @property
    def hours_on_offer(self) -> float:
        return sum(spell.end - spell.start for spell in self.counted_spells)

    @property
    def shows_demand(self) -> bool:
        return self.hours_on_offer > 0


@dataclass(frozen=True)
class Traffic:
    """Items done across a whole marketplace in each hour from `first_hour`. An hour with no data is nan."""

    first_hour: int
    per_hour: Floats


def spells_of(stretches: Iterable[tuple[float, float]], pay: float) -> list[Spell]:
    """The union of stretches that may overlap."""
    spells: list[Spell] = []
    for start, end in sorted(stretches):
        if spells and start <= spells[-1].end:
            spells[-1] = Spell(spells[-1].start, max(end, spells[-1].end), pay)
        elif end > start:
            spells.append(Spell(start, end, pay))
    return spells
