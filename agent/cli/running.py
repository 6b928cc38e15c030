"""Commands that run the loop, or change what it is to do."""

import logging
import math
from contextlib import ExitStack, closing, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli import going_live
from agent.cli.common import (
    DEFAULT_DB,
    Commands,
    Db,
    Emulated,
    Json,
    Live,
    Name,
    Seed,
    Which,
    print_json,
    progress_bar,
    say,
    stored_campaign,
)

if TYPE_CHECKING:
    from storage.database import Database

Check = Annotated[
    bool, typer.Option(help="With --live on Prolific, first test a new campaign as `finishthem check` does.")
]


def demo(marketplace: Which = Emulated.MTURK, seed: Seed = 0, as_json: Json = False) -> None:
    """Run a bundled campaign on the built-in sandbox, in fast time."""
    from agent.cli.demo import describe_demo, run_demo
    from agent.logs import configure_logs

    configure_logs(logging.ERROR)
    results = run_demo(seed, marketplace)
    if as_json:
        print_json(results)
    else:
        print(describe_demo(results, marketplace))


def run(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[FILE]...", help="Leave them out to resume every unfinished campaign."),
    ] = None,
    forever: Annotated[
        bool, typer.Option("--forever", help="Stay up, and run any campaign in the database that needs it.")
    ] = False,
    dry_run: Annotated[
        bool,
        typer.Option(
            "--dry-run",
            help="Show each post, withdrawal and payment with simulated workers. Send and store nothing.",
        ),
    ] = False,
    live: Live = False,
    check: Check = True,
    speed: Annotated[
        float | None,
        typer.Option(min=0.001, help="Slow the built-in sandbox to this many seconds for each real one."),
    ] = None,
    seed: Seed = 0,
    monitor: Annotated[
        str | None,
        typer.Option(
            metavar="[HOST:]PORT", help="Serve /healthz, /readyz and /metrics, on loopback by default."
        ),
    ] = None,
    lease: Annotated[
        float,
        typer.Option(
            min=2,
            max=3600,
            help="On Postgres, the seconds of silence after which another daemon may take over.",
        ),
    ] = 30.0,
    verbose: Annotated[bool, typer.Option("--verbose", "-v", help="Log every task and payment.")] = False,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Start or resume campaigns, and exit when all are settled."""
    from agent.campaign.load import load_campaign
    from agent.daemon.monitoring.wiring import monitored
    from agent.daemon.runner import Options, Runner
    from agent.errors import BadInput
    from agent.logs import configure_logs
    from agent.state.find_campaign import refuse_a_second_database
    from storage.database import MEMORY, Database

    if dry_run and (forever or not files):
        raise BadInput(
            "--dry-run rehearses campaign files from their start. Name a file, and leave out --forever."
        )
    configure_logs(logging.DEBUG if verbose else logging.WARNING if dry_run else logging.INFO)
    campaigns = [load_campaign(file) for file in files or []]
    if db == DEFAULT_DB and not dry_run:
        refuse_a_second_database(db, campaigns)
    options = Options(
        live,
        seed,
        speed or math.inf,
        print_action=(say if as_json else print) if dry_run else None,
        check=check,
    )
    with ExitStack() as stack:
        address, create = MEMORY if dry_run else db, bool(files or forever)
        database = stack.enter_context(closing(Database(address, create=create, lease_seconds=lease)))
        runner = stack.enter_context(Runner(database, options))
        if not dry_run:
            stack.enter_context(monitored(runner, database, monitor))
        with progress_bar("Planning") as progress:
            runner.start(campaigns, progress, shared=forever)
        if not files and not forever:
            runner.resume_all()
            if not runner.campaign_ids and not runner.failure:
                say("Every campaign in the database has ended. Name a campaign file to start one.")
        # A dry run prints each action, which shows its progress.
        shown = runner.is_rehearsing and not (forever or dry_run)
        with progress_bar("Rehearsing") if shown else nullcontext() as rehearsed:
            runner.serve(forever=forever, progress=rehearsed)
        succeeded = _report(database, runner.campaign_ids, as_json=as_json)
    if dry_run:
        say("That was a dry run, with workers simulated from the forecast. Nothing was sent or stored.")
    if runner.failure and not forever:
        raise runner.failure
    if runner.daemon.interrupted and not succeeded:
        say("Interrupted. Run again to go on, or use `finishthem stop` with the campaign's name.")
    raise typer.Exit(0 if succeeded or forever else 1)


def apply(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="New or edited campaign files.")],
    live: Live = False,
    check: Check = True,
    seed: Seed = 0,
    db: Db = DEFAULT_DB,
) -> None:
    """Hand new campaigns, or edits to running ones, to the daemon."""
    from agent.campaign.load import load_campaign
    from agent.daemon.runner import Options, Runner
    from agent.logs import configure_logs
    from agent.reports.plan import describe_plan
    from agent.state.find_campaign import refuse_a_second_database
    from storage.database import Database

    configure_logs(logging.ERROR)
    campaigns = [load_campaign(file) for file in files]
    if db == DEFAULT_DB:
        refuse_a_second_database(db, campaigns)
    with (
        closing(Database(db)) as database,
        Runner(database, Options(live, seed, check=check)) as runner,
        progress_bar("Planning") as progress,
    ):
        applied = runner.apply(campaigns, progress)
    for each in applied:
        name = each.campaign.settings.name
        if each.plan is None:
            print(f"{name} is unchanged.")
            continue
        print(describe_plan(each.plan.summary))
        if each.started:
            print(
                f"\nChanged: {', '.join(each.started.changed)}. The plan is for the work and the money that "
                "are left."
            )
        say(
            f"A daemon that has {name}, or one started with --forever, takes it up. If none is up, "
            "use `finishthem run`."
        )


def pause(name: Name, live: Live = False, db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """Take the work off the market until it is resumed. The deadline keeps coming."""
    _control("pause", name, db, live=live, as_json=as_json)


def resume(name: Name, db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """Let a paused campaign go on."""
    _control("resume", name, db, live=False, as_json=as_json)


def stop(name: Name, live: Live = False, db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """Take the work off the market for good, wait for accepted work, and pay what is owed."""
    _control("stop", name, db, live=live, as_json=as_json)


def resolve(
    name: Name,
    payments: Annotated[
        list[int] | None, typer.Argument(metavar="[PAYMENT]...", help="Leave them out for all held payments.")
    ] = None,
    retry: Annotated[
        bool, typer.Option("--retry", help="You have checked that they were not paid: send them again.")
    ] = False,
    paid: Annotated[
        bool, typer.Option("--paid", help="You have seen them paid, or paid them yourself: record that.")
    ] = False,
    db: Db = DEFAULT_DB,
) -> None:
    """List the payments that the daemon could not make, or say what to do about them."""
    from agent.errors import BadInput
    from agent.services import held_payments

    if retry and paid:
        raise BadInput("Give --retry or --paid, not both.")
    with stored_campaign(db, name) as (database, campaign_id):
        print(
            held_payments.resolve(
                database, campaign_id, payments or [], "retry" if retry else "paid" if paid else None
            )
        )


def _control(command: str, name: str, db: str, *, live: bool, as_json: bool) -> None:
    from agent.daemon import commands
    from agent.logs import configure_logs

    configure_logs()
    with stored_campaign(db, name) as (database, campaign_id):
        commands.carry_out(database, campaign_id, command, live=live, say=say)
        _report(database, [campaign_id], as_json=as_json)


def _report(database: "Database", ids: list[int], *, as_json: bool) -> bool:
    """Prints each campaign's status, and returns whether all finished in time with nothing owed."""
    from agent.reports.status import describe_status, read_status

    statuses = [read_status(database, campaign_id, odds=False) for campaign_id in ids]
    if as_json:
        print_json(statuses[0] if len(statuses) == 1 else statuses)
    elif statuses:
        print("\n\n".join(map(describe_status, statuses)))
    for each in statuses:
        if each["state"] in ("missed", "capped"):
            key = "goal.deadline" if each["state"] == "missed" else "limits.max_spend"
            say(f"To finish the rest of {each['name']}, raise {key} in its file and run it again.")
    return all(
        each["state"] == "finished" and each["on_time"] is not False and not each["owed_cents"]
        for each in statuses
    )


COMMANDS: Commands = [
    *going_live.COMMANDS,
    (demo, ""),
    (run, "reviews/campaign.toml"),
    (apply, "reviews/campaign.toml"),
    (pause, "reviews"),
    (resume, "reviews"),
    (stop, "reviews"),
    (resolve, "reviews --retry"),
]
