"""Turns workers' answers into the numbered votes that the maths takes."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from policies.arrays import Ints
from policies.quality import UNKNOWN, Votes

MAX_CLASSES = 100
VoteRows = list[tuple[int, str, str | None, bool]]


def class_key(name: str) -> str:
    return name.strip().casefold()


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


@dataclass(frozen=True)
class VoteTable:
    """A batch's votes. Gold items follow its own. `spoilt` counts each item's answers that chose no class."""

    votes: Votes
    classes: list[str]
    workers: list[str]
    gold: Ints
    invalid: Ints
    invalid_values: Counter[str]

    @property
    def class_count(self) -> int:
        return max(2, len(self.classes))

    @classmethod
    def of(
        cls,
        answers: Iterable[tuple[int, str, str | None, bool]],
        items: int,
        gold: Sequence[str] = (),
        declared: Sequence[str] | None = None,
    ) -> "VoteTable":
        """From (item number, worker, vote, counted). Workers and new classes are numbered as they come."""
        classes: list[str] = []
        numbers: dict[str, int] = {}

        def number_of(name: str, room: int) -> int | None:
            if class_key(name) not in numbers and len(classes) < room:
                numbers[class_key(name)] = len(classes)
                classes.append(name)
            return numbers.get(class_key(name))

        for name in declared or ():
            number_of(name, MAX_CLASSES)
        room = len(classes) or MAX_CLASSES
        truths = [UNKNOWN] * items + [number_of(name, room) for name in gold]
        workers: dict[str, int] = {}
        rows, invalid = [], np.zeros(len(truths), dtype=np.int64)
        invalid_values: Counter[str] = Counter()
        for item, worker, vote, counted in answers:
            if counted and vote is not None and (chosen := number_of(vote, room)) is not None:
                rows.append((item - 1, workers.setdefault(worker, len(workers)), chosen))
            elif counted:
                invalid[item - 1] += 1
                invalid_values[vote or ""] += 1
        return cls(
            Votes.of(len(truths), rows),
            classes,
            list(workers),
            np.array(truths, dtype=np.int64),
            invalid,
            invalid_values,
        )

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

    def gold_record(self) -> tuple[Ints, Ints]:
        """How many gold items each worker answered, and how many rightly."""
        truth, size = self.gold[self.votes.item], len(self.workers)
        asked = np.bincount(self.votes.worker[truth != UNKNOWN], minlength=size)
        return asked, np.bincount(self.votes.worker[truth == self.votes.answer], minlength=size)
