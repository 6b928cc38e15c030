"""Commands that spend nothing and store nothing."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import (
    DEFAULT_DB,
    Commands,
    Db,
    File,
    Json,
    history,
    print_json,
    progress_bar,
    say,
    write_file,
)


def plan(
    file: File,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw cost against deadline and confidence, as .html or .svg."),
    ] = None,
    plot_seconds: Annotated[
        int, typer.Option(min=1, max=86_400, help="How long to spend on the plot's other plans.")
    ] = 60,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Show the cost and the odds before anything is spent."""
    from agent.campaign.load import load_campaign
    from agent.dashboard.output_path import check_output
    from agent.planning.planner import make_plan
    from agent.reports.plan import describe_plan

    if plot:
        check_output(plot, "--plot", (".html", ".htm", ".svg"))
    campaign, start = load_campaign(file), datetime.now(UTC)
    with history(db) as database, progress_bar("Planning") as progress:
        summary = make_plan(campaign, start, history=database, progress=progress).summary()
    if as_json:
        print_json(summary)
    else:
        print(describe_plan(summary))
    if plot:
        from agent.dashboard.trade_offs import explore, plot_page

        with history(db) as database, progress_bar("Plotting") as progress:
            found = explore(
                campaign, summary, start, seconds=plot_seconds, history=database, progress=progress
            )
        write_file(plot, plot_page(found, svg=plot.suffix.lower() == ".svg"))
        more = " Time ran out for some points: raise --plot-seconds." * (not found.complete)
        say(f"Wrote {plot}.{more}")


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
    from agent.planning.planner import make_plan
    from agent.task_pages.page import render_page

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
    write_file(
        output,
        render_page(
            batch.template,
            batch.table.rows[: offer.bundle],
            offer,
            currency=campaign.settings.marketplace.currency,
        ),
    )
    say(f"Wrote {output}. Open it in a browser.")


COMMANDS: Commands = [
    (plan, "reviews/campaign.toml"),
    (preview, "reviews/campaign.toml --output first.html"),
]
