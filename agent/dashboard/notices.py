"""What needs the requester, each with the command that mends it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from agent.campaign.settings import Settings
from agent.dashboard.campaign_history import Story, value_at
from agent.dashboard.wages import Wages
from agent.net.addresses import is_loopback
from agent.units import counted, decimal, span
from storage.tables import State

_LEAST_SILENCE = timedelta(minutes=2)
_FEWEST_WORKERS, _FEWEST_MISSING = 5, 3


@dataclass(frozen=True)
class Notice:
    message: str
    command: str | None = None


def notices(story: Story, now: datetime, db_option: str) -> list[Notice]:
    """now is by this machine's clock. db_option ends each command."""
    settings = Settings.model_validate(story.records.plan().settings)
    found = [
        *_silence(story, settings, now),
        *_alerts(story),
        *_state(story),
        *_behind(story),
        *_low_pay(story, settings),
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
    return command.split()[0] in ("run", "apply", "pause", "stop")


_Found = Iterator[tuple[str, str | None]]


def _silence(story: Story, settings: Settings, now: datetime) -> _Found:
    campaign = story.campaign
    if not story.active or (campaign.state == State.PAUSED and not story.records.has_live_hits()):
        return
    since = story.time(story.now)
    if story.status["simulated"] or is_loopback(settings.marketplace.endpoint):
        # A sandbox keeps its own time, so only watching it stand still can tell.
        since = story.memory.figures.get((campaign.key, "first seen", since), lambda: now)
    if now - since > max(3 * settings.poll, _LEAST_SILENCE):
        yield (
            f"No daemon has looked at this campaign for {span(now - since)}, so its offer is not changing "
            "and nobody is being paid. Start one.",
            "run",
        )


def _alerts(story: Story) -> _Found:
    name = story.campaign.name
    for topic, alert in story.records.alerts.items():
        # Only the topic picks the command, since a message can quote a worker or a marketplace.
        command = {
            "payments": f"resolve {name}",
            "review": f"review {name}",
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


def _state(story: Story) -> _Found:
    campaign, status = story.campaign, story.status
    left = counted(status["items"] - status["items_done"], "item")
    # Resuming would only buy more of the answers that quality control could not read.
    if campaign.state == State.PAUSED and "quality" not in story.records.alerts:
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


def _behind(story: Story) -> _Found:
    """A policy that trusts its forecast gives good odds until too late, so its own alert comes late too."""
    if story.campaign.state != State.RUNNING or "deadline" in story.records.alerts:
        return
    era = story.eras[-1]
    if era.plan.summary["policy"] == "adaptive" or any(end > era.start for _, end, _ in story.idle):
        return
    # Answers come before items do, where an item needs several.
    done = wanted = items = 0.0
    for number, batch in enumerate(story.batches):
        done += batch.answers_done - value_at(story.answers_done(number), era.start)
        items += batch.items - value_at(story.items_done(number), era.start)
        wanted += era.plan.summary["work"][number]["expected_answers"]
    band = story.band(era)
    share = float(np.interp(story.now - era.start, band.seconds, band.items[0])) / max(1, items)
    if done + _FEWEST_MISSING < share * wanted / 2:
        mend = 'set pricing.policy = "adaptive"' if era.plan.deadline_at else "correct [market]"
        yield (
            "Work is coming at under half the pace of the plan's slow runs, and this plan trusts its "
            f"forecast, so its outlook is too good. In the campaign file, {mend}, and apply it.",
            "apply FILE",
        )


def _low_pay(story: Story, settings: Settings) -> _Found:
    floor = settings.limits.min_hourly_wage
    if not floor or story.campaign.state != State.RUNNING:
        return
    for number, work in enumerate(settings.work):
        wages, offer = Wages.of(story.earnings(number)), story.status["work"][number]["offer"]
        if not (wages and offer and len(wages.hourly) >= _FEWEST_WORKERS and wages.median < floor - 0.5):
            continue
        # Pay already made cannot be mended, so the notice goes once the offer is enough at the real pace.
        needed = math.ceil(floor * wages.seconds_per_item * offer["bundle"] / 3600) - offer["bonus_cents"]
        if needed > offer["reward_cents"]:
            kind = f" on {work.name}" * (len(settings.work) > 1)
            yield (
                f"The median worker{kind} earns {story.money(wages.median)} an hour, under the floor of "
                f"{story.money(floor)}, because the work takes longer than seconds_per_item. Raise the "
                f'lowest pricing.reward to "{decimal(needed)}" in the campaign file, and apply it.',
                "apply FILE",
            )
