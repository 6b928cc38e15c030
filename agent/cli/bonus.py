"""Commands about individual workers and their pay: bonuses, agreeing to more, and erasure."""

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
        Path | None, typer.Option(metavar="CSV", help="A table of ids and amounts, with or without a header.")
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
    """Pay a bonus to one worker, or to each in a table, within the cap.

    It can also part-pay someone who timed out, returned the work or was rejected.
    """
    from agent.services.bonus_lists import Request, read_requests
    from agent.services.bonuses import grant

    if (worker is None) != (amount is None) or (worker and file) or not (worker or file or max_spend):
        raise BadInput("Give a worker and an amount, or --file. See `finishthem bonus --help`.")
    requests = read_requests(file, encoding) if file else []
    if worker and amount is not None:
        requests = [Request(worker, amount, "bonus")]
    with stored_campaign(db, name) as (database, campaign_id):
        print(grant(database, campaign_id, requests, reason, max_spend=max_spend, live=live))
    say("The daemon pays what is owed. If none is up, use `finishthem run`.")


def agree(name: Name, live: Live = False, db: Db = DEFAULT_DB) -> None:
    """Agree to what the daemon has stopped to ask: higher pay, larger top-ups, or going on despite skips."""
    from agent.services import agreements

    with stored_campaign(db, name) as (database, campaign_id):
        print(agreements.agree(database, campaign_id, live=live))
    say("The daemon carries that out. If none is up, use `finishthem run`.")


def decline(name: Name, db: Db = DEFAULT_DB) -> None:
    """Refuse the higher pay that the daemon proposes, because the times behind it are not real."""
    from agent.services import agreements

    with stored_campaign(db, name) as (database, campaign_id):
        print(agreements.decline(database, campaign_id))


def forget(
    name: Name,
    worker: Annotated[str, typer.Argument(metavar="WORKER", help="The person's id on the marketplace.")],
    db: Db = DEFAULT_DB,
) -> None:
    """Erase one person's answers, drafts and uploads for good. The record of their pay is kept."""
    from agent.services import forget as forgetting

    with stored_campaign(db, name) as (database, campaign_id):
        print(forgetting.forget(database, campaign_id, worker.strip()))


COMMANDS: Commands = [
    (bonus, 'reviews A2F9K3 1.50 --reason "Found a broken item"'),
    (agree, "reviews"),
    (decline, "reviews"),
    (forget, "reviews A2F9K3"),
]
