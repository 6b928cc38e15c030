"""Warns early when the deadline or the funds are slipping."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import timedelta

import structlog

from agent.daemon.advisory import advisory
from agent.loop.loop import Loop, TickResult
from agent.marketplaces.interface import Marketplace
from agent.planning.mid_run import BatchForecast, batch_forecasts
from agent.planning.suggestions import hours_needed, offer_needed, rounded_up
from agent.state.progress import answers_left
from agent.units import format_amount, format_duration
from policies.deadline.solve import combined
from storage.database import Database
from storage.tables import State

log = structlog.get_logger()

_ALERT_RUNS = 300
_WAIT_SECONDS = 20.0
_SLIP = 0.2
"""How far the odds must fall below the plan's to be news."""
# Each check holds a policy's tables and a simulation in memory, so campaigns take turns.
_checker = ThreadPoolExecutor(1)


class RiskMonitor:
    """`account` is the marketplace, where its funds can run out."""

    def __init__(self, database: Database, loop: Loop, account: Marketplace | None = None) -> None:
        self._database, self._loop, self._account = database, loop, account
        self._checking: Future[None] | None = None

    def after_tick(self, result: TickResult) -> None:
        if not (result.new_interval and result.state == State.RUNNING):
            return
        name = self._loop.snapshot.settings.name
        if self._checking is None or self._checking.done():
            self._checking = _checker.submit(advisory("odds", campaign=name)(self._check_deadline))
            # A check that is slow goes on by itself.
            wait([self._checking], timeout=_WAIT_SECONDS)
        if self._account:
            with advisory("funds", campaign=name):
                self._check_funds(self._account.balance_cents())

    def _check_funds(self, balance_cents: int) -> None:
        snapshot = self._loop.snapshot
        with self._database.queries(snapshot.id) as queries:
            campaign, hits, warned = queries.campaign, queries.live_hits(), "funds_low" in queries.alerts
            # What is on offer is already held out of the balance.
            needed = -sum(hit.unclaimed * hit.max_cost_cents for hit in hits)
            for batch in queries.batches:
                if decision := queries.last_decision(batch.id):
                    hits_left = -(-max(0, answers_left(batch, hits) - batch.answers_spare) // decision.bundle)
                    fees = snapshot.rules.fees(decision.reward_cents, decision.bonus_cents, 1)
                    needed += hits_left * (decision.reward_cents + decision.bonus_cents + fees.max_cost_cents)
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
        if now is None or planned is None or not ahead or snapshot.timetable.is_late(now):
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
