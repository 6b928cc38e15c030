"""The dashboard, served or saved. Both are safe while the daemon runs."""

import os
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import DEFAULT_DB, Commands, Db, Name, say, stored_campaign, write_file


def serve(
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 picks a free one.")] = 8080,
    host: Annotated[
        str, typer.Option(help="Any address but loopback needs a token in FINISHTHEM_DASHBOARD_TOKEN.")
    ] = "127.0.0.1",
    db: Db = DEFAULT_DB,
) -> None:
    """Serve a read-only dashboard of every campaign."""
    from agent.dashboard import server
    from agent.dashboard.auth import TOKEN_VARIABLE, Access
    from agent.dashboard.dashboard import Dashboard, db_option

    access = Access.of(host, os.environ)

    def announce(url: str) -> None:
        print(f"The dashboard is at {url}", flush=True)
        if access.token_digest:
            say(f"Sign in with any name, and the value of {TOKEN_VARIABLE} as the password.")
        if not access.on_loopback:
            say("It is plain HTTP. Outside a network that you trust, put it behind HTTPS.")

    dashboard = Dashboard(db, db_option(db, DEFAULT_DB))
    server.serve(server.make_app(dashboard, access), host, port, announce)


def report(
    name: Name,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The HTML file to write. The default is NAME.html.")
    ] = None,
    db: Db = DEFAULT_DB,
) -> None:
    """Write a campaign's dashboard as one HTML file."""
    from agent.dashboard.dashboard import db_option, report_page
    from agent.dashboard.output_path import check_output

    with stored_campaign(db, name) as (database, campaign_id):
        output = output or Path(f"{name}.html")
        check_output(output, "--output", (".html", ".htm"))
        write_file(output, report_page(database, campaign_id, db_option(db, DEFAULT_DB)))
    say(f"Wrote {output}. Open it in a browser.")


COMMANDS: Commands = [(serve, "--port 8080"), (report, "reviews --output reviews.html")]
