"""Turns workers' answers into the numbered votes that the maths takes."""

import json
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from policies.arrays import Ints
from policies.quality import UNKNOWN, Votes
from storage.queries.quality import VoteRows

MAX_CLASSES = 100


def class_key(name: str) -> str:
    return name.strip().casefold()


def loose_class_key(name: str) -> str:
    """A column of whole numbers with gaps is often saved as 1.0, 2.0 and so on."""
    return re.sub(r"^(-?\d+)\.0+$", r"\1", class_key(name))


def vote_of(fields: Mapping[str, Sequence[str]], field: str) -> str | None:
    """What an answer chose, from a plain field or from the JSON that a <crowd-form> sends."""
    for name in (field, f"{field}.label"):
        if name in fields:
            return "|".join(fields[name]).strip() or None
    with suppress(ValueError, LookupError, TypeError, RecursionError):
        value = json.loads(fields["taskAnswers"][0])[0][field]
        if isinstance(value, dict):
            value = value.get("label") or "|".join(sorted(name for name, on in value.items() if on is True))
        return str(value).strip() or None
    return None


class VoteTable:
    """A batch's votes. Gold items follow its own. Workers and undeclared classes are numbered as they come.

    `invalid` counts each item's answers that chose no class. `answers_by` counts every answer of each worker,
    `gold_asked` their votes on gold items, and `gold_right` those that were right.
    """

    def __init__(self, items: int, gold: Sequence[str] = (), declared: Sequence[str] | None = None) -> None:
        self.classes = list(declared or ())
        self._numbers = {class_key(name): number for number, name in enumerate(self.classes)}
        self._room = len(self.classes) or MAX_CLASSES
        self._workers: dict[str, int] = {}
        self.gold: Ints = np.array(
            [UNKNOWN] * items + [self._number_of(name) for name in gold], dtype=np.int64
        )
        self.votes = Votes.of(len(self.gold))
        self.invalid: Ints = np.zeros(len(self.gold), dtype=np.int64)
        self.invalid_values: Counter[str] = Counter()
        self.answers_by: Counter[str] = Counter()
        self.gold_asked: Counter[str] = Counter()
        self.gold_right: Counter[str] = Counter()

    @classmethod
    def of(
        cls, answers: VoteRows, items: int, gold: Sequence[str] = (), declared: Sequence[str] | None = None
    ) -> "VoteTable":
        table = cls(items, gold, declared)
        table.add(answers)
        return table

    @property
    def class_count(self) -> int:
        return max(2, len(self.classes))

    @property
    def workers(self) -> list[str]:
        return list(self._workers)

    @property
    def counted(self) -> int:
        return len(self.votes) + self.invalid_values.total()

    def add(self, answers: VoteRows) -> None:
        rows = []
        for item, worker, vote, counted in answers:
            self.answers_by[worker] += 1
            if counted and vote is not None and (chosen := self._number_of(vote)) is not None:
                rows.append((item - 1, self._workers.setdefault(worker, len(self._workers)), chosen))
                if (truth := int(self.gold[item - 1])) != UNKNOWN:
                    self.gold_asked[worker] += 1
                    self.gold_right[worker] += truth == chosen
            elif counted:
                self.invalid[item - 1] += 1
                self.invalid_values[vote or ""] += 1
        if rows:
            self.votes = self.votes.followed_by(Votes.of(len(self.gold), rows))

    def _number_of(self, name: str) -> int | None:
        if class_key(name) not in self._numbers and len(self.classes) < self._room:
            self._numbers[class_key(name)] = len(self.classes)
            self.classes.append(name)
        return self._numbers.get(class_key(name))

    def describe_invalid(self, field: str) -> str:
        commonest = ", ".join(
            f"{repr(vote[:30]) if vote else 'nothing'} ({count:,})"
            for vote, count in self.invalid_values.most_common(3)
        )
        invalid = self.invalid_values.total()
        return (
            f"{invalid:,} of {invalid + len(self.votes):,} answers have no class in {field!r}, "
            f"and so no vote. They have {commonest}."
        )
