"""Paying workers more, by hand."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import DEFAULT_DB, Commands, Db, Live, Name, say, stored_campaign
from agent.errors import BadInput


def bonus(
    name: Name,
    worker: Annotated[
        str | None, typer.Argument(metavar="[WORKER]", help="A worker's id, or an assignment's.")
    ] = None,
    amount: Annotated[str | None, typer.Argument(metavar="[AMOUNT]", help="Such as 1.50.")] = None,
    file: Annotated[
        Path | None, typer.Option(metavar="CSV", help="A table with the columns worker and amount.")
    ] = None,
    reason: Annotated[str, typer.Option(help="A worker gets one bonus for each reason.")] = "thanks",
    max_spend: Annotated[
        str | None,
        typer.Option(metavar="AMOUNT", help="Raise an ended campaign's cap. That also pays top-ups it owes."),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Of that file, such as cp1252, if it does not show it.")
    ] = None,
    live: Live = False,
    db: Db = DEFAULT_DB,
) -> None:
    """Pay a bonus to one worker, or to each in a table, within the cap."""
    from agent.services.bonuses import Request, grant, read_requests

    if (worker is None) != (amount is None) or (worker and file) or not (worker or file or max_spend):
        raise BadInput("Give a worker and an amount, or --file. See `finishthem bonus --help`.")
    requests = read_requests(file, encoding) if file else []
    if worker and amount is not None:
        requests = [Request(worker, amount, "bonus")]
    with stored_campaign(db, name) as (database, campaign_id):
        print(grant(database, campaign_id, requests, reason, max_spend=max_spend, live=live))
    say("The daemon pays what is owed. If none is up, use `finishthem run`.")


COMMANDS: Commands = [(bonus, 'reviews A2F9K3 1.50 --reason "Found a broken item"')]
