"""The time of an item that the offers should be listed and paid for."""

import math
from dataclasses import dataclass
from datetime import timedelta

from agent.loop.fair_pay.timesheet import ENOUGH_PEOPLE, FEWEST_PEOPLE, Times
from agent.marketplaces.listing import least_reward_cents
from agent.state.snapshot import CLEAR_OF_THE_FLOOR, BatchSnapshot, CampaignSnapshot
from policies.offers import Offer
from storage.tables import BatchRow

_TOLERANCE = 0.15


def shortfall_cents(snapshot: CampaignSnapshot, offer: Offer, seconds: float) -> int:
    """How far the offer's reward is under the floors, if an item takes so long."""
    time, wage = timedelta(seconds=seconds * offer.bundle), snapshot.settings.limits.min_hourly_wage
    return max(0, least_reward_cents(snapshot.rules, wage, time, offer.bonus_cents) - offer.reward_cents)


def estimate_of(planned: BatchSnapshot, bundle: int) -> float:
    """The campaign file's seconds for an item, with its share of the introduction."""
    return planned.work.seconds_for(bundle) / bundle


def rounded_up(seconds: float) -> float:
    return math.ceil(seconds * 100) / 100


@dataclass(frozen=True)
class WorkTime:
    """One batch's measured time, set against the offer in force, which is at `index` on the menu."""

    snapshot: CampaignSnapshot
    planned: BatchSnapshot
    batch: BatchRow
    times: Times
    index: int

    @property
    def estimate(self) -> float:
        return estimate_of(self.planned, self.planned.menu[self.index].bundle)

    @property
    def is_trusted(self) -> bool:
        return self.times.is_trusted(self.estimate)

    @property
    def is_under_the_floor(self) -> bool:
        offer = self.offer_at(self.batch.measured_seconds)
        return self.times.people > 0 and shortfall_cents(self.snapshot, offer, self.times.median) > 0

    def offer_at(self, seconds: float | None) -> Offer:
        return self.snapshot.retimed(self.planned, seconds).menu[self.index]

    def supported(self) -> float | None:
        """The time that the work so far supports. None is the campaign file's own."""
        if self.times.people < FEWEST_PEOPLE:
            return None
        seconds = self._from_the_times()
        if seconds is None or seconds > self.estimate:
            return seconds
        if not self.snapshot.settings.pricing.may_fall:
            return None
        return max(seconds, rounded_up(self.estimate / (1 + self.snapshot.settings.limits.max_reward_rise)))

    def _from_the_times(self) -> float | None:
        listed, median = self.batch.measured_seconds or self.estimate, rounded_up(self.times.median)
        low, high = self.times.interval
        if self.is_trusted and (low > (1 + _TOLERANCE) * listed or self.is_under_the_floor):
            return median
        if listed > self.estimate and self._fits_the_file(median):
            return None
        # Cutting the file's own pay takes more people than undoing a rise does.
        may_cut = listed > self.estimate or self.times.people >= ENOUGH_PEOPLE
        if may_cut and high < (1 - _TOLERANCE) * listed:
            return median
        return self.batch.measured_seconds

    def _fits_the_file(self, seconds: float) -> bool:
        """With room to spare, so that a median near the floor does not move the price back and forth."""
        fair = not any(
            shortfall_cents(self.snapshot, offer, seconds * CLEAR_OF_THE_FLOOR) for offer in self.planned.menu
        )
        return fair and seconds <= (1 + _TOLERANCE) * self.estimate

    def is_within_the_bound(self, seconds: float | None) -> bool:
        """Whether the reward for that time is near enough to the file's, or to the one that was agreed."""
        base = max(self.offer_at(each).reward_cents for each in (None, self.batch.agreement.seconds))
        most = math.ceil(base * (1 + self.snapshot.settings.limits.max_reward_rise))
        return self.offer_at(seconds).reward_cents <= most
