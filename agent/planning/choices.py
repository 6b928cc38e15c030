"""What a requester could choose instead: each priority, and the edits that would raise the odds.

Each figure comes from planning the edited campaign, so it is what `plan` will print after that edit.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import count, pairwise

from agent.campaign.defaults import ROOM_TO_RISE
from agent.campaign.load import Campaign
from agent.errors import BadInput
from agent.planning.plan import BatchPlan, Plan
from agent.planning.refusals import Changes, with_changes
from agent.units import format_amount, format_duration, pluralise
from policies.goals import BILLS_IF_LATE, Progress
from storage.plan_summary import ChoiceSummary

# The other policies pay no heed to what the deadline is worth.
_HEED_A_PRIORITY = ("adaptive", "paper", "fixed")
_OTHER_GOALS = ("confidence", "max_unfinished", "penalty", "alpha")
_MORE_TIME = 0.5
_UNITS = (timedelta(days=1), "day"), (timedelta(hours=1), "hour"), (timedelta(minutes=1), "minute")
# A smaller gain in the odds may be the simulation's noise.
_LEAST_GAIN = 0.02
_USUAL_GAIN_OF_TIME = 0.08
_GOOD_ODDS = 0.95

Edit = tuple[str, Changes]
"""A change to the campaign file, in words and as new values."""


def with_choices(
    campaign: Campaign,
    own: Plan,
    plan: Callable[[Campaign], Plan],
    progress: Progress | None,
    *,
    every_remedy: bool,
) -> Plan:
    """`own` is the campaign's plan for its deadline, and `plan` makes another.

    Planning takes time, so the remedies stop at the first that works, unless `every_remedy` is wanted.
    """
    odds = own.summary()["on_time_probability"] or 0.0
    names = _priorities(campaign) if own.policy_name in _HEED_A_PRIORITY else []
    remedies = _remedies(campaign, own) if odds < _GOOD_ODDS else []
    started = count(1)

    def tried(name: str, changes: Changes) -> ChoiceSummary | None:
        if progress:
            progress(next(started) / (len(names) + len(remedies) + 1))
        try:
            other = own if name == own.priority else plan(with_changes(campaign, changes))
        except BadInput:
            # An edit that cannot be planned is no choice.
            return None
        return _choice(name, changes, other)

    priorities = [choice for edit in names if (choice := tried(*edit))]
    better: list[ChoiceSummary] = []
    no_better: list[ChoiceSummary] = []
    for edit in remedies:
        if choice := tried(*edit):
            (better if choice["on_time_probability"] >= odds + _LEAST_GAIN else no_better).append(choice)
        if better and not every_remedy:
            break
    better.sort(key=lambda choice: -choice["on_time_probability"])
    if progress:
        progress(1.0)
    return replace(
        own, priorities=tuple(priorities), better_odds=tuple(better), no_better_odds=tuple(no_better)
    )


def _choice(name: str, changes: Changes, plan: Plan) -> ChoiceSummary:
    summary = plan.summary()
    return {
        "name": name,
        "changes": dict(changes),
        "expected_cost_cents": summary["expected_cost_cents"],
        "expected_unfinished": summary["expected_unfinished"],
        "on_time_probability": summary["on_time_probability"] or 0.0,
        "as_forecast": summary["as_forecast"],
    }


def _priorities(campaign: Campaign) -> list[Edit]:
    goal = campaign.settings.goal
    removed = {f"goal.{key}": None for key in _OTHER_GOALS if getattr(goal, key) is not None}
    return [(name, {"goal.priority": name, **removed}) for name in BILLS_IF_LATE]


def _remedies(campaign: Campaign, own: Plan) -> list[Edit]:
    """The edits that may raise the odds, with the most promising first."""
    time = _more_time(campaign, own)
    if own.lost_to_cap >= _LEAST_GAIN:
        cents = _whole_units(sum(map(_top_bill_cents, own.batches)))
        cap = f"A cap of {campaign.settings.money(cents)}", {"limits.max_spend": format_amount(cents)}
        return [cap, time] if own.lost_to_cap >= _USUAL_GAIN_OF_TIME else [time, cap]
    if pay := _more_pay(campaign):
        return [pay, time] if _pay_beats_time(own.batches[0]) else [time, pay]
    return [time]


def _pay_beats_time(batch: BatchPlan) -> bool:
    """Judged by the odds of the fastest offer, which take no simulation."""
    job, policy = batch.job, batch.policy
    assert job
    top = max(job.menu, key=job.market.take.rate)
    higher = replace(top, reward_cents=math.ceil(ROOM_TO_RISE * top.reward_cents))
    by_pay, by_time = (
        policy.best_odds(other, step=0, left=job.items, belief=policy.prior(1))
        for other in (replace(job, menu=(higher,)), replace(job, hours=(1 + _MORE_TIME) * job.hours))
    )
    return by_pay > by_time


def _more_time(campaign: Campaign, own: Plan) -> Edit:
    """Half as long again, in the largest unit of which that is a round number."""
    deadline = campaign.settings.goal.deadline
    assert deadline and own.horizon
    wanted = own.horizon * _MORE_TIME
    unit, noun = next((each for each in _UNITS if wanted >= each[0]), _UNITS[-1])
    number = max(1, round(wanted / unit))
    later = deadline + number * unit
    text = later.isoformat() if isinstance(later, datetime) else format_duration(later)
    return pluralise(number, f"more {noun}"), {"goal.deadline": text}


def _top_bill_cents(batch: BatchPlan) -> int:
    answers = max([batch.answers, *(each.answers for each in batch.scenarios)])
    return max(-(-answers // offer.bundle) * offer.cost_cents for offer in batch.policy.menu)


def _whole_units(cents: float) -> int:
    return 100 * math.ceil(cents / 100)


def _more_pay(campaign: Campaign) -> Edit | None:
    """A top pay half as high again, with a cap to match. Several kinds of work have no one top pay."""
    settings = campaign.settings
    if len(settings.work) > 1:
        return None
    work, hourly = settings.work[0], settings.pricing.hourly
    pays = sorted(hourly or settings.levers_of(work).reward)
    steps = {higher - lower for lower, higher in pairwise(pays)}
    step = min(steps, default=1)
    top = pays[0] + step * math.ceil((ROOM_TO_RISE * pays[-1] - pays[0]) / step)
    pay: object = [format_amount(cents) for cents in (*pays, top)]
    if len(steps) == 1:
        pay = {"min": format_amount(pays[0]), "max": format_amount(top), "step": format_amount(step)}
    cap = _whole_units(ROOM_TO_RISE * settings.cap_cents)
    name = f"Pay up to {settings.money(top)} {'an hour' if hourly else 'a task'}"
    changes = {settings.key_of(work, "pricing.reward"): pay, "limits.max_spend": format_amount(cap)}
    return f"{name}, with a cap of {settings.money(cap)}", changes
