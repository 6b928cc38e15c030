"""How good a stored campaign's labels are, for `status` and the dashboard."""

from dataclasses import dataclass

import numpy as np

from agent.quality.design import Design
from agent.quality.stored import VoteReader, stored_quality
from policies.quality.estimates import (
    Share,
    answers_saved,
    label_accuracy,
    labelled,
    model_accuracy,
)
from storage.queries.campaign import CampaignQueries


@dataclass(frozen=True)
class QualitySummary:
    """A figure is None until there are answers to base it on. Intervals are of 90%."""

    accuracy: Share | None
    """Of the `labelled` items, which at the end are the whole set."""
    labelled: int
    by_model: int
    """Labelled with no person's answer."""
    model_accuracy: Share | None
    audited: int
    auditing: bool
    """Whether the other items still wait for the audit."""
    missed_classes: list[str]
    """Those that the model was caught missing, so that every item goes to a person."""
    alpha: float | None
    """Krippendorff's alpha between workers, on each item's first two answers."""
    answers_saved: int
    """By the guesses, on the items settled so far."""
    open_items: list[int]
    """The numbers of the items that are not settled, those that wait for the audit among them."""


def quality_summary(queries: CampaignQueries, reader: VoteReader | None = None) -> QualitySummary | None:
    """None without `[quality]`. Keep a `reader` between calls, and old votes are not fitted again."""
    if reader is None:
        if (quality := stored_quality(queries)) is None:
            return None
        reader = VoteReader(quality)
    reading = reader.read(queries)
    table, review = reading.table, reading.review
    known, calibration = labelled(review), review.fit.calibration
    design = Design.under_quality(queries, review.fit.guesses, table.votes.per_item + table.invalid > 0)
    missed = calibration.missed.tolist() if calibration else []
    return QualitySummary(
        accuracy=label_accuracy(review),
        labelled=int(known.sum()),
        by_model=int((known & (review.answers == 0)).sum()),
        model_accuracy=model_accuracy(review),
        audited=len(calibration.right) if calibration else 0,
        auditing=review.fit.auditing,
        missed_classes=[name for number, name in enumerate(table.classes) if number in missed],
        alpha=design.alpha(table.votes),
        answers_saved=round(answers_saved(review)),
        open_items=(np.flatnonzero(review.open) + 1).tolist(),
    )
