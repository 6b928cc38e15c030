"""Which of a campaign's answers are a fair sample of all its items, and how much each weighs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from policies.arrays import Bools, Floats, Ints
from policies.inference.agreement import alpha, first_pairs
from policies.inference.cells import cells_of
from policies.inference.design import item_weights
from policies.quality import UNKNOWN, Guesses, Votes
from storage.queries import skips
from storage.queries.campaign import CampaignQueries


@dataclass(frozen=True, eq=False)
class Design:
    """How a batch's answers were bought. Each array has an entry for each item, gold left out.

    `asked` is given only under `[quality]`, where guesses chose the items and disputes the number of answers.
    """

    cell: Ints
    guessed: Bools
    audit: Bools
    asked: Bools | None = None

    @classmethod
    def at_random(cls, items: int, guesses: Guesses | None = None) -> Self:
        """Every item was as likely as any other to be asked about, and as often."""
        nothing = np.zeros(items, dtype=np.bool_)
        if guesses is None:
            return cls(np.zeros(items, dtype=np.int64), nothing, nothing)
        label = guesses.label[:items]
        return cls(cells_of(label, guesses.confidence[:items]), label != UNKNOWN, guesses.audit[:items])

    @classmethod
    def under_quality(cls, queries: CampaignQueries, guesses: Guesses | None, answered: Bools) -> Self:
        batch = queries.batches[0]
        plain, asked = cls.at_random(batch.items, guesses), answered[: batch.items].copy()
        asked[[number - 1 for number in skips.set_aside(queries, batch) if number <= batch.items]] = True
        return cls(plain.cell, plain.guessed, plain.audit, asked)

    @property
    def covers_every_item(self) -> bool:
        """False while items with no guess wait for the audit, since the audit says nothing of those."""
        if self.asked is None or self.guessed.all():
            return True
        return bool(self.asked[~self.guessed].any())

    def sample(self, votes: Votes, accepted_at: Floats) -> tuple[Ints, Floats]:
        """The positions of the votes to estimate from, and their weights."""
        if self.asked is None:
            return np.arange(len(votes)), 1 / votes.per_item[votes.item]
        # Later answers were bought because of earlier ones. The first to be handed in would favour the hasty.
        order = np.lexsort((accepted_at, votes.item))
        first = order[np.unique(votes.item[order], return_index=True)[1]]
        weight = self._weights(votes, self.asked)[votes.item[first]]
        return first[weight > 0], weight[weight > 0]

    def alpha(self, votes: Votes, values: Floats | None = None) -> float | None:
        """Krippendorff's alpha, as it would be if every item had the same number of answers."""
        if self.asked is None:
            return alpha(votes, values)
        own = votes[np.flatnonzero(votes.item < len(self.cell))]
        own = Votes(len(self.cell), own.item, own.worker, own.answer)
        pairs, weight = first_pairs(own, self._weights(own, self.asked), self.cell)
        return alpha(pairs, values, weight)

    def _weights(self, votes: Votes, asked: Bools) -> Floats:
        return item_weights(self.cell, self.guessed, self.audit, asked, votes.per_item > 0)
