"""Commands that prepare a campaign for real money. They spend none."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.common import DEFAULT_DB, Commands, Db, File, Json, history, print_json, progress_bar, say
from agent.errors import BadInput

if TYPE_CHECKING:
    from agent.campaign.load import Campaign
    from agent.marketplaces.prolific.projects import ProjectChoice
    from agent.services.create import StoredPlan

_OPEN_PLACES = 20


def connect(
    file: File,
    project: Annotated[str | None, typer.Option(help="The Prolific project's title or id.")] = None,
    ngrok: Annotated[bool, typer.Option("--ngrok", help="Have `run` open an ngrok tunnel itself.")] = False,
    public_url: Annotated[
        str | None, typer.Option(metavar="URL", help="The https address of a tunnel or proxy of your own.")
    ] = None,
    endpoint: Annotated[
        str, typer.Option(help='"live", or the address of `finishthem sandbox --marketplace prolific`.')
    ] = "live",
    db: Db = DEFAULT_DB,
) -> None:
    """Point a rehearsed campaign at your Prolific account, and check it. Nothing is published."""
    from pydantic import ValidationError

    from agent.campaign.load import load_campaign
    from agent.campaign.marketplaces.prolific import ProlificSettings
    from agent.marketplaces.prolific import projects
    from agent.marketplaces.prolific.preflight import api_for
    from agent.services.going_live import write_marketplace_keys

    campaign = load_campaign(file)
    settings, was = campaign.settings, campaign.settings.marketplace
    if not isinstance(was, ProlificSettings):
        raise BadInput(
            f'{campaign.path}: connect is for Prolific. Write kind = "prolific" under [marketplace].'
        )
    try:
        target = ProlificSettings(endpoint=endpoint)
    except ValidationError:
        target = None
    if (
        target is None
        or target.is_built_in
        or (target.spends_real_money and not target.url.startswith("https"))
    ):
        raise BadInput('--endpoint: give "live", or the address of a sandbox on this machine.')
    api = api_for(target)
    chosen = _choose(projects.projects(api), project or was.project, insist=project is not None)
    fees, vat = projects.fees(api)
    keys: dict[str, object] = {"endpoint": endpoint, "project": chosen.id, "currency": chosen.currency}
    keys |= {"fees": fees, "vat_percent": vat}
    if not settings.survey:
        if not (ngrok or public_url or was.tunnel or was.public_url):
            ngrok, public_url = _ask_for_an_address()
        if ngrok or public_url:
            keys |= {"tunnel": "ngrok" if ngrok else None, "public_url": public_url}
        keys["max_open_places"] = was.max_open_places or _OPEN_PLACES
    write_marketplace_keys(campaign.path, keys)
    lines = [f"  {key} = {json.dumps(value)}" for key, value in keys.items() if value is not None]
    print("\n".join([f"Wrote under [marketplace] in {campaign.path}:", *lines, ""]))
    if chosen.currency != was.currency:
        print(f"The workspace pays in {chosen.currency}, so the file's amounts now mean that.\n")
    _check(campaign.path, db, as_json=False, by_hand=False)


def _is_interactive() -> bool:
    return sys.stdin.isatty() and sys.stdout.isatty()


def _choose(choices: "list[ProjectChoice]", wanted: str | None, *, insist: bool) -> "ProjectChoice":
    from agent.units import format_money

    if not choices:
        raise BadInput(
            "The account has no project in dollars or pounds. Make one on Prolific, and try again."
        )
    named = [
        each
        for each in choices
        if wanted and wanted.casefold() in (each.id.casefold(), each.title.casefold())
    ]
    if len(named) == 1 or (len(choices) == 1 and not insist):
        return (named or choices)[0]
    listed = "\n".join(
        f"  {n}. {each.title!r} ({each.id}) in {each.workspace!r}, "
        f"with {format_money(each.free_cents, each.currency)} free"
        for n, each in enumerate(choices, 1)
    )
    if insist or not _is_interactive():
        raise BadInput(f"Name one project with --project. The account has:\n{listed}")
    print(f"Your projects:\n{listed}")
    while not 1 <= (number := typer.prompt("Which project, by its number", type=int)) <= len(choices):
        print(f"Give a number from 1 to {len(choices)}.")
    return choices[int(number) - 1]


def _ask_for_an_address() -> tuple[bool, str | None]:
    """Whether to use ngrok, or else the address."""
    need = "Participants need a public HTTPS address that leads to this machine."
    if not _is_interactive():
        raise BadInput(f"{need} Add --ngrok, or --public-url with the address of a tunnel of your own.")
    print(need)
    answer = str(typer.prompt("Give the address of a tunnel of your own, or use", default="ngrok")).strip()
    return (True, None) if answer == "ngrok" else (False, answer)


def check(
    file: File,
    by_hand: Annotated[
        bool,
        typer.Option("--try", help="Then serve one task at the public address. Nothing is stored."),
    ] = False,
    db: Db = DEFAULT_DB,
    as_json: Json = False,
) -> None:
    """Test the token, balance and address, and on Prolific each study as a draft. Nothing is spent."""
    _check(file, db, as_json=as_json, by_hand=by_hand)


def _check(file: Path, db: str, *, as_json: bool, by_hand: bool) -> None:
    import shlex
    from dataclasses import asdict

    from agent.campaign.load import load_campaign
    from agent.marketplaces.connection import Finding
    from agent.services.going_live import describe, findings_on

    campaign, plan = load_campaign(file), None
    place = campaign.settings.marketplace
    has_page = place.SERVES_PAGES and not (place.is_built_in or campaign.settings.survey)
    if by_hand and not has_page:
        raise BadInput(
            "--try is for items on Prolific, at a public address. Use `finishthem preview` instead."
        )
    if place.is_built_in:
        findings = [Finding("Endpoint", True, "it is the built-in sandbox, which needs nothing")]
    else:
        try:
            plan = _plan(campaign, db) if place.UNIT == "study" else None
        except BadInput as error:
            # The findings can still help, as Prolific's advice on pay does.
            say(f"No draft is tried, because the campaign cannot be planned as it is. {error}\n")
        findings = list(findings_on(campaign, plan))
    if as_json:
        print_json([asdict(finding) for finding in findings])
    else:
        print(describe(findings))
    if not all(finding.ok for finding in findings) or (by_hand and not plan):
        raise typer.Exit(1)
    if by_hand and plan:
        _serve_one_task(campaign, plan)
    elif plan and not as_json:
        name, live = shlex.quote(str(file)), " --live" * place.spends_real_money
        if has_page:
            say(f"\nTo do a task yourself through that address: finishthem check {name} --try")
        say(f"To publish{', and spend real money' * place.spends_real_money}: finishthem run {name}{live}")


def _plan(campaign: "Campaign", db: str) -> "StoredPlan":
    from datetime import UTC, datetime

    from agent.planning.planner import make_plan
    from agent.services.create import StoredPlan

    with history(db) as database, progress_bar("Planning") as progress:
        return StoredPlan.of(make_plan(campaign, datetime.now(UTC), history=database, progress=progress))


def _serve_one_task(campaign: "Campaign", plan: "StoredPlan") -> None:
    import signal
    import time
    from contextlib import suppress

    from agent.services.preview import public_preview

    def show(answers: list[dict[str, list[str]]]) -> None:
        for answer in answers:
            say(json.dumps({name: "|".join(values) for name, values in answer.items()}))

    campaign.require_items()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt), public_preview(campaign, plan.policies[0].menu[0], show) as address:
        say(f"\nOpen {address}\nNothing is stored, and your answers are shown here. Ctrl-C stops.")
        while True:
            time.sleep(1)


COMMANDS: Commands = [(connect, "reviews --ngrok"), (check, "reviews/campaign.toml")]
