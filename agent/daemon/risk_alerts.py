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
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot
from agent.units import format_amount, format_duration
from policies.adaptive import AdaptivePolicy, best_odds
from policies.deadline.solve import combined
from policies.goals import Confidence, Job, Outlook
from policies.market import Arrivals
from storage.database import Database
from storage.queries.campaign import CampaignQueries
from storage.tables import Decision, State

log = structlog.get_logger()

_ALERT_RUNS = 300
_SLIP = 0.2
"""How far the odds must fall below the plan's to be news."""
_SAFE = 0.95
# Each check holds a policy's tables and a simulation in memory, so campaigns take turns.
_checker = ThreadPoolExecutor(1)


@dataclass(frozen=True)
class BatchForecast:
    """One kind of work, as of its last decision."""

    batch: BatchSnapshot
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


def batch_forecasts(queries: CampaignQueries, snapshot: CampaignSnapshot) -> list[BatchForecast]:
    """For each unfinished kind of work in a campaign that has a deadline."""
    timetable, found = snapshot.timetable, []
    if timetable.pricing_ends is None:
        return []
    hours, interval = timetable.hours(timetable.pricing_ends), timetable.interval / timedelta(hours=1)
    for batch, stored in zip(snapshot.batches, queries.batches, strict=True):
        if stored.items_done < stored.items and (decision := queries.last_decision(batch.id)):
            job = Job(stored.answers_wanted, batch.menu, batch.market, hours, interval)
            found.append(BatchForecast(batch, job, decision))
    return found


class RiskMonitor:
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
        snapshot = self._loop.snapshot
        with self._database.queries(snapshot.id) as queries:
            campaign, hits, warned = queries.campaign, queries.live_hits(), "funds_low" in queries.alerts
            # What is on offer is already held out of the balance.
            needed = -sum(hit.unclaimed * hit.max_cost_cents for hit in hits)
            for batch in queries.batches:
                if decision := queries.last_decision(batch.id):
                    needed += -(
                        -max(0, answers_left(batch, hits) - batch.answers_spare) // decision.bundle
                    ) * (
                        decision.reward_cents
                        + decision.bonus_cents
                        + snapshot.rules.fees(decision.reward_cents, decision.bonus_cents, 1).max_cost_cents
                    )
        needed = min(needed, campaign.cap_cents - campaign.committed_cents)
        if needed > balance_cents:
            message = (
                f"The account has {snapshot.settings.money(balance_cents)}, "
                f"and the rest needs about {snapshot.settings.money(needed)} at "
                "the present offer. Add funds."
            )
            self._alert("funds_low", message)
        elif warned:
            self._alert("funds_low", None)

    def _alert(self, topic: str, message: str | None) -> None:
        with self._database.transaction(self._loop.snapshot.id) as uow:
            campaign = uow.campaign
            now = campaign.as_of
            if message is None:
                uow.clear_alert(topic, now)
            elif uow.raise_alert(topic, message, now):
                event = "deadline_at_risk" if topic == "deadline" else topic
                log.warning(
                    event, campaign=campaign.name, at=now.isoformat(timespec="seconds"), problem=message
                )

    def _check_deadline(self) -> None:
        snapshot = self._loop.snapshot
        with self._database.queries(snapshot.id) as queries:
            if queries.campaign.revision != snapshot.revision:
                return
            now, ahead = queries.campaign.observed_at, batch_forecasts(queries, snapshot)
            planned, warned = queries.plan().summary["on_time_probability"], "deadline" in queries.alerts
        if now is None or not ahead or snapshot.timetable.is_late(now):
            return
        outlooks = [batch_forecast.outlook(_ALERT_RUNS) for batch_forecast in ahead]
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

    def _remedy(self, batch_forecast: BatchForecast, planned: float) -> str:
        job, decision = batch_forecast.job, batch_forecast.decision
        if batch_forecast.could_finish(job):
            free = batch_forecast.outlook(_ALERT_RUNS, capped=False)
            if free.on_time_probability < planned - _SLIP / 4:
                return (
                    "The market is slower than this policy believes. "
                    'policy = "adaptive" would raise the offer.'
                )
            more = max(100, round(1.5 * free.expected_cost_cents) - decision.cents_left)
            return (
                "Raising max_spend to about "
                f'"{format_amount(self._loop.snapshot.settings.cap_cents + more)}" would '
                "save it."
            )
        fixes = []
        if hours := hours_needed(job, batch_forecast.could_finish, most=max(10 * job.hours, 24)):
            fixes.append(
                f"a deadline {format_duration(rounded_up(timedelta(hours=hours - job.hours)))} later"
            )
        if offer := offer_needed(
            job, batch_forecast.batch.work, self._loop.snapshot.rules, batch_forecast.could_finish
        ):
            fixes.append(f'a top reward of "{format_amount(offer.reward_cents)}"')
        if not fixes:
            return (
                "Hardly anyone is taking the work. Check the qualifications, the time allowed and the page."
            )
        return f"It would take {' or '.join(fixes)} to save it, with max_spend to match."
