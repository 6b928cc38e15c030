"""A file of real answers, with the truth where it is known."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from agent.campaign.sections.guessing import Guessing
from agent.campaign.sections.rehearsal import Rehearsal
from agent.errors import BadInput
from agent.files.tables import Table, is_blank, read_table
from agent.quality.guesses import class_numbers, confidence_in
from agent.quality.votes import MAX_CLASSES, loose_class_key
from agent.units import pluralise
from policies.arrays import Floats, Ints
from policies.quality import UNKNOWN, Votes

_HEADERS = {
    "item": ("item", "item_id", "task", "task_id", "question", "question_id", "orig_id"),
    "worker": ("worker", "worker_id", "annotator", "annotator_id", "!amt_worker_ids"),
    "answer": ("answer", "label", "response"),
    "truth": ("truth", "gold", "true_label", "gold_label", "ground_truth"),
}
_YES = ("1", "yes", "y", "true", "positive", "match")
_MADE_UP_ANSWERS, _MADE_UP_PEOPLE = 10, 50


@dataclass(frozen=True, eq=False)
class Labels:
    """`truth` numbers each item's class, is `UNKNOWN`, or is `class_count` for one that nobody chose."""

    path: Path
    votes: Votes
    classes: list[str]
    truth: Ints
    notes: list[str]
    table: Table
    items: dict[str, int]

    @property
    def class_count(self) -> int:
        return max(2, len(self.classes))

    @property
    def positive(self) -> int | None:
        """Of two classes, the one that is named as a yes, or else the rarer."""
        if len(self.classes) != 2:
            return None
        rarer = int((self.truth == 1).sum() <= (self.truth == 0).sum())
        named = [number for number, name in enumerate(self.classes) if name in _YES]
        return named[0] if len(named) == 1 else rarer

    def sample(self, items: int, rng: np.random.Generator) -> tuple[Votes, Ints]:
        """The votes of so many items, chosen at random, and which of the file's each is.

        Items that must be used again get new workers, or a worker's record would count each answer twice.
        """
        votes, parts, sources = self.votes, [], []
        for lap, start in enumerate(range(0, items, votes.items)):
            chosen = rng.permutation(votes.items)[: items - start]
            place = np.full(votes.items, -1)
            place[chosen] = start + np.arange(len(chosen))
            rows = np.column_stack([place[votes.item], votes.worker + lap * votes.workers, votes.answer])
            parts.append(rows[rows[:, 0] >= 0])
            sources.append(chosen)
        return Votes.of(items, np.concatenate(parts)), np.concatenate(sources)

    def guesses(
        self, guess: int, confidence: int | None, section: Guessing | None = None
    ) -> tuple[Ints, Floats]:
        """Each item's guess and confidence, from these columns. Any one of the item's rows may give them."""
        table, item_column = self.table, _column(self.table, "item")
        names, confidences = [""] * len(self.items), np.full(len(self.items), math.nan)
        for position, row in enumerate(table.rows):
            item, name = self.items.get(row[item_column].strip()), loose_class_key(row[guess])
            if item is None or (is_blank(name) and name not in self.classes):
                continue
            if names[item] not in ("", name):
                raise BadInput(
                    f"{table.place(position, guess)} is not the {names[item]!r} that an earlier row gives "
                    "for the same item. Give each item one guess."
                )
            names[item] = name
            if confidence is not None and math.isnan(confidences[item]):
                confidences[item] = confidence_in(table, position, confidence, row[confidence])
        return class_numbers(names, self.classes, section), confidences


def read_labels(
    path: Path,
    truth_path: Path | None = None,
    declared: Sequence[str] | None = None,
    rehearsal: Rehearsal | None = None,
) -> Labels:
    """`declared` are the campaign's classes, if it has any. `rehearsal` is for a file of truths alone."""
    table, rehearsal = read_table(path), rehearsal or Rehearsal()
    truth_column = table.find(*filter(None, [rehearsal.answers_from]), *_HEADERS["truth"])
    if truth_column is not None and table.find(*_HEADERS["worker"], *_HEADERS["answer"]) is None:
        return _with_made_up_crowd(table, truth_column, declared, rehearsal.error_rate)
    columns = [_column(table, role) for role in ("item", "worker", "answer")]
    classes = {loose_class_key(name): None for name in declared or ()}
    answers: dict[tuple[str, str], str] = {}
    for position, row in enumerate(table.rows):
        item, worker, answer = (row[column].strip() for column in columns)
        if not answer:
            continue
        if not (item and worker):
            place = table.place(position, columns[bool(item)])
            raise BadInput(f"{place} is empty. Each answer needs its item and its worker.")
        if (answer := loose_class_key(answer)) not in classes and (declared or len(classes) == MAX_CLASSES):
            problem = (
                f"is not one of the campaign's choices ({', '.join(declared)}). Add it, or remove the row"
                if declared
                else f"makes over {MAX_CLASSES} different answers. They must be classes, not free text"
            )
            raise BadInput(f"{table.place(position, columns[2])} {problem}.")
        classes[answer] = None
        answers.setdefault((item, worker), answer)
    if not answers:
        raise BadInput(f"{path}: it has no answers. Give a row for each, with item, worker and answer.")

    numbers = {name: number for number, name in enumerate(classes)}
    items: dict[str, int] = {}
    workers: dict[str, int] = {}
    rows = [
        (items.setdefault(item, len(items)), workers.setdefault(worker, len(workers)), numbers[answer])
        for (item, worker), answer in answers.items()
    ]
    truth, notes = np.full(len(items), UNKNOWN), []
    if truth_path or table.find(*_HEADERS["truth"]) is not None:
        truth = _truth(
            read_table(truth_path) if truth_path else table, items, numbers, apart=bool(truth_path)
        )
    if skipped := len(table.rows) - len(rows):
        notes.append(f"{path}: left out {pluralise(skipped, 'row')} with no answer, or a worker's repeat.")
    return Labels(path, Votes.of(len(items), rows), list(classes), truth, notes, table, items)


def _with_made_up_crowd(
    table: Table, column: int, declared: Sequence[str] | None, error_rate: float
) -> Labels:
    """Answers from people who give each item's truth, or else another class at random."""
    item_column = _column(table, "item")
    names = {
        row[item_column].strip(): loose_class_key(row[column]) for row in table.rows if row[column].strip()
    }
    classes = [loose_class_key(name) for name in declared or dict.fromkeys(names.values())]
    truth = class_numbers(names.values(), classes) if len(classes) <= MAX_CLASSES else np.array([UNKNOWN])
    if len(classes) < 2 or not names or (truth == UNKNOWN).any():
        wanted = f"one of {', '.join(declared)}" if declared else f"one of 2 to {MAX_CLASSES} classes"
        raise BadInput(f"{table.path}: each cell under {table.columns[column]!r} must be {wanted}, or empty.")
    rng, item = np.random.default_rng(0), np.repeat(np.arange(len(truth)), _MADE_UP_ANSWERS)
    slip = (rng.random(len(item)) < error_rate) * rng.integers(1, len(classes), len(item))
    # Each item's answers come from a run of different people.
    worker = (rng.integers(_MADE_UP_PEOPLE, size=len(truth))[item] + np.arange(len(item))) % _MADE_UP_PEOPLE
    votes = Votes(
        len(truth), item, np.unique(worker, return_inverse=True)[1], (truth[item] + slip) % len(classes)
    )
    note = (
        f"{table.path}: it has no workers' answers, so they are made up from {table.columns[column]!r}, with "
        f"{100 * error_rate:g}% of them wrong. To change that, set error_rate under [rehearsal]."
    )
    return Labels(table.path, votes, classes, truth, [note], table, {name: n for n, name in enumerate(names)})


def _column(table: Table, role: str, *others: str) -> int:
    if (column := table.find(*_HEADERS[role], *others)) is None:
        raise BadInput(
            f"{table.path}: it has no {role} column, only {', '.join(table.columns[:20])}. Name one {role!r}."
        )
    return column


def _truth(table: Table, items: dict[str, int], classes: dict[str, int], *, apart: bool) -> Ints:
    # In a file of its own, the truth may be headed as an answer is.
    item_column, column = _column(table, "item"), _column(table, "truth", *_HEADERS["answer"] * apart)
    names: dict[int, str] = {}
    for position, row in enumerate(table.rows):
        item, name = items.get(row[item_column].strip()), loose_class_key(row[column])
        given = name in classes or not is_blank(name)
        if item is not None and given and names.setdefault(item, name) != name:
            raise BadInput(
                f"{table.place(position, column)} is not the {names[item]!r} that an earlier row gives "
                "for the same item. Give each item one truth."
            )
    if apart and not names:
        raise BadInput(f"{table.path}: it gives the truth of no item in --labels. Use the same ids in both.")
    if names and not classes.keys() & names.values():
        raise BadInput(
            f"{table.path}: the truth is written like {next(iter(names.values()))[:80]!r} and the answers "
            f"like {next(iter(classes))[:80]!r}. Write both the same way."
        )
    truth = np.full(len(items), UNKNOWN)
    truth[list(names)] = [classes.get(name, max(2, len(classes))) for name in names.values()]
    return truth
