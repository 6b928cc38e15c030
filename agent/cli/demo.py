"""One simulated campaign, run through the real loop beside two rival rules, and all three over many runs."""

import tempfile
from contextlib import closing
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

from agent.campaign.load import Campaign, load_campaign
from agent.daemon.runner import Options, Runner
from agent.daemon.scheduler import OwnedCampaign
from agent.dashboard.forecast_bands import job_of
from agent.errors import FinishThemError
from agent.examples import DEMOS, write_demo
from agent.loop.loop import TickResult
from agent.reports.formatting import grid
from agent.reports.status import status_of
from agent.state.find_campaign import campaign_named
from agent.state.snapshot import CampaignSnapshot
from agent.units import format_duration, format_money
from policies.sampled_markets import Markets, outcomes_in
from storage.database import Database
from storage.plan_summary import PlanSummary, bill_cents_of

_LABELS = {"adaptive": "finishthem", "fixed": "Fixed price", "doubling": "Double on a stall"}
_MANY = 1000


def run_demo(seed: int, marketplace: str = "mturk") -> dict[str, dict[str, Any]]:
    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description:<17}"),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[note]}"),
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(Database(str(Path(folder, "demo.db")))) as database,
        Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as display,
    ):
        campaign = load_campaign(write_demo(Path(folder), marketplace))
        results = {"adaptive": _run(database, _with_pricing(campaign, "adaptive"), seed, display)}
        rivals = {
            "fixed": _at_fixed_price(database, campaign),
            "doubling": _with_pricing(campaign, "doubling"),
        }
        results |= {name: _run(database, rival, seed, display) for name, rival in rivals.items()}
        return {name: result | _over_many_runs(database, name, seed) for name, result in results.items()}


def _stored(database: Database, name: str) -> tuple[CampaignSnapshot, PlanSummary]:
    with database.queries(campaign_named(database, name)) as queries:
        return CampaignSnapshot.read(queries), queries.plan().summary


def _over_many_runs(database: Database, name: str, seed: int) -> dict[str, dict[str, float]]:
    """One rule in the forecast market, and in the markets that the adaptive plan allows for.

    Work that is left at the deadline is costed at the forecast's price, so that being late saves nothing.
    """
    (snapshot, _), (adaptive, plan) = _stored(database, name), _stored(database, "adaptive")
    batch, doubting = snapshot.batches[0], adaptive.batches[0].policy
    job, cap = job_of(snapshot, batch, plan["items"]), snapshot.settings.cap_cents
    samples = {
        "as_forecast": Markets.as_forecast(job, _MANY),
        "many_markets": doubting.markets(job, doubting.prior(1), _MANY),
    }
    figures = {}
    for key, markets in samples.items():
        outlook = outcomes_in(markets, job, batch.policy, seed, cap_cents=cap).outlook()
        rest = outlook.expected_unfinished * bill_cents_of(plan) / job.items
        cost, odds = outlook.expected_cost_cents + rest, outlook.on_time_probability
        figures[key] = {"runs": _MANY, "mean_cost_cents": cost, "on_time_rate": odds}
    return figures


def _with_pricing(campaign: Campaign, policy: str, **levers: object) -> Campaign:
    written = campaign.written or campaign.settings
    pricing = written.pricing.model_copy(update={"policy": policy, **levers})
    return campaign.with_settings(written.model_copy(update={"name": policy, "pricing": pricing}))


def _at_fixed_price(database: Database, campaign: Campaign) -> Campaign:
    """The cheapest fixed price that is as sure to finish as the adaptive plan, from the same forecast."""
    snapshot, plan = _stored(database, "adaptive")
    as_sure = plan.get("fixed_price_as_sure")
    top = max(offer.reward_cents for offer in snapshot.batches[0].menu)
    return _with_pricing(
        campaign, "fixed", hourly=None, reward=(as_sure["reward_cents"] if as_sure else top,)
    )


def _run(database: Database, campaign: Campaign, seed: int, display: Progress) -> dict[str, Any]:
    label = _LABELS[campaign.settings.name]
    task = display.add_task(label, total=campaign.batches[0].count, note="planning")
    hours_shown = -1

    def show(run: OwnedCampaign, result: TickResult) -> None:
        nonlocal hours_shown
        if not result.new_interval and result.next_at:
            return
        with database.queries(run.loop.snapshot.id) as queries:
            status = status_of(queries, odds=False)
        hour, offer = int(run.loop.snapshot.timetable.hours(run.clock.now())), status["work"][0]["offer"]
        note = f"hour {hour:>2}, spent {format_money(status['spent_cents'])}"
        note += f", offering {format_money(offer['reward_cents'])}" if offer else ""
        display.update(task, completed=status["items_done"], note=note)
        if display.disable and hour // 6 > hours_shown // 6:
            hours_shown = hour
            display.console.print(f"{label}: {status['items_done']} of {status['items']} done, {note}")

    with Runner(database, Options(seed=seed)) as runner:
        [run] = runner.start([campaign])
        run.after_tick = lambda result: show(run, result)
        runner.serve()
    if runner.failure or runner.daemon.interrupted:
        raise runner.failure or FinishThemError("Interrupted.")
    with database.queries(run.loop.snapshot.id) as queries:
        rewards = [hit.reward_cents for hit in queries.hits() if hit.submitted]
        return status_of(queries) | {
            "lowest_reward_cents": min(rewards),
            "highest_reward_cents": max(rewards),
        }


def describe_demo(results: dict[str, dict[str, Any]], marketplace: str) -> str:
    ours, (site, work) = results["adaptive"], DEMOS[marketplace]
    return "\n".join(
        [
            f"{ours['items']} {work}, due in {format_duration(_since_start(ours, 'deadline_at'))}. "
            f"One run of each rule, on an emulated {site} with simulated workers:",
            "",
            *grid(_one_run_rows(results)),
            "",
            f"One run is partly luck. Here is the mean cost and the share on time, over {_MANY:,} runs:",
            "",
            *grid(_many_run_rows(results)),
            "",
            "The fixed price is the cheapest with finishthem's odds when the forecast may be wrong.",
            "Work left at the deadline is costed at the forecast's price, so being late saves nothing.",
        ]
    )


def _one_run_rows(results: dict[str, dict[str, Any]]) -> list[list[str]]:
    rows = [["", "Rewards", "Done", "Finished in", "Cost with fees"]]
    for policy, result in results.items():
        low, high = format_money(result["lowest_reward_cents"]), format_money(result["highest_reward_cents"])
        rows.append(
            [
                _LABELS[policy],
                low if low == high else f"{low} to {high}",
                f"{result['items_done']}/{result['items']}",
                format_duration(_since_start(result, "finished_at")) if result["finished_at"] else "missed",
                format_money(result["spent_cents"]),
            ]
        )
    return rows


def _many_run_rows(results: dict[str, dict[str, Any]]) -> list[list[str]]:
    def cell(figures: dict[str, float]) -> str:
        return f"{format_money(figures['mean_cost_cents'])}, {figures['on_time_rate']:6.1%}"

    return [
        ["", "If the forecast is right", "If it may be wrong"],
        *(
            [_LABELS[name], cell(each["as_forecast"]), cell(each["many_markets"])]
            for name, each in results.items()
        ),
    ]


def _since_start(result: dict[str, Any], key: str) -> timedelta:
    return datetime.fromisoformat(result[key]) - datetime.fromisoformat(result["started_at"])
