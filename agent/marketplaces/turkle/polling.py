"""Finds finished work: one small call a batch, and its results only when the count has moved."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence

import structlog

from agent.marketplaces.interface import KnownHit, Report, Submission
from agent.marketplaces.turkle.api import Api, Missing
from agent.marketplaces.turkle.csv_format import read_table, submission_of

log = structlog.get_logger()


def by_batch(hits: Sequence[KnownHit]) -> dict[str, list[KnownHit]]:
    batches = defaultdict(list)
    for hit in hits:
        batches[hit.group].append(hit)
    return batches


class Watcher:
    def __init__(self, api: Api) -> None:
        self._api = api
        self._counted: dict[str, Counter[str]] = {}
        """For each batch, how many assignments each key had when its results were last read."""

    def observe(self, hits: Sequence[KnownHit], *, thorough: bool) -> Iterator[Report]:
        batches = by_batch(hits)
        self._counted = {batch: self._counted.get(batch, Counter()) for batch in batches}
        if not batches:
            # Any reply corrects the clock, by which the next price will be dated.
            self._api.call("GET", "")
        for batch, members in batches.items():
            try:
                yield from self._reports(batch, members, thorough)
            except Missing:
                yield from (Report(hit.key, lost=True) for hit in members)

    def _reports(self, batch: str, hits: Sequence[KnownHit], thorough: bool) -> Iterator[Report]:
        # Asked before the progress, so that a batch which is finished meanwhile is not taken for hidden.
        marked_complete = thorough and self._api.call("GET", f"batches/{batch}/")["completed"]
        progress = self._api.call("GET", f"batches/{batch}/progress/")
        if marked_complete and progress["total_finished_tasks"] < progress["total_tasks"]:
            # Turkle does this if its last task is finished just as more are added. The API cannot undo it.
            fix = f"accept and return a task at {self._api.url}/batch/{batch}/preview_next_task/"
            log.warning("batch_hidden", problem="Turkle lists it as complete, with tasks to do", fix=fix)
        finished, counted = progress["total_finished_task_assignments"], self._counted[batch]
        # What was read is not always recorded: the database may have been away.
        if finished == counted.total() and all(counted[hit.key] <= hit.submitted < hit.slots for hit in hits):
            return
        work = self._results(batch, finished)
        self._counted[batch] = Counter({key: len(each) for key, each in work.items()})
        for hit in hits:
            done = work.get(hit.key, [])
            if len(done) > hit.submitted or len(done) >= hit.slots:
                yield Report(hit.key, 0, tuple(done), closed=len(done) >= hit.slots)

    def _results(self, batch: str, finished: int) -> dict[str, list[Submission]]:
        work = defaultdict(list)
        for row in read_table(self._api, f"batches/{batch}/results/", finished):
            try:
                work[row.get("Input.key", "")].append(submission_of(row))
            except (KeyError, ValueError) as error:
                raise self._api.silent(f"its results cannot be read: {error}") from None
        return work
