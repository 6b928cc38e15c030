"""Sets the places that Prolific can fill against the slots that the loop has paid for.

For each offer, every participant who holds a place, and every place that could still be taken, has a slot of
its own. That is what keeps the spending cap, and keeps anyone from arriving to no work.
"""

from collections import Counter, defaultdict
from datetime import datetime

from agent.marketplaces.prolific.statuses import LAPSED, LIVE
from storage.prolific.queries import Desk
from storage.prolific.tables import Seat, Study, Unit
from storage.tables import State


class Pool:
    """A campaign's open units and studies, as they stand in one transaction."""

    def __init__(self, desk: Desk, now: datetime) -> None:
        self._now, self._running = now, desk.campaign.state == State.RUNNING
        self.units, self.studies = desk.open_units(), desk.studies()
        self.seats: dict[int | None, list[Seat]] = defaultdict(list)
        """By unit."""
        for seat in desk.seats_on(self.units):
            self.seats[seat.unit_id].append(seat)
        self.tallies = desk.tallies([study.id for study in self.studies])

    def offers(self) -> list[str]:
        return list(
            dict.fromkeys([*(each.offer for each in self.studies), *(each.offer for each in self.units)])
        )

    def units_of(self, offer: str) -> list[Unit]:
        """In the order that they are handed out."""
        return sorted((unit for unit in self.units if unit.offer == offer), key=lambda unit: unit.withdrawn)

    def studies_of(self, offer: str) -> list[Study]:
        return [study for study in self.studies if study.offer == offer]

    def is_on_offer(self, unit: Unit) -> bool:
        return self._running and not unit.withdrawn and unit.expires_at > self._now

    def free(self, unit: Unit) -> int:
        return unit.slots - len(self.seats[unit.id])

    def excluded(self, unit: Unit) -> set[str]:
        return {*unit.barred_workers, *(seat.worker for seat in self.seats[unit.id])}

    def give(self, seat: Seat, offer: str) -> bool:
        """Binds any free slot to the seat, if there is one."""
        for unit in self.units_of(offer):
            if self.free(unit):
                seat.unit_id = unit.id
                self.seats[unit.id].append(seat)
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
        return max(0, study.most_places - self.taken(study)) if study.may_recruit else 0

    def expected(self, offer: str) -> int:
        """Participants who hold a place and have been given no work."""
        at_work = Counter(seat.status for unit in self.units_of(offer) for seat in self.seats[unit.id])
        return sum(map(self.live, self.studies_of(offer))) - sum(at_work[status] for status in LIVE)

    def places_wanted(self, offer: str) -> int:
        """How many the offer's present study should have open. It is negative if slots are owed."""
        free = sum(self.free(unit) for unit in self.units_of(offer) if self.is_on_offer(unit))
        elsewhere = sum(self.open_places(study) for study in self.studies_of(offer) if study.retired)
        return free - self.expected(offer) - elsewhere

    def spare(self, offer: str, among: list[Unit]) -> list[Unit]:
        """Those of these units, in turn, that nobody holds or could come to need."""
        over = sum(map(self.free, self.units_of(offer))) - self.expected(offer)
        over -= sum(map(self.open_places, self.studies_of(offer)))
        spare = []
        for unit in among:
            if all(seat.final for seat in self.seats[unit.id]) and self.free(unit) <= max(0, over):
                spare.append(unit)
                over -= self.free(unit)
        return spare

    def in_progress(self, offer: str) -> dict[int, int]:
        """By unit. Those who are expected count against the slots that they would be given."""
        expected, counts = self.expected(offer), {}
        for unit in self.units_of(offer):
            coming = min(expected, self.free(unit))
            expected -= coming
            counts[unit.id] = coming + sum(not seat.final for seat in self.seats[unit.id])
        return counts
