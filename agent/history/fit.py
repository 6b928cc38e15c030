"""From sources to a fitted market, with what they could not tell."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from agent.errors import BadInput
from agent.history.caveats import caveats, differ_in_kind
from agent.history.sources import PastBatch, Source
from policies.fitting.finishing import hours_to_finish
from policies.fitting.market import MarketFit, fit_market
from policies.fitting.records import LEVEL
from policies.simulation import Estimate, rate_interval


@dataclass(frozen=True)
class Learnt:
    sources: Sequence[Source]
    batches: Sequence[PastBatch]
    """Those that were used."""
    fit: MarketFit
    return_rate: Estimate | None
    abandon_rate: Estimate | None
    firm: bool
    """Whether a plan may trust the level and the slope as it would any forecast."""
    notes: Sequence[str]


def learn(sources: Sequence[Source]) -> Learnt:
    _check_no_overlap(sources)
    batches, notes = _real_or_rehearsed(sources)
    traffic = [source.traffic for source in sources if source.traffic]
    if not traffic and not any(batch.record.shows_demand and len(batch.record.counted) for batch in batches):
        raise BadInput(
            f"{', '.join(source.path for source in sources)}: all the work was taken the moment it was "
            "posted, so there is no pace to measure. Give a longer batch."
        )
    fit = fit_market([batch.record for batch in batches], traffic)
    attempts = [source.attempts for source in sources if source.attempts]
    started = np.arange(sum(each.started for each in attempts))
    returned, abandoned = sum(each.returned for each in attempts), sum(each.abandoned for each in attempts)
    return Learnt(
        sources,
        batches,
        fit,
        rate_interval(started < returned, LEVEL) if attempts else None,
        rate_interval(started < abandoned, LEVEL) if attempts else None,
        fit.is_firm and not differ_in_kind(batches),
        [*notes, *caveats(fit, batches, sources), *(note for source in sources for note in source.notes)],
    )


def hours_left(batch: PastBatch) -> Estimate | None:
    """How much longer an unfilled batch would take at its reward."""
    if not (batch.items_left and batch.record.shows_demand and len(batch.record.counted)):
        return None
    return hours_to_finish(batch.record, batch.items_left, seed=0)


def _check_no_overlap(sources: Sequence[Source]) -> None:
    """The same work counted twice would narrow every interval for nothing."""
    seen: dict[tuple[str, datetime], int] = {}
    for number, source in enumerate(sources):
        for work in (each for batch in source.batches for each in batch.submissions):
            first = seen.setdefault((work.id, work.accepted.replace(microsecond=0)), number)
            if first != number:
                raise BadInput(
                    f"{source.path}: it has work that is also in {sources[first].path}. Give only the "
                    "fuller one."
                )


def _real_or_rehearsed(sources: Sequence[Source]) -> tuple[list[PastBatch], list[str]]:
    batches = [batch for source in sources for batch in source.batches]
    rehearsals = ", ".join(batch.name for batch in batches if batch.rehearsal)
    real = [batch for batch in batches if not batch.rehearsal]
    if not rehearsals:
        return batches, []
    if any(batch.submissions for batch in real) or any(source.traffic for source in sources):
        return real, [f"Left out, as rehearsals in a sandbox and not real history: {rehearsals}."]
    return [batch for batch in batches if batch.rehearsal], [
        f"This is learnt from rehearsals alone ({rehearsals}). It describes a sandbox, not a real market."
    ]
