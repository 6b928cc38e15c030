"""Works out the odds in mid-run, and warns early when the deadline or the funds are slipping."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from datetime import timedelta
from typing import Any

import structlog

from agent.loop.belief_update import belief_of
from agent.loop.loop import Loop, TickResult
from agent.loop.pricing import answers_left
from agent.marketplaces.interface import Marketplace, MarketplaceError
from agent.planning.forecast import meets, outlook_from
from agent.planning.suggestions import hours_needed, offer_needed, rounded_up
from agent.state.snapshot import BatchSetup, Setup
from agent.units import decimal, span
from policies.adaptive import AdaptivePolicy, best_odds
from policies.deadline.solve import combined
from policies.goals import Confidence, Job, Outlook
from policies.market import Arrivals
from storage.database import Database
from storage.queries.campaign import Records
from storage.tables import Decision, State

log = structlog.get_logger()

_ALERT_RUNS = 300
_SLIP = 0.2
"""How far the odds must fall below the plan's to be news."""
_SAFE = 0.95
# Each check holds a policy's tables and a simulation in memory, so campaigns take turns.
_checker = ThreadPoolExecutor(1)


@dataclass(frozen=True)
class Prospect:
    """One kind of work, as of its last decision."""

    batch: BatchSetup
    job: Job
    decision: Decision

    def outlook(self, runs: int, *, capped: bool = True) -> Outlook:
        decision = self.decision
        return outlook_from(
            self.job,
            self.batch.policy,
            # In the margin there is about an interval's chance, not none.
            step=min(decision.step, self.job.steps - 1),
            left=decision.answers_left,
            belief=belief_of(decision),
            cap_cents=max(0, decision.cents_left) if capped else None,
            runs=runs,
        )

    def market(self) -> dict[str, Any] | None:
        policy = self.batch.policy
        if not isinstance(policy, AdaptivePolicy):
            return None
        return asdict(policy.summary(belief_of(self.decision), self.decision.step))

    def could_finish(self, job: Job) -> bool:
        """Whether the fastest offer of `job` would very likely finish from here."""
        policy, decision = self.batch.policy, self.decision
        step, left = min(decision.step, self.job.steps - 1), max(1, decision.answers_left)
        job = replace(job, interval_hours=self.job.interval_hours)
        if isinstance(policy, AdaptivePolicy):
            return best_odds(job, policy, step=step, left=left, belief=belief_of(decision)) >= _SAFE
        gone, arrivals = float(self.job.edges[step]), job.market.arrivals
        market = replace(job.market, arrivals=Arrivals(arrivals.per_hour, arrivals.start_hour + gone))
        return meets(Job(left, job.menu, market, job.hours - gone, job.hours), Confidence(_SAFE), bursts=True)


def prospects(records: Records, setup: Setup) -> list[Prospect]:
    """For each unfinished kind of work in a campaign that has a deadline."""
    timetable, found = setup.timetable, []
    if timetable.pricing_ends is None:
        return []
    hours, interval = timetable.hours(timetable.pricing_ends), timetable.interval / timedelta(hours=1)
    for batch, stored in zip(setup.batches, records.batches, strict=True):
        if stored.items_done < stored.items and (decision := records.last_decision(batch.id)):
            job = Job(stored.answers_wanted, batch.menu, batch.market, hours, interval)
            found.append(Prospect(batch, job, decision))
    return found


class Lookout:
    """`account` is the marketplace, where its funds can run out."""

    def __init__(self, database: Database, loop: Loop, account: Marketplace | None = None) -> None:
        self._database, self._loop, self._account = database, loop, account

    def after_tick(self, result: TickResult) -> None:
        if result.new_interval and result.state == State.RUNNING:
            _checker.submit(self._check_deadline).result()
            if self._account:
                # The loop reports a marketplace that is away.
                with suppress(MarketplaceError):
                    self._check_funds(self._account.balance_cents())

    def _check_funds(self, balance_cents: int) -> None:
        setup = self._loop.setup
        with self._database.records(setup.id) as records:
            campaign, hits, warned = records.campaign, records.live_hits(), "funds_low" in records.alerts
            # What is on offer is already held out of the balance.
            needed = -sum(hit.unclaimed * hit.most_cents for hit in hits)
            for batch in records.batches:
                if decision := records.last_decision(batch.id):
                    needed += -(
                        -max(0, answers_left(batch, hits) - batch.answers_spare) // decision.bundle
                    ) * (
                        decision.reward_cents
                        + decision.bonus_cents
                        + setup.rules.fees(decision.reward_cents, decision.bonus_cents, 1).most_cents
                    )
        needed = min(needed, campaign.cap_cents - campaign.committed_cents)
        if needed > balance_cents:
            message = (
                f"The account has {setup.settings.money(balance_cents)}, "
                f"and the rest needs about {setup.settings.money(needed)} at "
                "the present offer. Add funds."
            )
            self._alert("funds_low", message)
        elif warned:
            self._alert("funds_low", None)

    def _alert(self, topic: str, message: str | None) -> None:
        with self._database.books(self._loop.setup.id) as books:
            campaign = books.campaign
            now = campaign.as_of
            if message is None:
                books.clear_alert(topic, now)
            elif books.raise_alert(topic, message, now):
                event = "deadline_at_risk" if topic == "deadline" else topic
                log.warning(
                    event, campaign=campaign.name, at=now.isoformat(timespec="seconds"), problem=message
                )

    def _check_deadline(self) -> None:
        setup = self._loop.setup
        with self._database.records(setup.id) as records:
            if records.campaign.revision != setup.revision:
                return
            now, ahead = records.campaign.observed_at, prospects(records, setup)
            planned, warned = records.plan().summary["on_time_probability"], "deadline" in records.alerts
        if now is None or not ahead or setup.timetable.is_late(now):
            return
        outlooks = [prospect.outlook(_ALERT_RUNS) for prospect in ahead]
        odds = combined(outlooks).on_time_probability
        # Clearing takes better odds than warning did, so that the alert does not flap.
        if odds < planned - (_SLIP / 4 if warned else _SLIP):
            worst = min(zip(ahead, outlooks, strict=True), key=lambda pair: pair[1].on_time_probability)[0]
            message = (
                f"The odds of finishing on time have fallen to {odds:.0%}. {self._remedy(worst, planned)} "
                "After editing the campaign file, use `finishthem apply` on it."
            )
            self._alert("deadline", message)
        elif warned:
            self._alert("deadline", None)

    def _remedy(self, prospect: Prospect, planned: float) -> str:
        job, decision = prospect.job, prospect.decision
        if prospect.could_finish(job):
            free = prospect.outlook(_ALERT_RUNS, capped=False)
            if free.on_time_probability < planned - _SLIP / 4:
                return (
                    "The market is slower than this policy believes. "
                    'policy = "adaptive" would raise the offer.'
                )
            more = max(100, round(1.5 * free.expected_cost_cents) - decision.cents_left)
            return (
                f'Raising max_spend to about "{decimal(self._loop.setup.settings.cap_cents + more)}" would '
                "save it."
            )
        mends = []
        if hours := hours_needed(job, prospect.could_finish, most=max(10 * job.hours, 24)):
            mends.append(f"a deadline {span(rounded_up(timedelta(hours=hours - job.hours)))} later")
        if offer := offer_needed(job, prospect.batch.work, self._loop.setup.rules, prospect.could_finish):
            mends.append(f'a top reward of "{decimal(offer.reward_cents)}"')
        if not mends:
            return (
                "Hardly anyone is taking the work. Check the qualifications, the time allowed and the page."
            )
        return f"It would take {' or '.join(mends)} to save it, with max_spend to match."
