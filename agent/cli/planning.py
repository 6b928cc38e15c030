"""Commands that spend nothing and store nothing."""

import json
import os
import sys
from dataclasses import replace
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
    details: Annotated[
        bool,
        typer.Option(
            "--details", help="Also show the likely ranges, fixed prices, other remedies and notes."
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw cost against deadline and priority, as .html or .svg."),
    ] = None,
    plot_seconds: Annotated[
        int, typer.Option(min=1, max=86_400, help="How long to spend on the plot's other plans.")
    ] = 60,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Show the cost and the odds of each priority, before anything is spent."""
    from agent.campaign.load import load_campaign
    from agent.dashboard.output_path import check_output
    from agent.planning.planner import make_plan
    from agent.reports.plan import describe_plan

    if plot:
        check_output(plot, "--plot", (".html", ".htm", ".svg"))
    campaign, start = load_campaign(file), datetime.now(UTC)
    with history(db) as database, progress_bar("Planning") as progress:
        summary = make_plan(
            campaign, start, history=database, progress=progress, choices=True, every_remedy=details
        ).summary()
    if as_json:
        print_json(summary)
    else:
        print(describe_plan(summary, details=details))
        if "deadline_hours" in summary and not details:
            print("\nAdd --details for the likely range of cost and time, and the cost at a fixed price.")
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
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the page to this HTML file, and serve nothing."),
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=0, max=65_535, help="Serve on this port, even off a terminal. 0 is any.")
    ] = None,
    db: Db = DEFAULT_DB,
) -> None:
    """Walk through the first task as a worker will. Off a terminal, write it to preview.html."""
    from agent.campaign.load import load_campaign
    from agent.errors import BadInput
    from agent.net.serving import Server, listen, url_of
    from agent.planning.planner import make_plan
    from agent.services.preview import page_file, preview_app

    if output and port is not None:
        raise BadInput("Give --output for a file or --port for a server, not both.")
    if not output and port is None and not (sys.stdin.isatty() and sys.stdout.isatty()):
        output = Path("preview.html")
    campaign = load_campaign(file)
    campaign.require_items()
    batch = campaign.batches[0]
    assert batch.table
    names = [batch.work.template, batch.work.consent, batch.work.instructions, batch.work.practice]
    sources = [campaign.path, batch.table.path, *(campaign.path.parent / name for name in names if name)]
    if output and os.path.realpath(output) in map(os.path.realpath, sources):
        raise BadInput(f"{output} is part of the campaign. Name another file with --output.")
    with history(db) as database, progress_bar("Planning") as progress:
        # Looking spends nothing, so the cap is no reason to refuse.
        limits = campaign.settings.limits.model_copy(update={"max_spend": 10**11})
        uncapped = replace(campaign, settings=campaign.settings.model_copy(update={"limits": limits}))
        planned = make_plan(uncapped, datetime.now(UTC), history=database, progress=progress)
    offer = planned.batches[0].first_offer
    for hint in batch.hints:
        say(f"Note: {hint}")
    if output:
        write_file(output, page_file(campaign, offer))
        return say(f"Wrote {output}. Open it in a browser.")

    def show(answers: list[dict[str, list[str]]]) -> None:
        for answer in answers:
            print(json.dumps({name: "|".join(values) for name, values in answer.items()}), flush=True)

    with listen(port or 0) as listener:
        app, address = preview_app(campaign, offer, url_of(listener), show)
        Server(app).until_signal(
            listener, lambda _: say(f"Open {address} in a browser. Nothing is stored. Ctrl-C stops.")
        )


COMMANDS: Commands = [
    (plan, "reviews/campaign.toml"),
    (preview, "reviews/campaign.toml --output first.html"),
]
