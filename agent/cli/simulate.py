"""Many simulated runs of a campaign."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import Commands, File, Json, Seed, print_json, progress_bar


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


COMMANDS: Commands = [(simulate, "reviews/campaign.toml --policy adaptive,fixed --runs 10000")]
