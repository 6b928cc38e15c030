"""A campaign at a glance: its state, its headline figures, and what needs attention."""

from dataclasses import dataclass
from datetime import datetime
from typing import Any

from agent.dashboard.cache import TimeBudget
from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.charts import item_money, lasting
from agent.dashboard.notices import Notice, notices
from agent.dashboard.odds import seconds_to_finish, status_with_odds
from agent.dashboard.panels import between, odds_text
from agent.loop.offer_limits import UNDER_THE_FLOOR
from agent.reports.formatting import moment, offer_text
from agent.reports.label_quality import describe_labels
from agent.reports.savings import describe_savings
from agent.reports.status import forecast_basis
from agent.units import pluralise
from storage.tables import State


@dataclass(frozen=True)
class Figure:
    label: str
    value: str
    detail: str = ""
    share: float | None = None
    """Drawn as a meter."""


@dataclass(frozen=True)
class Overview:
    name: str
    state: str
    tone: str
    active: bool
    about: str
    figures: list[Figure]
    notices: list[Notice]
    odds: float | None


def overview_of(history: CampaignHistory, time_budget: TimeBudget, now: datetime, db_option: str) -> Overview:
    status, money = history.status, history.money
    with_odds = status_with_odds(history, time_budget)
    odds = with_odds["on_time_probability"] if with_odds else None
    working = f", {status['hits_in_progress']:,} tasks being worked on" * (
        history.active and status["hits_in_progress"] > 1
    )
    figures = [
        _done(history, working),
        Figure(
            "Spent",
            money(status["spent_cents"]),
            f"planned {money(status['planned_cost_cents'])}, cap {money(status['max_spend_cents'])}",
            status["spent_cents"] / max(1, status["max_spend_cents"]),
        ),
        _offer(history),
        _outlook(history, odds, pending=with_odds is None),
    ]
    late = status["state"] == State.FINISHED and status["on_time"] is False
    tones = {State.RUNNING: "busy", State.FINISHED: "good", State.MISSED: "bad", State.CAPPED: "bad"}
    return Overview(
        name=status["name"],
        state="finished late" if late else status["state"],
        tone="bad" if late else tones.get(status["state"], "calm"),
        active=history.active,
        about=_about(history),
        figures=figures,
        notices=notices(history, now, db_option),
        odds=odds,
    )


def _done(history: CampaignHistory, working: str) -> Figure:
    status = history.status
    if not history.buys_to_margin:
        of = f"of {pluralise(status['items'], history.unit)}{working}"
        return Figure("Done", f"{status['items_done']:,}", of, status["items_done"] / status["items"])
    done, wanted = status["answers_done"], max(1, status["answers_wanted"])
    sample = f"sampled at random from {pluralise(status['items'], 'item')}"
    detail = sample if status["items_done"] == status["items"] else f"of about {wanted:,}{working}"
    return Figure("Answers", f"{done:,}", detail, min(1.0, done / wanted))


def result_figures(history: CampaignHistory) -> list[Figure]:
    """For the campaign's own page, as they take every answer to work out."""
    status, labels, saved = history.status, history.results["labels"], history.results["saved"]
    figures = []
    if history.active:
        figures.append(
            Figure(
                "Final cost",
                history.money(status["forecast_cost_cents"]),
                f"forecast {forecast_basis(status)}",
            )
        )
    if status["answers_done"] and (causes := describe_savings(saved, history.currency)):
        total = (saved["price_cents"] or 0) + (saved["fewer_answers_cents"] or 0)
        figures.append(
            Figure("Saved" if total >= 0 else "Extra cost", history.money(abs(total)), "; ".join(causes))
        )
    spared = status["items"] - status["answers_done"]
    if history.buys_to_margin and status["state"] == State.FINISHED and spared > 0:
        figures.append(Figure("Answers spared", f"{spared:,}", "against one answer for every item"))
    return figures + [Figure(*each) for each in (describe_labels(labels) if labels else ())]


def _about(history: CampaignHistory) -> str:
    status, plan = history.status, history.queries.plan()
    policy = plan.summary["policy"].replace("_", " ")
    parts = [f"{policy.capitalize()} {'policy' if plan.deadline_at else 'goal'}"]
    if status["simulated"]:
        parts.append("simulated on the built-in sandbox")
    if plan.deadline_at:
        parts.append(f"deadline {moment(plan.deadline_at)}")
    parts.append(f"as of {moment(status['observed_at'])}" if status["observed_at"] else "not yet run")
    return " · ".join(parts)


def _offer(history: CampaignHistory) -> Figure:
    status = history.status
    offers: list[dict[str, Any]] = [work["offer"] for work in status["work"] if work["offer"]]
    offers = [offer for offer in offers if offer["reason"] != UNDER_THE_FLOOR]
    unit, count = (
        ("answer", status["answers_done"]) if history.buys_to_margin else ("item", status["items_done"])
    )
    if not offers and not history.active and count:
        cents = (status["spent_cents"] + status["owed_cents"]) / count
        return Figure(f"Cost of an {unit}", item_money(cents, history.currency), "on average, with fees")
    if not offers:
        return Figure("Offer", "None", "off the market" if status["observed_at"] else "yet")
    pays = sorted({offer["reward_cents"] + offer["bonus_cents"] for offer in offers})
    value = history.money(pays[0]) + f"–{history.money(pays[-1])}" * (len(pays) > 1)
    if len(offers) > 1:
        return Figure("Offer", value, f"a task, over {len(offers)} kinds of work")
    plain = f"for {pluralise(offers[0]['bundle'], history.unit)}"
    return Figure(
        "Offer", value, offer_text(offers[0], history.currency) if offers[0]["bonus_cents"] else plain
    )


def _outlook(history: CampaignHistory, odds: float | None, *, pending: bool) -> Figure:
    status, plan = history.status, history.queries.plan()
    if status["finished_at"]:
        took = history.seconds(history.campaign.last_answer_at)
        if plan.deadline_at is None:
            return Figure("Took", lasting(took), "with no deadline")
        spare = history.seconds(plan.deadline_at) - took
        return Figure("Took", lasting(took), f"{lasting(abs(spare))} {'to spare' if spare >= 0 else 'late'}")
    if not history.active:
        left_undone = pluralise(status["items"] - status["items_done"], "item")
        if history.buys_to_margin:
            left_undone = (
                f"about {pluralise(max(0, status['answers_wanted'] - status['answers_done']), 'answer')}"
            )
        return Figure("Left undone", left_undone, f"after {lasting(history.now)}")
    if plan.deadline_at is None:
        seconds = seconds_to_finish(history) if status["state"] != State.SETTLING else None
        if seconds is None:
            return Figure("Time left", "–", "waiting for accepted work")
        low, middle, high = map(lasting, seconds)
        resumed = ", once resumed" * (status["state"] == State.PAUSED)
        return Figure("Time left", middle, f"{between(low, high)} if as forecast{resumed}")
    left = history.seconds(plan.deadline_at) - history.now
    clock = f"{lasting(left)} to go" if left > 0 else "the deadline has passed"
    if history.campaign.observed_at is None:
        return Figure(
            "Odds of being on time",
            odds_text(plan.summary["on_time_probability"] or 0.0),
            f"as planned, {clock}",
        )
    if odds is None:
        return Figure(
            "Odds of being on time",
            "…" if pending else "–",
            clock + ", paused" * (status["state"] == State.PAUSED),
        )
    if left <= 0:
        return Figure("Odds of being on time", "None", clock)
    trusting = ", if as forecast" * (plan.summary["policy"] != "adaptive")
    return Figure("Odds of being on time", odds_text(odds), clock + trusting, odds)
