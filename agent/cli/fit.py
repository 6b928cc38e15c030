"""Learning from history: the `fit` command, and the form of `replay` that asks "what if?"."""

from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.common import (
    DEFAULT_DB,
    Commands,
    Db,
    Json,
    print_json,
    progress_bar,
    say,
    stored_campaign,
    write_file,
)
from agent.errors import BadInput

if TYPE_CHECKING:
    from agent.history.sources import Hints

ItemsPerHit = Annotated[
    int,
    typer.Option(
        min=1, max=1000, metavar="N", help="How many items each task held, where a file does not say."
    ),
]
Reward = Annotated[
    str | None, typer.Option(metavar="DOLLARS", help="What each task paid, where a file does not say.")
]
Zone = Annotated[
    str, typer.Option(metavar="NAME", help="The zone of times that name none, such as America/Denver.")
]
DayFirst = Annotated[
    bool | None,
    typer.Option("--day-first/--month-first", help="How to read 01/02/2024, where the dates do not show."),
]


def hints_of(
    items_per_hit: int, reward: str | None, zone: str, day_first: bool | None, column: str | None = None
) -> "Hints":
    from zoneinfo import ZoneInfo

    from agent.files.times import Calendar
    from agent.history.sources import Hints
    from agent.units import parse_cents

    try:
        cents = None if reward is None else parse_cents(reward)
    except ValueError as error:
        raise BadInput(f"--reward: {error}.") from None
    try:
        calendar = Calendar(ZoneInfo(zone), day_first)
    except (KeyError, ValueError, OSError):
        raise BadInput(f"--zone: there is no zone named {zone!r}. Write one like America/Denver.") from None
    return Hints(items_per_hit, cents, column, calendar)


def fit(
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[FILE]...",
            help="MTurk batch results, Prolific exports, time series, event logs or finishthem databases.",
        ),
    ] = None,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="The market file to write.")] = None,
    campaign: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Learn from this campaign in the database. May be repeated."),
    ] = None,
    items_per_hit: ItemsPerHit = 1,
    reward: Reward = None,
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Which column of a time series holds the counts.")
    ] = None,
    zone: Zone = "UTC",
    day_first: DayFirst = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Learn a market from past batches, and say what they cannot tell."""
    from agent.history.campaigns import read_campaigns
    from agent.history.fit import learn
    from agent.history.market_file import check_replaceable, market_toml
    from agent.history.reading import read_source
    from agent.reports.fit import describe_fit, fit_lines, summary_of
    from storage.database import Database

    if not files and not campaign:
        raise BadInput("there is nothing to learn from. Name a file of history, or give --campaign NAME.")
    if output:
        check_replaceable(output)
    hints = hints_of(items_per_hit, reward, zone, day_first, column)
    sources = [read_source(file, hints) for file in files or ()]
    if column and not any(source.traffic for source in sources):
        raise BadInput(f"--column: no file is a time series with a column named {column!r}. Check the name.")
    if campaign:
        with closing(Database(db, create=False)) as database:
            sources.append(read_campaigns(database, campaign))
    summary = summary_of(learn(sources))
    if as_json:
        print_json(summary)
    else:
        print(describe_fit(summary))
    if output:
        write_file(
            output, market_toml(summary["market"], ["Learnt by `finishthem fit` from:", *fit_lines(summary)])
        )
        say(f'Wrote {output}. In a campaign, put market = "{output.name}" under its name, and drop [market].')


def names_results(name: str) -> bool:
    """A campaign's name holds no slash, and may well be that of its folder."""
    return "/" in name or name.lower().endswith((".csv", ".tsv"))


def show_what_if(
    name: str,
    campaign: Path | None,
    policy: str | None,
    hints: "Hints",
    db: str,
    *,
    runs: int,
    seed: int,
    as_json: bool,
) -> None:
    from agent.campaign.load import load_campaign
    from agent.history.reading import read_source
    from agent.reports.fit import describe_what_if
    from agent.simulation.compare import policy_names
    from agent.simulation.what_if import past_campaign, past_file, what_if

    policies = None if policy is None else policy_names(policy)
    if campaign:
        past = past_file(read_source(Path(name), hints), load_campaign(campaign), datetime.now(UTC))
    elif names_results(name):
        raise BadInput(
            f"{name}: replaying a file needs a deadline and prices to try. Give them with --campaign FILE. "
            "To replay a stored campaign, give its name."
        )
    else:
        with stored_campaign(db, name) as (database, campaign_id), database.queries(campaign_id) as queries:
            past = past_campaign(queries)
    with progress_bar("Simulating") as progress:
        policies = policies or [past.campaign.settings.pricing.policy]
        result = what_if(past, policies, runs=runs, seed=seed, progress=progress)
    if as_json:
        print_json(result)
    else:
        print(describe_what_if(result))


COMMANDS: Commands = [(fit, "Batch_1_results.csv Batch_2_results.csv --output market.toml")]
