"""Many simulated runs of a campaign."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import Commands, File, Json, Seed, print_json, progress_bar, say

_RUNS = 2000


def simulate(
    file: File,
    policy: Annotated[
        str, typer.Option(help="Any of adaptive, paper, fixed, resolve and doubling, with commas.")
    ] = "adaptive,paper,fixed",
    runs: Annotated[
        int | None,
        typer.Option(min=1, max=1_000_000, help="How many times to run each.", show_default=str(_RUNS)),
    ] = None,
    seed: Seed = 0,
    truth: Annotated[
        Path | None, typer.Option(help="A market file: where the real market differs from the forecast.")
    ] = None,
    trace: Annotated[
        Path | None,
        typer.Option(help="A CSV of times and counts: the real arrivals. Runs start at its midnights."),
    ] = None,
    labels: Annotated[
        Path | None,
        typer.Option(help="A CSV of item, worker, answer and any truth: real answers to draw from."),
    ] = None,
    labels_truth: Annotated[
        Path | None, typer.Option(help="A CSV of item and truth, if --labels has no truth of its own.")
    ] = None,
    label_draws: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=1000,
            help="How many orders to draw the labels in. The runs share them.",
            show_default="what takes a few seconds, or more with --runs",
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Compare policies over many simulated runs, with the same random numbers for each."""
    from agent.campaign.load import load_campaign, load_market
    from agent.errors import BadInput
    from agent.files.series import read_series
    from agent.reports.comparison import describe_comparison
    from agent.reports.margins import describe_simulated_estimate
    from agent.simulation.compare import World, compare, policy_names
    from agent.simulation.estimating import MOST_DRAWS, USUAL_DRAWS, Estimating
    from agent.simulation.labelling import Labelling, draws_for
    from agent.simulation.labels import read_labels

    names, campaign = policy_names(policy), load_campaign(file)
    world = World(load_market(truth) if truth else None, read_series(trace) if trace else None)
    settings, count = campaign.settings, runs or _RUNS
    labelling: Labelling | Estimating | None = None
    if labels:
        classes = settings.judging.classes if settings.judging else None
        recorded = read_labels(labels, labels_truth, classes, settings.rehearsal)
        if settings.estimate:
            draws = label_draws or min(runs or USUAL_DRAWS, MOST_DRAWS)
        else:
            draws = min(count, label_draws or draws_for(campaign, recorded, patient=runs is not None))
        with progress_bar("Labelling") as progress:
            make = Estimating.of if settings.estimate else Labelling.of
            labelling = make(campaign, recorded, draws=draws, runs=count, seed=seed, progress=progress)
        for note in labelling.notes:
            say(note)
    elif labels_truth or label_draws:
        raise BadInput("--labels-truth and --label-draws go with --labels. Add it, or leave them out.")
    elif settings.judging:
        say("Each run buys the answers that the plan expects. Give --labels to try a real crowd's.")
    with progress_bar("Simulating") as progress:
        now = datetime.now(UTC)
        results = compare(
            campaign,
            names,
            world,
            now,
            runs=count,
            seed=seed,
            labelling=labelling,
            progress=progress,
        )
    estimate = labelling.figures() if isinstance(labelling, Estimating) else None
    if as_json:
        print_json(results | ({"estimate": estimate} if estimate else {}))
    else:
        print(
            describe_comparison(results)
            + (f"\n\n{describe_simulated_estimate(estimate)}" if estimate else "")
        )


COMMANDS: Commands = [(simulate, "reviews/campaign.toml --policy adaptive,fixed --runs 10000")]
