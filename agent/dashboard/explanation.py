"""Why the last offer was chosen, in plain words."""

from collections.abc import Iterator

import numpy as np

from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.charts import lasting
from agent.dashboard.forecast_bands import job_of
from agent.dashboard.panels import Panel, pay_per_item, terms, terms_of, title_for
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.reports.formatting import offer_text
from agent.state.progress import belief_of
from agent.state.snapshot import BatchSnapshot, CampaignSnapshot
from agent.units import pluralise
from policies.goals import BILLS_IF_LATE
from policies.offers import Offer
from storage.tables import Decision

_MARKETS = 400


def why_panel(history: CampaignHistory, number: int) -> Panel:
    name, title, choices = (
        f"why-{number}",
        title_for(history, number, "Why this price"),
        history.choices[number],
    )
    if not choices:
        first = history.periods[-1].plan.summary["work"][number]["first_offer"]
        return Panel(name, title, f"The first offer will be {offer_text(first, history.currency)}.")
    last = choices[-1]
    if last.reason == UNDER_THE_FLOOR:
        lead = "Nothing is on offer: at the workers' real pace, every offer is under the marketplace's floor."
        return Panel(name, title, lead)
    decision, snapshot = history.charts.decisions([last.id])[last.id], history.snapshot(last.revision)
    static = history.status["work"][number]["offer"] is not None
    lead = f"The {'offer is' if static else 'last offer was'} {terms(history, last)}"
    place = next((n for n in reversed(range(len(choices))) if terms_of(choices[n]) != terms_of(last)), None)
    if place is None:
        lead += ", as from the start."
    else:
        before, rise = choices[place], pay_per_item(last) - pay_per_item(choices[place])
        way = "changed" if not rise or terms_of(before) is None else "went up" if rise > 0 else "came down"
        lead += f". It {way} from {terms(history, before)} on {choices[place + 1].at:%b %d at %H:%M} UTC."
    paragraphs = list(_Reasons(history, snapshot, snapshot.batches[number], decision).all())
    if last.revision != history.campaign.revision:
        paragraphs.append("The plan has since been edited, and the next offer will follow the new one.")
    return Panel(name, title, lead, paragraphs=paragraphs)


class _Reasons:
    def __init__(
        self, history: CampaignHistory, snapshot: CampaignSnapshot, batch: BatchSnapshot, decision: Decision
    ) -> None:
        self.history, self.snapshot, self.batch, self.decision = history, snapshot, batch, decision
        self.goal, self.policy = snapshot.settings.goal, batch.policy

    def all(self) -> Iterator[str]:
        decision, deadline = self.decision, self.snapshot.timetable.deadline
        if deadline:
            seconds = (deadline - decision.at).total_seconds()
            when = f" and {lasting(seconds)} to go" if seconds > 0 else ", after the deadline"
            left = "up to about " * self.history.status["quality"] + pluralise(
                decision.answers_left, "answer"
            )
            yield f"It was last chosen with {left} still to buy{when}."
        if decision.reason != "policy":
            yield self._overruled()
        elif deadline is None:
            yield self._standing()
        elif not decision.answers_left:
            yield "Workers had accepted all the work, so the offer mattered only if some came back."
        else:
            yield from self._by_deadline()
        if deadline is not None:
            yield self._market()

    def _text(self, offer: Offer) -> str:
        return offer_text(vars(offer), self.history.currency)

    def _overruled(self) -> str:
        decision, limits, money = self.decision, self.snapshot.settings.limits, self.history.money
        left = np.array([max(1, decision.answers_left)])
        wanted = self.batch.menu[int(self.policy.choose(decision.step, left, belief_of(decision))[0])]
        # Under quality control that figure is stretched over answers that may never be bought.
        amount = f"{money(max(0, decision.cents_left))}, which is " * (not self.history.status["quality"])
        reason = {
            "last call": "The time planned for pricing is over, so the fastest offer is made: any work that "
            "comes back must be taken again at once.",
            "past the deadline": "The deadline has passed and the campaign goes on, so the offer is held to "
            "a steady pace.",
            "min_hourly_wage": f"No offer may pay under {money(limits.min_hourly_wage)} an hour.",
            "pay floor": "At the workers' real pace, a lower offer would be under the marketplace's floor.",
            "max_spend": f"The cap leaves {amount}too little to buy the rest at a faster offer.",
        }.get(decision.reason, f"The loop overruled the policy: {decision.reason}.")
        same = wanted == self.batch.menu[decision.menu_index]
        return reason if same else f"{reason} The policy alone would have offered {self._text(wanted)}."

    def _standing(self) -> str:
        money = self.history.money
        if self.goal.budget is None:
            return (
                f"An hour sooner is worth {money(self.goal.hour_value or 0)} to you. A higher offer would "
                "cost more than the time saved is worth, and a lower one would save less than the time lost."
            )
        tiers = self.history.queries.plan(self.snapshot.revision).summary["tiers"]
        steps = ", then ".join(
            f"{pluralise(tier['count'], 'answer')} at {offer_text(tier, self.history.currency)}"
            for tier in tiers
        )
        return f"The fastest way to spend the budget of {money(self.goal.budget)} is {steps}."

    def _by_deadline(self) -> Iterator[str]:
        decision, menu = self.decision, self.batch.menu
        job = job_of(self.snapshot, self.batch, decision.answers_left)
        if decision.step < job.steps:
            markets = self.policy.markets(job, belief_of(decision), _MARKETS)
            edges = np.maximum(job.edges, min(self.snapshot.timetable.hours(decision.at), job.hours))
            # A batch draws fewer of the arrivals as it ages.
            arrivals = markets.ageing[markets.hypothesis] @ np.diff(job.market.arrivals.until(edges))
            hits = (markets.scale * arrivals) @ markets.hit_rates[markets.hypothesis] / _MARKETS
            brings = [count * offer.bundle for count, offer in zip(hits, menu, strict=True)]
            index = decision.menu_index
            text = f"Held to the end, this offer should bring about {brings[index]:,.0f} answers"
            cost = [offer.cost_cents / offer.bundle for offer in menu]
            if cheaper := [n for n in range(len(menu)) if cost[n] < cost[index]]:
                rival = max(cheaper, key=lambda n: brings[n])
                text += f"; the best cheaper offer, {self._text(menu[rival])}, "
                text += f"about {brings[rival]:,.0f} answers."
            else:
                text += ", and no offer on the menu is cheaper."
            if brings[index] >= max(brings):
                text += " None is faster."
            elif (
                brings[index] < decision.answers_left - 0.5
                and self.snapshot.settings.pricing.policy != "fixed"
            ):
                text += " That falls short, so the offer will rise later unless work picks up."
            yield text
        if self.snapshot.settings.pricing.policy == "fixed":
            yield "The policy is fixed: one offer, chosen at the start, whatever happens."
        elif self.snapshot.settings.pricing.policy == "resolve":
            yield "The policy takes the cheapest offer that would finish the work on average."
        else:
            yield (
                f"The policy takes the offer with the least expected cost {self._aim()}, knowing that it can "
                f"change the offer every {lasting(self.snapshot.timetable.interval.total_seconds())}."
            )

    def _aim(self) -> str:
        if priority := self.goal.priority:
            return f'when being late counts as {BILLS_IF_LATE[priority]} times the bill ("{priority}")'
        if self.goal.penalty is not None:
            return f"when each item left undone costs {self.history.money(self.goal.penalty)}"
        if self.goal.max_unfinished:
            return f"while aiming to leave at most {self.goal.max_unfinished:g} answers missing on average"
        return f"while aiming for {100 * (self.goal.confidence or 0.999):g}% odds of finishing"

    def _market(self) -> str:
        learnt = self.policy.summary(belief_of(self.decision), self.decision.step)
        if learnt is None:
            return "This policy trusts its forecast, and learns nothing about the market as it goes."
        if self.decision.step == 0:
            return (
                "It has seen no answers under this plan yet, so it allows for a market far from the forecast."
            )
        pace = "not clearly different from"
        if not learnt.scale_low <= 1 <= learnt.scale_high:
            pace = "slower than" if learnt.scale < 1 else "faster than"
        text = (
            f"The answers so far show a market {pace} the forecast: {learnt.scale:.2f} times its pace "
            f"(90% interval {learnt.scale_low:.2f} to {learnt.scale_high:.2f} times)."
        )
        if learnt.elasticity is not None:
            text += f" Twice the pay is expected to bring work {2**learnt.elasticity:.1f} times as fast."
        return text
