"""Signs of poor or machine-made work, from what the page recorded. They reject nobody."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import median

from storage.queries import signs as sign_queries
from storage.queries.campaign import CampaignQueries
from storage.tables import SKIPPED

_FEWEST_TO_COMPARE = 5
_TIMES_THE_USUAL = 3
_LEAST_PASTED, _LEAST_AWAY_SECONDS, _LEAST_SKIPPED = 20, 10, 0.25

Fields = Mapping[str, Sequence[str]]


@dataclass(frozen=True)
class Flagged:
    assignment: str
    worker: str
    reasons: list[str]


@dataclass(frozen=True)
class _Work:
    """One submission. The figures are for an item."""

    assignment: str
    worker: str
    seconds: float
    away: float
    pasted: float
    skipped: float


def flagged(queries: CampaignQueries) -> list[Flagged]:
    """Submissions that stand out from the others on the same kind of work."""
    return [each for batch in queries.batches for each in outliers(sign_queries.recorded(queries, batch.id))]


def outliers(answers: Iterable[tuple[str, str, Fields]]) -> list[Flagged]:
    """`answers` are (assignment, worker, fields), with each submission's together."""
    works = []
    for (assignment, worker), own in groupby(answers, lambda each: each[:2]):
        items = [fields for _, _, fields in own]
        works.append(
            _Work(
                assignment,
                worker,
                median(_figure(each, "seconds_in_view") for each in items),
                sum(_figure(each, "seconds_away") for each in items) / len(items),
                sum(_figure(each, "characters_pasted") for each in items) / len(items),
                sum(SKIPPED in each for each in items) / len(items),
            )
        )

    def usual(figure: Callable[[_Work], float]) -> float:
        return median(map(figure, works)) if len(works) >= _FEWEST_TO_COMPARE else 0.0

    seconds, away, pasted = usual(lambda w: w.seconds), usual(lambda w: w.away), usual(lambda w: w.pasted)
    found = []
    for work in works:
        reasons = []
        if work.seconds * _TIMES_THE_USUAL < seconds:
            reasons.append(f"fast: {work.seconds:.1f} s an item, where {seconds:.1f} s is usual")
        if work.pasted >= max(_LEAST_PASTED, _TIMES_THE_USUAL * pasted):
            reasons.append(f"pasted {work.pasted:,.0f} characters an item")
        if work.away >= max(_LEAST_AWAY_SECONDS, _TIMES_THE_USUAL * away, work.seconds):
            reasons.append(f"away from the tab for {work.away:,.0f} s an item")
        if work.skipped >= _LEAST_SKIPPED:
            reasons.append(f"left {work.skipped:.0%} of the items unanswered")
        if reasons:
            found.append(Flagged(work.assignment, work.worker, reasons))
    return found


def _figure(fields: Fields, name: str) -> float:
    """A worker's browser sent it, so it may be anything."""
    try:
        number = float(fields[f"ft.{name}"][0])
    except (LookupError, ValueError):
        return 0.0
    return number if math.isfinite(number) and number > 0 else 0.0
