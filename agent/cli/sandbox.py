"""The emulator, served over HTTP."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import Audience, Commands, Emulated, Seed, Which


def sandbox(
    marketplace: Which = Emulated.MTURK,
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1. 0 picks a free one.")] = 8765,
    market: Annotated[
        Path | None,
        typer.Option(help="A market or campaign file for the crowd. On MTurk the default is the paper's."),
    ] = None,
    audience: Annotated[
        Audience | None, typer.Option(help="On Prolific, the crowd's preset. The default is general.")
    ] = None,
    trace: Annotated[
        Path | None,
        typer.Option(
            help="A CSV of times and counts to take arrivals from. The clock starts at its first row."
        ),
    ] = None,
    fill: Annotated[
        Path | None,
        typer.Option(
            help="On Prolific, replay a real study: a CSV of start_minutes, end_minutes and status."
        ),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(min=1, max=3600, help="Seconds that pass for each real one. `run` follows this clock."),
    ] = 1.0,
    crowd: Annotated[
        bool, typer.Option(help="With --no-crowd, only people take tasks, on the worker page.")
    ] = True,
    seconds_per_item: Annotated[
        float | None,
        typer.Option(min=0, help="How long workers really take. The default is what each listing says."),
    ] = None,
    careless: Annotated[
        float,
        typer.Option(
            min=0, max=1, help="The share of workers who skip, rush, idle, guess, leave or are late."
        ),
    ] = 0.0,
    balance: Annotated[
        str, typer.Option(metavar="DOLLARS", help="What the account starts with.")
    ] = "10000.00",
    fees: Annotated[bool, typer.Option(help="Charge the marketplace's fees.")] = True,
    switch: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Set an unverified behaviour or a lag. May be repeated."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Serve an emulator on loopback, with a simulated crowd and a page to do tasks by hand."""
    import time
    from dataclasses import replace
    from datetime import UTC, datetime

    from agent.campaign.defaults import people_by_hourly_pay
    from agent.campaign.load import load_market
    from agent.campaign.market import market_of
    from agent.campaign.sections.market import Curve, MarketSettings
    from agent.clock import FastClock
    from agent.errors import BadInput
    from agent.files.series import read_series
    from agent.sandbox import launch
    from agent.sandbox.crowd.behaviour import Habits
    from agent.units import parse_cents
    from policies.market import Arrivals

    if fill and (marketplace != Emulated.PROLIFIC or market or trace or not crowd):
        raise BadInput("--fill is the whole crowd. Give it with --marketplace prolific, and no other crowd.")
    if audience and (marketplace != Emulated.PROLIFIC or market or trace or fill):
        raise BadInput(
            "--audience is the whole crowd. Give it with --marketplace prolific, and no other crowd."
        )
    paper = MarketSettings(arrivals=(5100,), take=Curve(s=15, b=-0.39, M=2000))
    settings = load_market(market) if market else paper
    by_the_hour = bool(settings.audience and not settings.items_per_hour) or (
        marketplace == Emulated.PROLIFIC and not (market or trace)
    )
    if by_the_hour:
        settings = people_by_hourly_pay(audience.value if audience else settings.audience or "general")
    series = read_series(trace) if trace else None
    try:
        balance_cents = parse_cents(balance)
    except ValueError as error:
        raise BadInput(f"--balance: {error}.") from None

    start = series.start if series else datetime.now(UTC)
    model = market_of(settings, seconds_per_item or 120, start)
    setting = launch.Setting(
        clock=FastClock(start, time.time(), speed),
        balance_cents=balance_cents,
        fees=fees,
        switches=dict(each.partition("=")[::2] for each in switch or []),
        market=None if not crowd else replace(model, arrivals=Arrivals(series.filled())) if series else model,
        habits=Habits(
            seconds_per_item,
            return_rate=settings.return_rate,
            abandon_rate=settings.abandon_rate,
            by_the_hour=by_the_hour,
            careless=careless,
        ),
        seed=seed,
        fill=fill,
    )

    def announce(url: str) -> None:
        print(
            f'The sandbox is at {url}\nIn a campaign, set kind = "{marketplace}" and endpoint = "{url}". '
            "Open it in a browser to do tasks.",
            flush=True,
        )

    (launch.mturk if marketplace == Emulated.MTURK else launch.prolific)(setting, port, announce)


COMMANDS: Commands = [(sandbox, "--market reviews/campaign.toml --speed 600")]
