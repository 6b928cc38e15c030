"""Commands that read what is stored. They are safe while the daemon runs."""

import io
import sys
from contextlib import closing
from dataclasses import asdict
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from agent.cli import fit
from agent.cli.common import DEFAULT_DB, Commands, Db, Json, Name, Seed, print_json, say, stored_campaign
from agent.errors import BadInput


def status(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Leave it out to see every campaign.")
    ] = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Show progress, spending, the offer and the odds."""
    from agent.reports.status import describe_status, read_status
    from agent.state.find_campaign import campaign_named
    from storage.database import Database

    with closing(Database(db, create=False)) as database:
        with database.repository() as repository:
            ids = [campaign.id for campaign in repository.campaigns()]
        wanted = [campaign_named(database, name)] if name else ids
        statuses = [read_status(database, campaign_id) for campaign_id in wanted]
    if as_json:
        print_json(statuses[0] if name else statuses)
    else:
        print("\n\n".join(map(describe_status, statuses)) or "There are no campaigns yet.")


class Rows(StrEnum):
    ANSWER = "answer"
    ITEM = "item"
    WORKER = "worker"
    LABEL = "label"


class Payroll(StrEnum):
    WORKER = "worker"
    ASSIGNMENT = "assignment"


class Format(StrEnum):
    CSV = "csv"
    JSONL = "jsonl"


def export(
    name: Name,
    by: Annotated[
        Rows,
        typer.Option(help="What a row is. With label, it is the task, worker, label table of crowd-kit."),
    ] = Rows.ANSWER,
    field: Annotated[
        str | None, typer.Option(help="The field that holds the label, if there is no [quality].")
    ] = None,
    payroll: Annotated[
        Payroll | None, typer.Option(help="What workers have earned, in place of answers.")
    ] = None,
    form: Annotated[Format, typer.Option("--format", help="CSV, or JSON Lines.")] = Format.CSV,
    excel: Annotated[
        bool, typer.Option("--excel", help="Begin with a byte-order mark, so that Excel reads accents.")
    ] = False,
    raw: Annotated[
        bool,
        typer.Option(
            "--raw", help="Leave cells that begin with = + - or @ as they are. Not for spreadsheets."
        ),
    ] = False,
    uploads: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write the files that workers sent.")
    ] = None,
    db: Db = DEFAULT_DB,
) -> None:
    """Print the answers so far as CSV, a row an answer. Gaps are named on standard error."""
    from agent.reports.payroll import payroll_by_assignment, payroll_by_worker
    from agent.reports.results import notes_on_results, results_sheet
    from agent.reports.sheets import write_csv, write_json_lines
    from agent.reports.uploads import uploads_in_answers, write_uploads
    from agent.state.snapshot import CampaignSnapshot
    from agent.units import pluralise

    if payroll and by != Rows.ANSWER:
        raise BadInput("Give --by or --payroll, not both.")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    with stored_campaign(db, name) as (database, campaign_id), database.queries(campaign_id) as queries:
        snapshot = CampaignSnapshot.read(queries)
        if payroll:
            sheet = (payroll_by_worker if payroll == Payroll.WORKER else payroll_by_assignment)(
                queries, snapshot
            )
        else:
            sheet = results_sheet(queries, snapshot, by.value, field)
        guarded = 0
        if form == Format.JSONL:
            write_json_lines(sheet, sys.stdout)
        else:
            sys.stdout.write("\ufeff" * excel)
            guarded = write_csv(sheet, sys.stdout, raw=raw)
        sys.stdout.flush()
        for line in notes_on_results(queries, snapshot, by.value):
            say(line)
        if not payroll and (sent := uploads_in_answers(queries, snapshot)):
            folder = uploads or Path(f"{snapshot.settings.name}-uploads")
            write_uploads(queries, sent, folder)
            say(f"Wrote {pluralise(len(sent), 'uploaded file')} to {folder}, under the names in the answers.")
        if guarded:
            say(
                f"An apostrophe was put before {pluralise(guarded, 'cell')} that a spreadsheet would run as "
                "a formula. To leave them as they are, add --raw."
            )


def replay(
    name: Annotated[
        str, typer.Argument(metavar="NAME", help="A campaign's name, or a file of batch results.")
    ],
    policy: Annotated[
        str | None, typer.Option(help="Ask what these policies would have cost, such as adaptive,fixed.")
    ] = None,
    campaign: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For a results file: the goal, prices and forecast.")
    ] = None,
    runs: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many times to run each.")] = 2000,
    seed: Seed = 0,
    items_per_hit: fit.ItemsPerHit = 1,
    reward: fit.Reward = None,
    zone: fit.Zone = "UTC",
    day_first: fit.DayFirst = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Run a recorded campaign through the loop again, touching no marketplace.

    With --policy, or a results file and --campaign, ask what it would have cost instead.
    """
    if policy is not None or campaign or fit.names_results(name):
        hints = fit.hints_of(items_per_hit, reward, zone, day_first)
        fit.show_what_if(name, campaign, policy, hints, db, runs=runs, seed=seed, as_json=as_json)
        return

    import logging

    from agent.logs import configure_logs
    from agent.services import replay as replaying

    configure_logs(logging.ERROR)
    with stored_campaign(db, name) as (database, campaign_id):
        result = replaying.replay(database, campaign_id)
    difference = result.first_difference
    if as_json:
        print_json(asdict(result))
    elif result.unchecked:
        print(
            f"{name}: the replay agrees with the first {result.confirmed:,} pricing decisions. The other "
            f"{result.unchecked:,} rest on answers that have been erased, and cannot be checked."
        )
    elif difference is None:
        print(
            f"{name}: the replay agrees with all {result.decisions:,} pricing decisions, from "
            f"{result.observations:,} looks at the marketplace."
        )
    else:
        print(
            f"{name}: decision {difference.number} of {result.decisions}, at {difference.at}, "
            "is the first that differs."
        )
        for label, terms in [("Recorded", difference.recorded), ("Replayed", difference.replayed)]:
            print(
                f"  {label}: "
                + (", ".join(f"{key} {value}" for key, value in terms.items()) if terms else "no decision")
            )
    raise typer.Exit(int(difference is not None))


COMMANDS: Commands = [(status, "reviews --json"), (export, "reviews > answers.csv"), (replay, "reviews")]
