"""Where a campaign stands, as of the loop's last look at the marketplace."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from functools import partial
from typing import Any

from agent.campaign.settings import Settings
from agent.loop.fair_pay.top_ups import unfunded_cents
from agent.marketplaces.registry import rules_of
from agent.planning.mid_run import batch_forecasts
from agent.quality.summary import QualitySummary, quality_summary
from agent.reports.final_cost import forecast_cents
from agent.reports.findings import estimate_rows, estimate_status
from agent.reports.formatting import labelled, moment, offer_text
from agent.reports.label_quality import describe_labels, label_figures
from agent.reports.savings import Purchases, describe_savings, purchases_of, savings
from agent.state.snapshot import CampaignSnapshot
from agent.state.storing import awaits_files, describe_storing
from agent.units import format_duration, format_money, percent, pluralise
from policies.deadline.solve import combined
from storage.database import Database
from storage.queries import pay, skips
from storage.queries.campaign import CampaignQueries
from storage.tables import ACTIVE, CampaignRow, PaymentState, State

_ODDS_RUNS = 2000
_MOST_NAMED = 5


def was_on_time(campaign: CampaignRow, deadline: datetime | None) -> bool | None:
    """None while it is undecided, and where there is no deadline."""
    if deadline is None or campaign.state in ACTIVE:
        return None
    last = campaign.last_answer_at
    return campaign.state == State.FINISHED and last is not None and last <= deadline


def read_status(database: Database, campaign_id: int, *, odds: bool = True) -> dict[str, Any]:
    """The status, with the results so far, and whether a daemon is running the campaign."""
    with database.queries(campaign_id) as queries:
        running = database.is_owned(queries.campaign.name)
        simulated = queries.plan().settings["marketplace"]["endpoint"] == "local"
        # The odds assume a daemon, and only simulated time waits for one.
        status = status_of(queries, odds=odds and (simulated or running is not False))
        status |= results_of(status, quality_summary(queries), purchases_of(queries))
        status["estimate"], status["daemon_running"] = estimate_status(queries), running
        if (message := describe_storing(queries, running)) or (
            running is False and (message := without_daemon(queries))
        ):
            status["attention"].insert(0, message)
    return status


def results_of(
    status: Mapping[str, Any], summary: QualitySummary | None, purchases: Purchases
) -> dict[str, Any]:
    """The figures that take every answer to work out, which `status_of` leaves to those who want them."""
    paid = status["spent_cents"] + status["owed_cents"]
    return {
        "labels": label_figures(summary) if summary else None,
        "saved": savings(purchases, paid, summary.answers_saved if summary else None),
    }


def without_daemon(queries: CampaignQueries) -> str | None:
    """What it means that no daemon has the campaign. None if nothing waits for one."""
    campaign, plan = queries.campaign, queries.plan()
    idle = not (queries.has_live_hits() or queries.owes_anything())
    if campaign.state not in ACTIVE or (campaign.state == State.PAUSED and idle):
        return None
    settings = Settings.model_validate(plan.settings)
    if settings.marketplace.is_built_in:
        effects = ["Its simulated time stands still."]
    elif campaign.state == State.RUNNING:
        effects = [rules_of(settings).without_daemon]
        if plan.deadline_at:
            effects.append("The deadline keeps coming, and the plan's odds do not hold without a daemon.")
    elif any(hit.unclaimed and not hit.withdrawn_at for hit in queries.live_hits()):
        effects = ["Some of its work may still be on offer, and nobody is being paid."]
    else:
        effects = ["Work that comes in is not recorded, and what is owed is not paid."]
    command = "finishthem run --live" if settings.marketplace.spends_real_money else "finishthem run"
    return " ".join([f"No daemon is running {campaign.name}.", *effects, f"Use `{command}` to go on."])


def status_of(queries: CampaignQueries, *, odds: bool = True) -> dict[str, Any]:
    campaign, plan, hits = queries.campaign, queries.plan(), queries.live_hits()
    settings, works = Settings.model_validate(plan.settings), []
    for batch, work in zip(queries.batches, plan.settings["work"], strict=True):
        own, decision = [hit for hit in hits if hit.batch_id == batch.id], queries.last_decision(batch.id)
        pricing = decision and campaign.state == State.RUNNING and batch.items_done < batch.items
        set_aside = len(skips.set_aside(queries, batch))
        works.append(
            {
                "name": work.get("name"),
                "items": batch.items,
                "items_done": batch.items_done - set_aside,
                "items_set_aside": set_aside,
                "measured_seconds": batch.measured_seconds,
                "answers_wanted": batch.answers_expected,
                "answers_done": batch.answers_done,
                "hits_on_offer": sum(hit.unclaimed for hit in own if hit.posted_at and not hit.withdrawn_at),
                "hits_in_progress": sum(hit.in_progress for hit in own),
                "offer": {
                    key: getattr(decision, key) for key in ("reward_cents", "bonus_cents", "bundle", "reason")
                }
                if pricing
                else None,
                "market": None,
            }
        )
    times = {
        "started_at": campaign.started_at,
        "deadline_at": plan.deadline_at,
        "observed_at": campaign.observed_at,
        "finished_at": campaign.last_answer_at if campaign.state == State.FINISHED else None,
    }
    totals: tuple[str, ...] = ("items", "items_done", "items_set_aside", "answers_wanted", "answers_done")
    totals += ("hits_on_offer", "hits_in_progress")
    owed = queries.total_cents(PaymentState.OWED) + queries.total_cents(PaymentState.HELD)
    owed += unfunded_cents(queries)
    planned = plan.summary["expected_cost_cents"] + plan.summary["already_committed_cents"]
    forecast = forecast_cents(queries, settings, hits, campaign.spent_cents + owed)
    status: dict[str, Any] = {
        "name": campaign.name,
        "state": campaign.state,
        "awaits_files": awaits_files(campaign),
        **{key: sum(work[key] for work in works) for key in totals},
        "currency": plan.summary["currency"],
        "spent_cents": campaign.spent_cents,
        "owed_cents": owed,
        "committed_cents": campaign.committed_cents,
        "max_spend_cents": campaign.cap_cents,
        "planned_cost_cents": planned,
        "forecast_cost_cents": round(planned) if forecast is None else forecast,
        "forecast_is_planned": forecast is None,
        **{key: time and time.isoformat(timespec="seconds") for key, time in times.items()},
        "on_time": was_on_time(campaign, plan.deadline_at),
        "on_time_probability": None,
        "simulated": plan.settings["marketplace"]["endpoint"] == "local",
        "quality": "quality" in plan.settings or "estimate" in plan.settings,
        "completion_code": settings.completion_code if settings.survey else None,
        "met_a_dead_link": pay.met_a_dead_link(queries),
        "work": works,
        "attention": [alert.message for alert in queries.alerts.values()],
    }
    if odds and campaign.state == State.RUNNING and plan.deadline_at and not status["awaits_files"]:
        snapshot = CampaignSnapshot.read(queries)
        ahead = batch_forecasts(queries, snapshot)
        if snapshot.timetable.is_late(campaign.as_of):
            status["on_time_probability"] = 0.0
        elif ahead:
            status["on_time_probability"] = combined(
                [each.outlook(_ODDS_RUNS) for each in ahead]
            ).on_time_probability
        for batch_forecast in ahead:
            works[snapshot.batches.index(batch_forecast.batch)]["market"] = batch_forecast.market()
    return status


def describe_status(status: Mapping[str, Any]) -> str:
    where = " (simulated, on the built-in sandbox)" * status["simulated"]
    late = ", but late" * (status["state"] == State.FINISHED and status["on_time"] is False)
    alone = ", but no daemon has it" * (status["state"] in ACTIVE and status.get("daemon_running") is False)
    state = "waiting for its files" if status.get("awaits_files") else f"{status['state']}{late}{alone}"
    lines = [f"{status['name']}: {state}{where}", *labelled(_rows(status))]
    return "\n".join([*lines, *(f"  ! {message}" for message in status["attention"])])


def forecast_basis(status: Mapping[str, Any]) -> str:
    if status["forecast_is_planned"]:
        return "as planned, until the first answers show the need" if status["quality"] else "as planned"
    if status["state"] == State.SETTLING:
        return "with the work in progress"
    return f"for {'about ' * status['quality']}{status['answers_wanted']:,} answers, at the present offer"


def _rows(status: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    money = partial(format_money, currency=status["currency"])
    about = "about " * (status["quality"] and status["items_done"] < status["items"])
    answers = f" ({status['answers_done']:,} of {about}{status['answers_wanted']:,} answers)"
    if status["completion_code"]:
        yield "Done", f"{status['answers_done']:,} of {pluralise(status['answers_wanted'], 'participant')}"
        yield "Code", status["completion_code"]
    elif status.get("estimate"):
        yield from estimate_rows(status)
    else:
        yield (
            "Done",
            f"{status['items_done']:,} of {pluralise(status['items'], 'item')}"
            + answers * (status["answers_wanted"] > status["items"]),
        )
    if status["items_set_aside"]:
        yield (
            "Set aside",
            f"{pluralise(status['items_set_aside'], 'item')} that people skipped, named by `export`",
        )
    if cut_off := status["met_a_dead_link"]:
        named = ", ".join(cut_off[:_MOST_NAMED]) + ", ..." * (len(cut_off) > _MOST_NAMED)
        yield "Dead link", f"met by {pluralise(len(cut_off), 'participant')}, each paid for it: {named}"
    owed = f", and {money(status['owed_cents'])} is owed" * bool(status["owed_cents"])
    yield (
        "Spent",
        f"{money(status['spent_cents'])} with fees{owed} (planned {money(status['planned_cost_cents'])}, "
        f"cap {money(status['max_spend_cents'])})",
    )
    if status["state"] in ACTIVE:
        yield "Final cost", f"about {money(status['forecast_cost_cents'])} {forecast_basis(status)}"
    # With one price and no guesses there is nothing to say.
    if (saved := status.get("saved")) and (saved["price_cents"] or saved["fewer_answers"]):
        total = (saved["price_cents"] or 0) + (saved["fewer_answers_cents"] or 0)
        yield "Saved" if total >= 0 else "Extra cost", "; ".join(describe_savings(saved, status["currency"]))
    if labels := status.get("labels"):
        yield from ((name, f"{value} ({details})") for name, value, details in describe_labels(labels))
    for work in status["work"]:
        of = f" ({work['name']})" if len(status["work"]) > 1 else ""
        if seconds := work["measured_seconds"]:
            each = "a person" if status["completion_code"] else "an item"
            yield (
                f"Time{of}",
                f"measured at {format_duration(timedelta(seconds=seconds))} {each}, and paid for that",
            )
        if offer := work["offer"]:
            yield (
                f"Offer{of}",
                offer_text(offer, status["currency"], survey=bool(status["completion_code"]))
                + ("" if offer["reason"] == "policy" else f" ({offer['reason']})"),
            )
        if market := work["market"]:
            yield (
                f"Market{of}",
                f"{market['scale']:.2f} times the forecast pace (90% interval {market['scale_low']:.2f} to "
                f"{market['scale_high']:.2f} times)",
            )
    if status["state"] in ACTIVE:
        yield "Tasks", f"{status['hits_on_offer']:,} on offer, {status['hits_in_progress']:,} being worked on"
    if status["on_time_probability"] is not None:
        odds = status["on_time_probability"]
        yield (
            "On time",
            (f"all of {_ODDS_RUNS:,}" if odds == 1 else f"{percent(odds)} of {_ODDS_RUNS:,}")
            + " simulated runs from here",
        )
    if status["finished_at"]:
        took = datetime.fromisoformat(status["finished_at"]) - datetime.fromisoformat(status["started_at"])
        yield "Finished", f"{moment(status['finished_at'])}, after {format_duration(took)}"
    if status["deadline_at"]:
        yield "Deadline", moment(status["deadline_at"])
    if status["state"] in ACTIVE:
        yield "As of", moment(status["observed_at"]) if status["observed_at"] else "not yet run"
