"""Commands that spend nothing and store nothing."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import (
    DEFAULT_DB,
    Db,
    File,
    Json,
    Seed,
    history,
    print_json,
    progress_bar,
    say,
    write_file,
)


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write it.")]) -> None:
    """Write a working, commented campaign to start from."""
    from agent.examples import write_starter

    file = write_starter(folder)
    print(f"Wrote {file}, with items.csv and task.html beside it. Next:\n")
    print(f"  finishthem plan {file}   # the cost and the odds")
    print(f"  finishthem run {file}    # a rehearsal with simulated workers")


def plan(file: File, db: Db = DEFAULT_DB, as_json: Json = False) -> None:
    """Show the cost and the odds before anything is spent."""
    from agent.campaign.load import load_campaign
    from agent.planning.planner import make_plan
    from agent.reports.plan import describe_plan

    campaign = load_campaign(file)
    with history(db) as database, progress_bar("Planning") as progress:
        summary = make_plan(campaign, datetime.now(UTC), history=database, progress=progress).summary()
    if as_json:
        print_json(summary)
    else:
        print(describe_plan(summary))


def preview(
    file: File,
    output: Annotated[Path, typer.Option("--output", "-o", help="The HTML file to write.")] = Path(
        "preview.html"
    ),
    db: Db = DEFAULT_DB,
) -> None:
    """Write the first HIT as a worker will see it."""
    from agent.campaign.load import load_campaign
    from agent.errors import BadInput
    from agent.pages.page import render_page
    from agent.planning.planner import make_plan

    campaign = load_campaign(file)
    campaign.require_items()
    batch = campaign.batches[0]
    assert batch.table and batch.template
    sources = [campaign.path, batch.table.path, campaign.path.parent / (batch.work.template or "")]
    if output.resolve() in [source.resolve() for source in sources]:
        raise BadInput(f"{output} is part of the campaign. Name another file with --output.")
    with history(db) as database, progress_bar("Planning") as progress:
        offer = (
            make_plan(campaign, datetime.now(UTC), history=database, progress=progress).batches[0].first_offer
        )
    write_file(output, render_page(batch.template, batch.table.rows[: offer.bundle], offer))
    say(f"Wrote {output}. Open it in a browser.")


def simulate(
    file: File,
    policy: Annotated[
        str, typer.Option(help="Any of adaptive, paper, fixed and resolve, with commas.")
    ] = "adaptive,paper,fixed",
    runs: Annotated[int, typer.Option(min=1, max=1_000_000, help="How many times to run each.")] = 2000,
    seed: Seed = 0,
    truth: Annotated[
        Path | None, typer.Option(help="A market file: where the real market differs from the forecast.")
    ] = None,
    trace: Annotated[
        Path | None,
        typer.Option(help="A CSV of times and counts: the real arrivals. Runs start at its midnights."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare policies over many simulated runs, with the same luck for each."""
    from agent.campaign.load import load_campaign, load_market
    from agent.files.series import read_series
    from agent.reports.comparison import describe_comparison
    from agent.simulation.compare import World, compare, policy_names

    names, campaign = policy_names(policy), load_campaign(file)
    world = World(load_market(truth) if truth else None, read_series(trace) if trace else None)
    with progress_bar("Simulating") as progress:
        results = compare(campaign, names, world, datetime.now(UTC), runs=runs, seed=seed, progress=progress)
    if as_json:
        print_json(results)
    else:
        print(describe_comparison(results))
