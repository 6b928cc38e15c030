"""`results`: the figures to publish, and a paragraph on how they were got."""

from dataclasses import asdict
from typing import Annotated

import typer

from agent.cli.common import DEFAULT_DB, Commands, Db, Json, Name, print_json, stored_campaign


def results(
    name: Name,
    by: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="Also give each group of this column of the items.")
    ] = None,
    compare: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="A B", help="The two groups to take the difference of, if --by gives more."),
    ] = None,
    field: Annotated[
        str | None, typer.Option(help="Give only this question, or this field of your own page.")
    ] = None,
    methods: Annotated[
        bool, typer.Option("--methods", help="Print a paragraph for a paper's methods, from the record.")
    ] = False,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Give each question's shares, mean or win rate, with 95% intervals."""
    from agent.quality.findings import findings_of
    from agent.reports.findings import describe_findings
    from agent.reports.methods import methods_paragraph
    from agent.state.snapshot import CampaignSnapshot

    with stored_campaign(db, name) as (database, campaign_id), database.queries(campaign_id) as queries:
        snapshot = CampaignSnapshot.read(queries)
        findings = findings_of(queries, snapshot, by=by, compare=compare, field=field)
        paragraph = methods_paragraph(queries, snapshot, findings) if methods or as_json else None
    if as_json:
        print_json(asdict(findings) | {"methods": paragraph})
    else:
        print(paragraph if methods else describe_findings(findings))


COMMANDS: Commands = [(results, "reviews --by source")]
