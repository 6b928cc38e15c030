"""Sets the places that Prolific can fill against the slots that the loop has paid for.

For each offer, every participant who holds a place, and every place that could still be taken, has a slot of
its own. That is what keeps the spending cap, and keeps anyone from arriving to no work.
"""

from collections import Counter, defaultdict
from datetime import datetime
from functools import cached_property

from agent.marketplaces.prolific.statuses import LAPSED, LIVE, PAUSED, PAYABLE
from storage.prolific.queries import ProlificStore
from storage.prolific.tables import Participation, Study, TaskPage
from storage.tables import State


class Capacity:
    """A campaign's open tasks and studies, as they stand in one transaction."""

    def __init__(self, store: ProlificStore, now: datetime) -> None:
        self._now, self._running = now, store.campaign.state == State.RUNNING
        self._store, self.is_ending = store, store.campaign.state == State.SETTLING
        self.tasks, self.studies = store.open_tasks(), store.studies()
        self.participations: dict[int | None, list[Participation]] = defaultdict(list)
        """By task."""
        for participation in store.participations_on(self.tasks):
            self.participations[participation.task_id].append(participation)
        self.tallies = store.tallies([study.id for study in self.studies])

    def offers(self) -> list[str]:
        return list(
            dict.fromkeys([*(each.offer for each in self.studies), *(each.offer for each in self.tasks)])
        )

    def tasks_of(self, offer: str) -> list[TaskPage]:
        """In the order that they are handed out."""
        return sorted((task for task in self.tasks if task.offer == offer), key=lambda task: task.withdrawn)

    def studies_of(self, offer: str) -> list[Study]:
        return [study for study in self.studies if study.offer == offer]

    def is_on_offer(self, task: TaskPage) -> bool:
        return self._running and not task.withdrawn and task.expires_at > self._now

    def free(self, task: TaskPage) -> int:
        return task.slots - len(self.participations[task.id])

    def excluded(self, task: TaskPage) -> set[str]:
        return {
            *task.barred_workers,
            *(participation.worker for participation in self.participations[task.id]),
        }

    def give(self, participation: Participation, offer: str) -> bool:
        """Binds any free slot to the participation, if there is one."""
        for task in self.tasks_of(offer):
            if self.free(task):
                participation.task_id = task.id
                self.participations[task.id].append(participation)
                return True
        return False

    def unlisted(self, study: Study) -> int:
        return max(0, study.submissions - self.tallies[study.id].total())

    def live(self, study: Study) -> int:
        return sum(self.tallies[study.id][status] for status in LIVE) + self.unlisted(study)

    def taken(self, study: Study) -> int:
        tally = self.tallies[study.id]
        return tally.total() - sum(tally[status] for status in LAPSED) + self.unlisted(study)

    def open_places(self, study: Study) -> int:
        """The most that could be taken without another call from us."""
        may_recruit = study.may_recruit or (study.paused_on_site and study.status == PAUSED)
        return max(0, study.max_places - self.taken(study)) if may_recruit else 0

    @property
    def paused_on_site(self) -> Study | None:
        """While there is one, no study is opened: that would override the pause."""
        return None if self.is_ending else next((each for each in self.studies if each.paused_on_site), None)

    @cached_property
    def _strays(self) -> Counter[str]:
        """By offer: those who have finished with no slot, and will be given the next."""
        strays = self._store.participations_without_work(PAYABLE)
        return Counter(self._store.study(each.study_id).offer for each in strays)

    def expected(self, offer: str) -> int:
        """Participants who hold a place and have been given no work."""
        at_work = Counter(
            participation.status
            for task in self.tasks_of(offer)
            for participation in self.participations[task.id]
        )
        return sum(map(self.live, self.studies_of(offer))) - sum(at_work[status] for status in LIVE)

    def places_wanted(self, offer: str) -> int:
        """How many the offer's present study should have open. It is negative if slots are owed."""
        free = sum(self.free(task) for task in self.tasks_of(offer) if self.is_on_offer(task))
        elsewhere = sum(self.open_places(study) for study in self.studies_of(offer) if study.retired)
        return free - self.expected(offer) - elsewhere - self._strays[offer]

    def spare(self, offer: str, among: list[TaskPage]) -> list[TaskPage]:
        """Those of these tasks, in turn, that nobody holds or could come to need."""
        over = sum(map(self.free, self.tasks_of(offer))) - self.expected(offer)
        over -= sum(map(self.open_places, self.studies_of(offer)))
        spare = []
        for task in among:
            if all(participation.final for participation in self.participations[task.id]) and self.free(
                task
            ) <= max(0, over):
                spare.append(task)
                over -= self.free(task)
        return spare

    def in_progress(self, offer: str) -> dict[int, int]:
        """By task. Those who are expected count against the slots that they would be given."""
        expected, counts = self.expected(offer), {}
        for task in self.tasks_of(offer):
            coming = min(expected, self.free(task))
            expected -= coming
            counts[task.id] = coming + sum(
                not participation.final for participation in self.participations[task.id]
            )
        return counts
