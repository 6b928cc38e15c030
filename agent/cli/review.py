"""Approving and rejecting work by hand."""

import json
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import DEFAULT_DB, Commands, Db, Json, Name, print_json, say, stored_campaign
from agent.errors import BadInput


def review(
    name: Name,
    assignments: Annotated[
        list[str] | None, typer.Argument(metavar="[ASSIGNMENT]...", help="Their ids.")
    ] = None,
    approve: Annotated[bool, typer.Option("--approve", help="Pay for these.")] = False,
    reject: Annotated[
        str | None,
        typer.Option(metavar="REASON", help="Refuse these, tell the workers why, and ask their items again."),
    ] = None,
    approve_all: Annotated[bool, typer.Option("--approve-all", help="Pay for all that are waiting.")] = False,
    file: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="An export with an x under Approve, or a reason under Reject."),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="Of that file, such as cp1252, if it does not show it.")
    ] = None,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """List the work that waits for review, or approve and reject it."""
    from agent.quality.signs import flagged
    from agent.services.review import Verdicts, decide, read_verdicts, waiting
    from agent.units import pluralise

    actions = [approve, reject is not None, approve_all, file is not None]
    if sum(actions) > 1:
        raise BadInput("Give one of --approve, --reject, --approve-all and --file.")
    if bool(assignments) != any(actions[:2]):
        raise BadInput(
            "Assignment ids go with --approve or --reject, and those need ids. "
            "See `finishthem review --help`."
        )
    with stored_campaign(db, name) as (database, campaign_id):
        with database.queries(campaign_id) as queries:
            works = waiting(queries) if approve_all or not any(actions) else []
            outliers = [] if any(actions) or as_json else flagged(queries)
        if not any(actions):
            if as_json:
                return print_json(works)
            for work in works:
                print(f"{work['assignment']}  {_shown(work['worker'])}, {work['seconds']} seconds")
                for item in work["items"]:
                    print(
                        f"  item {item['item']}: {_shown(item['input'])[:200]}\n    {_shown(item['answer'])}"
                    )
            if outliers:
                print("These stand out. That is a reason to look, and proves nothing:")
            for each in outliers:
                print(f"  {each.assignment}  {_shown(each.worker)}: {'; '.join(each.reasons)}")
            return say(f"Waiting for review: {pluralise(len(works), 'submission')}.")
        ids = assignments or [work["assignment"] for work in works]
        verdicts: Verdicts = read_verdicts(file, encoding) if file else dict.fromkeys(ids, reject)
        approved, rejected = decide(database, campaign_id, verdicts)
    if as_json:
        print_json({"approved": approved, "rejected": rejected})
    else:
        print(f"{approved:,} approved, {rejected:,} rejected.")
    say("The daemon carries that out. If none is up, use `finishthem run`.")


def _shown(value: object) -> str:
    """A worker's control characters must not reach the terminal."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


COMMANDS: Commands = [(review, 'reviews 3X4JMASXCM9 --reject "The answer is about another review."')]
