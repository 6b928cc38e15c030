"""What needs the requester, each with the command that fixes it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from agent.campaign.defaults import hourly_for
from agent.campaign.settings import Settings
from agent.dashboard.campaign_history import CampaignHistory, value_at
from agent.dashboard.outliers import outlier_notices
from agent.dashboard.wages import Wages
from agent.marketplaces.registry import rules_of
from agent.net.addresses import is_loopback
from agent.state.storing import describe_storing
from agent.units import format_amount, format_duration, pluralise
from storage.tables import State

_MIN_SILENCE = timedelta(minutes=2)
_FEWEST_WORKERS, _FEWEST_MISSING = 5, 3


@dataclass(frozen=True)
class Notice:
    message: str
    command: str | None = None


def notices(history: CampaignHistory, now: datetime, db_option: str) -> list[Notice]:
    """The campaign's notices. `now` is by this machine's clock, and `db_option` ends each command."""
    if storing := describe_storing(history.queries, under_way=None):
        return [Notice(storing)]
    settings = Settings.model_validate(history.queries.plan().settings)
    found = [
        *_silence(history, settings, now),
        *_alerts(history),
        *_state(history),
        *_behind(history),
        *_low_pay(history, settings),
        # Once the campaign has ended, all of its work has been decided.
        *(outlier_notices(history.queries) if history.active else ()),
    ]
    live = settings.marketplace.spends_real_money
    return [
        Notice(
            message,
            command and f"finishthem {command}{' --live' * (live and _spends(command))}{db_option}",
        )
        for message, command in found
    ]


def _spends(command: str) -> bool:
    return command.split()[0] in ("run", "apply", "pause", "stop", "agree")


_Found = Iterator[tuple[str, str | None]]


def _silence(history: CampaignHistory, settings: Settings, now: datetime) -> _Found:
    campaign = history.campaign
    if not history.active or (campaign.state == State.PAUSED and not history.queries.has_live_hits()):
        return
    since = history.time(history.now)
    if history.status["simulated"] or is_loopback(settings.marketplace.endpoint):
        # A sandbox keeps its own time, so only watching it stand still can tell.
        since = history.caches.figures.get((campaign.key, "first seen", since), lambda: now)
    if now - since > max(3 * settings.poll, _MIN_SILENCE):
        yield (
            f"No daemon has looked at this campaign for {format_duration(now - since)}, "
            "so its offer is not changing and nobody is being paid. Start one.",
            "run",
        )


def _alerts(history: CampaignHistory) -> _Found:
    name = history.campaign.name
    for topic, alert in history.queries.alerts.items():
        if topic == "late_rejection" and not history.active:
            continue  # Its items can no longer be asked again, so there is nothing to do.
        # Only the topic picks the command, since a message can quote a worker or a marketplace.
        command = {
            "payments": f"resolve {name}",
            "review": f"review {name}",
            "work_time": f"agree {name}",
            "skipping": f"agree {name}",
            "quality": f"export {name}",
            "deadline": "apply FILE",
            "edited": "apply FILE",
            "pay_floor": "apply FILE",
            "posting": f"pause {name}",
        }.get(topic)
        advice = {
            "posting": " The daemon keeps trying. To hold off meanwhile, pause the campaign.",
            "funds": " Once the account has funds, the daemon goes on by itself.",
            "marketplace": " The daemon keeps trying.",
        }.get(topic, "")
        yield alert.message + advice, command


def _state(history: CampaignHistory) -> _Found:
    campaign, status = history.campaign, history.status
    left = pluralise(status["items"] - status["items_done"], "item")
    if history.buys_to_margin:
        left = f"about {pluralise(max(0, status['answers_wanted'] - status['answers_done']), 'answer')}"
    # Resuming would only buy more of the answers that quality control could not read.
    if campaign.state == State.PAUSED and "quality" not in history.queries.alerts:
        coming = ", and the deadline keeps coming" * bool(status["deadline_at"])
        yield f"It is paused with {left} to do{coming}.", f"resume {campaign.name}"
    elif campaign.state == State.MISSED:
        yield (
            f"The deadline passed with {left} undone. To finish, give a later goal.deadline in the campaign "
            "file and run it again.",
            "run FILE",
        )
    elif campaign.state == State.CAPPED:
        yield (
            f"The money ran out with {left} undone. To finish, raise limits.max_spend (and goal.budget, "
            "if there is one) in the campaign file and run it again.",
            "run FILE",
        )


def _behind(history: CampaignHistory) -> _Found:
    """A policy that trusts its forecast gives good odds until too late, so its own alert comes late too."""
    if history.campaign.state != State.RUNNING or "deadline" in history.queries.alerts:
        return
    period = history.periods[-1]
    if period.plan.summary["policy"] == "adaptive" or any(end > period.start for _, end, _ in history.idle):
        return
    # Answers come before items do, where an item needs several.
    done = wanted = items = 0.0
    for number, batch in enumerate(history.batches):
        done += batch.answers_done - value_at(history.answers_done(number), period.start)
        items += batch.items - value_at(history.items_done(number), period.start)
        wanted += period.plan.summary["work"][number]["expected_answers"]
    band = history.band(period)
    share = float(np.interp(history.now - period.start, band.seconds, band.items[0])) / max(1, items)
    if done + _FEWEST_MISSING < share * wanted / 2:
        fix = 'set policy = "adaptive" under [pricing]' if period.plan.deadline_at else "correct [market]"
        yield (
            "Work is coming at under half the pace of the plan's slow runs, and this plan trusts its "
            f"forecast, so its outlook is too good. In the campaign file, {fix}, and apply it.",
            "apply FILE",
        )


def _low_pay(history: CampaignHistory, settings: Settings) -> _Found:
    floor = settings.limits.min_hourly_wage
    # Where the loop times the work, it raises the pay or asks by itself.
    if not floor or history.campaign.state != State.RUNNING or rules_of(settings).pilot:
        return
    for number, work in enumerate(settings.work):
        wages, offer = Wages.of(history.earnings(number)), history.status["work"][number]["offer"]
        if not (wages and offer and len(wages.hourly) >= _FEWEST_WORKERS and wages.median < floor - 0.5):
            continue
        # Pay already made cannot be fixed, so the notice goes once the offer is enough at the real pace.
        needed = math.ceil(floor * wages.seconds_per_item * offer["bundle"] / 3600) - offer["bonus_cents"]
        if needed > offer["reward_cents"]:
            kind = f" on {work.name}" * (len(settings.work) > 1)
            key = "hourly" if settings.pricing.hourly else "reward"
            amount = hourly_for(work, offer["bundle"], needed) if settings.pricing.hourly else needed
            yield (
                f"The median worker{kind} earns {history.money(wages.median)} an hour, under the floor of "
                f"{history.money(floor)}, because the work takes longer than seconds_per_item. Raise the "
                f'lowest pricing.{key} to "{format_amount(amount)}" in the campaign file, and apply it.',
                "apply FILE",
            )
