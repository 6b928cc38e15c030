"""Sets the places that Prolific can fill against the slots that the loop has paid for.

For each offer, every participant who holds a place, and every place that could still be taken, has a slot of
its own. That is what keeps the spending cap, and keeps anyone from arriving to no work.
"""

from collections import Counter, defaultdict
from datetime import datetime
from functools import cached_property

from agent.marketplaces.prolific.statuses import LAPSED, LIVE, PAUSED, PAYABLE
from storage.prolific.queries import ProlificStore, Supply
from storage.prolific.tables import Participation, Study, TaskPage
from storage.tables import State


class Capacity:
    """A campaign's studies and the totals of its open tasks, as they stand in one transaction."""

    def __init__(self, store: ProlificStore, now: datetime) -> None:
        self._store = store
        self._recruits = store.campaign.state == State.RUNNING and not store.campaign.address_is_dead
        self.is_ending = store.campaign.state == State.SETTLING
        self.studies, self._supply = store.studies(), store.supply(now, LIVE)
        self.tallies = {study.id: store.tally(study.id) for study in self.studies}

    def offers(self) -> list[str]:
        return list(dict.fromkeys([*(each.offer for each in self.studies), *self._supply]))

    def studies_of(self, offer: str) -> list[Study]:
        return [study for study in self.studies if study.offer == offer]

    def is_wanted(self, offer: str) -> bool:
        return self._recruits and self._supply.get(offer, Supply()).offered > 0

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
    def _without_slots(self) -> Counter[str]:
        """By offer: those who have finished with no slot, and will be given the next."""
        return self._store.count_without_work(PAYABLE)

    def expected(self, offer: str) -> int:
        """Participants who hold a place and have been given no work."""
        return sum(map(self.live, self.studies_of(offer))) - self._supply.get(offer, Supply()).at_work

    def places_wanted(self, offer: str) -> int:
        """How many the offer's present study should have open. It is negative if slots are owed."""
        free = self._supply[offer].free_slots if self.is_wanted(offer) else 0
        elsewhere = sum(self.open_places(study) for study in self.studies_of(offer) if study.retired)
        return free - self.expected(offer) - elsewhere - self._without_slots[offer]


class Slots:
    """Each open task, and who holds its slots."""

    def __init__(self, store: ProlificStore, capacity: Capacity) -> None:
        self._capacity, self.tasks = capacity, store.open_tasks()
        self.participations: dict[int | None, list[Participation]] = defaultdict(list)
        """By task."""
        for participation in store.participations_on(self.tasks):
            self.participations[participation.task_id].append(participation)

    def tasks_of(self, offer: str) -> list[TaskPage]:
        """In the order that they are handed out."""
        own = [task for task in self.tasks if task.offer == offer and not task.closed]
        return sorted(own, key=lambda task: task.withdrawn)

    def free(self, task: TaskPage) -> int:
        return task.slots - len(self.participations[task.id])

    def give(self, participation: Participation, offer: str) -> bool:
        """Binds any free slot to the participation, if there is one."""
        for task in self.tasks_of(offer):
            if self.free(task):
                participation.task_id = task.id
                self.participations[task.id].append(participation)
                return True
        return False

    def spare(self, offer: str, among: list[TaskPage]) -> list[TaskPage]:
        """Those of these tasks, in turn, that nobody holds or could come to need."""
        capacity = self._capacity
        over = sum(map(self.free, self.tasks_of(offer))) - capacity.expected(offer)
        over -= sum(map(capacity.open_places, capacity.studies_of(offer)))
        spare = []
        for task in among:
            is_idle = all(participation.final for participation in self.participations[task.id])
            if is_idle and self.free(task) <= max(0, over):
                spare.append(task)
                over -= self.free(task)
        return spare

    def in_progress(self, offer: str) -> dict[int, int]:
        """By task. Those who are expected count against the slots that they would be given."""
        expected, counts = self._capacity.expected(offer), {}
        for task in self.tasks_of(offer):
            coming = min(expected, self.free(task))
            expected -= coming
            counts[task.id] = coming + sum(
                not participation.final for participation in self.participations[task.id]
            )
        return counts
