"""Who gave which answer about what."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from policies.arrays import Ints

UNKNOWN = -1
"""In `gold`: an item whose true class nobody has given."""


@dataclass(frozen=True, eq=False)
class Votes:
    """An entry for each counted answer, oldest first, about `items` items. All are numbered from 0."""

    items: int
    item: Ints
    worker: Ints
    answer: Ints

    def __post_init__(self) -> None:
        if not len(self.item) == len(self.worker) == len(self.answer):
            raise ValueError("each vote needs an item, a worker and an answer")
        if len(self) and min(self.item.min(), self.worker.min(), self.answer.min()) < 0:
            raise ValueError("items, workers and answers are numbered from 0")
        if self.item.max(initial=-1) >= self.items:
            raise ValueError(f"a vote is about item {self.item.max()}, and there are {self.items} items")

    @classmethod
    def of(cls, items: int, rows: ArrayLike = ()) -> Self:
        """From rows of (item, worker, answer)."""
        return cls(items, *np.asarray(rows, dtype=np.int64).reshape(-1, 3).T.copy())

    def __len__(self) -> int:
        return len(self.item)

    def __getitem__(self, part: slice | Ints) -> "Votes":
        return Votes(self.items, self.item[part], self.worker[part], self.answer[part])

    @property
    def workers(self) -> int:
        return int(self.worker.max(initial=-1)) + 1

    @property
    def per_item(self) -> Ints:
        return np.bincount(self.item, minlength=self.items)

    def tally(self, classes: int) -> Ints:
        """How often each answer was given, [item, class]."""
        if self.answer.max(initial=0) >= classes:
            raise ValueError(f"a vote is for class {self.answer.max()}, and there are {classes} classes")
        cells = np.bincount(self.item * classes + self.answer, minlength=self.items * classes)
        return cells.reshape(self.items, classes)

    def followed_by(self, later: "Votes") -> "Votes":
        pairs = (self.item, later.item), (self.worker, later.worker), (self.answer, later.answer)
        return Votes(self.items, *map(np.concatenate, pairs))

    def starts_with(self, other: "Votes") -> bool:
        pairs = (self.item, other.item), (self.worker, other.worker), (self.answer, other.answer)
        return self.items == other.items and all(np.array_equal(new[: len(old)], old) for new, old in pairs)
