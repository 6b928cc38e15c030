"""Warns early when the deadline or the funds are slipping."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from datetime import timedelta

import structlog

from agent.daemon.advisory import advisory
from agent.loop.loop import Loop, TickResult
from agent.marketplaces.interface import Marketplace
from agent.planning.mid_run import BatchForecast, batch_forecasts
from agent.planning.suggestions import hours_needed, offer_needed, rounded_up, top_pay
from agent.state.policy_cache import CachedPolicy
from agent.state.policy_format import pack
from agent.state.progress import answers_left
from agent.units import format_amount, format_duration
from policies.bill import penalty_of
from policies.deadline.solve import combined
from policies.forecasting import CampaignPolicy
from policies.goals import BILLS_IF_LATE, Outlook, Priority, PriorityName
from storage.database import Database
from storage.plan_summary import bill_cents_of
from storage.tables import State

log = structlog.get_logger()

_ALERT_RUNS = 300
_WAIT_SECONDS = 20.0
_SLIP = 0.2
"""How far the odds must fall below the plan's to be news."""
_HOPELESS = 0.05
_WORTH_NAMING = 0.02
"""The least gain in the odds for which a higher priority is suggested."""
_WEAK_ELASTICITY = 0.45
_MAX_RAISE = 4
# Each check holds a policy's tables and a simulation in memory, so campaigns take turns.
_checker = ThreadPoolExecutor(1)


def has_slipped(odds: float, planned: float, *, warned: bool = False) -> bool:
    # Clearing takes better odds than warning did, so that the alert does not flap.
    return odds < planned - (_SLIP / 4 if warned else _SLIP) or odds < _HOPELESS


class RiskMonitor:
    """`account` is the marketplace, where its funds can run out."""

    def __init__(self, database: Database, loop: Loop, account: Marketplace | None = None) -> None:
        self._database, self._loop, self._account = database, loop, account
        self._checking: Future[None] | None = None
        self._under_priority: dict[tuple[int, int, PriorityName], CachedPolicy | None] = {}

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
            summary, warned = queries.plan().summary, "deadline" in queries.alerts
        planned = summary["on_time_probability"]
        if now is None or planned is None or not ahead or snapshot.timetable.is_late(now):
            return
        outlooks = [forecast.outlook(_ALERT_RUNS) for forecast in ahead]
        odds = combined(outlooks).on_time_probability
        if has_slipped(odds, planned, warned=warned) or any(each.top_price_falls_short() for each in ahead):
            worst = min(zip(ahead, outlooks, strict=True), key=lambda pair: pair[1].on_time_probability)[0]
            message = (
                f"The odds of finishing on time {'have fallen to' if odds < planned else 'are'} {odds:.0%}. "
                f"{self._higher_priorities(ahead, combined(outlooks), bill_cents_of(summary))}"
                f"{self._remedy(worst)} {_response_to_pay(worst)}"
                "After editing the campaign file, use `finishthem apply` on it."
            )
            self._alert("deadline", message)
        elif warned:
            self._alert("deadline", None)

    def _higher_priorities(self, ahead: list[BatchForecast], now: Outlook, bill_cents: float) -> str:
        """What each priority above the campaign's would buy from here."""
        settings = self._loop.snapshot.settings
        if settings.goal.priority is None:
            return ""
        names = list(BILLS_IF_LATE)
        higher, gains, best = names[names.index(settings.goal.priority) + 1 :], [], now.on_time_probability
        for name in higher:
            outlooks = []
            for forecast in ahead:
                if (policy := self._policy_under(forecast, Priority(name, bill_cents))) is None:
                    return ""
                outlooks.append(forecast.outlook(_ALERT_RUNS, policy=policy))
            then = combined(outlooks)
            if then.on_time_probability >= best + _WORTH_NAMING:
                best = then.on_time_probability
                more = settings.money(max(0.0, then.expected_cost_cents - now.expected_cost_cents))
                gains.append(f'With priority = "{name}" they would be {best:.0%}, for about {more} more. ')
        if higher and not gains:
            return "A higher priority would hardly raise them. "
        return "".join(gains)

    def _policy_under(self, forecast: BatchForecast, priority: Priority) -> CampaignPolicy | None:
        """The alert is worded afresh in each interval, but a plan is solved for each priority only once."""
        key = self._loop.snapshot.revision, forecast.batch.id, priority.name
        if key not in self._under_priority:
            job = forecast.job
            policy = forecast.batch.policy.with_penalty(job, penalty_of([job], priority))
            self._under_priority[key] = CachedPolicy(pack(policy)) if policy else None
        cached = self._under_priority[key]
        return cached.open() if cached else None

    def _remedy(self, forecast: BatchForecast) -> str:
        capped, free = (forecast.outlook(_ALERT_RUNS, capped=each) for each in (True, False))
        if free.on_time_probability < capped.on_time_probability + _SLIP / 2:
            return self._more_time_or_pay(forecast)
        more = max(100, round(1.5 * free.expected_cost_cents) - forecast.decision.cents_left)
        cap = format_amount(self._loop.snapshot.settings.cap_cents + more)
        remedy = f'Raising max_spend to about "{cap}" could lift them to {free.on_time_probability:.0%}.'
        return remedy if free.on_time_probability >= 0.5 else f"{remedy} {self._more_time_or_pay(forecast)}"

    def _more_time_or_pay(self, forecast: BatchForecast) -> str:
        job = forecast.job
        if forecast.market() is None and forecast.could_finish(job):
            return (
                'The market is slower than this policy believes. policy = "adaptive" would raise the offer.'
            )
        fixes = []
        if hours := hours_needed(job, forecast.could_finish, most=max(10 * job.hours, 24)):
            fixes.append(
                f"a deadline {format_duration(rounded_up(timedelta(hours=hours - job.hours)))} later"
            )
        rules, top = self._loop.snapshot.rules, max(offer.reward_cents for offer in job.menu)
        offer = offer_needed(job, forecast.batch.work, rules, forecast.could_finish)
        # Nothing that has been seen says what pay far beyond the menu would do.
        if offer and offer.reward_cents <= _MAX_RAISE * top:
            fixes.append(top_pay(self._loop.snapshot.settings, forecast.batch.work, offer))
        if not fixes:
            return (
                "Too few people are taking the work for more pay to save it. Let more people qualify, check "
                "the time allowed and the page, or allow much more time."
            )
        return f"It would take {' or '.join(fixes)} to save it, with max_spend to match."


def _response_to_pay(forecast: BatchForecast) -> str:
    elasticity = (forecast.market() or {}).get("elasticity")
    if elasticity is None or elasticity > _WEAK_ELASTICITY:
        return ""
    return f"Money is buying little speed: twice the pay brings about {2**elasticity - 1:.0%} more work. "
