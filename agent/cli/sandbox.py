"""The emulator, served over HTTP."""

from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import Commands, Seed


def sandbox(
    port: Annotated[int, typer.Option(min=0, max=65535, help="On 127.0.0.1. 0 picks a free one.")] = 8765,
    market: Annotated[
        Path | None,
        typer.Option(help="A market or campaign file for the crowd. The default is the paper's market."),
    ] = None,
    trace: Annotated[
        Path | None,
        typer.Option(
            help="A CSV of times and counts to take arrivals from. The clock starts at its first row."
        ),
    ] = None,
    speed: Annotated[
        float,
        typer.Option(min=1, max=3600, help="Seconds that pass for each real one. `run` follows this clock."),
    ] = 1.0,
    crowd: Annotated[
        bool, typer.Option(help="With --no-crowd, only people take HITs, on the worker page.")
    ] = True,
    seconds_per_item: Annotated[
        float | None,
        typer.Option(min=0, help="How long workers really take. The default is what each listing says."),
    ] = None,
    balance: Annotated[
        str, typer.Option(metavar="DOLLARS", help="What the account starts with.")
    ] = "10000.00",
    fees: Annotated[bool, typer.Option(help="Charge MTurk's fees.")] = True,
    switch: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Set an unverified behaviour or a lag. May be repeated."),
    ] = None,
    seed: Seed = 0,
) -> None:
    """Serve the MTurk emulator on loopback, with a simulated crowd and a page to do HITs by hand."""
    import time
    from dataclasses import fields, replace
    from datetime import UTC, datetime

    from pydantic import TypeAdapter, ValidationError

    from agent.campaign.forecast import market_of
    from agent.campaign.load import load_market
    from agent.campaign.settings import Curve, MarketSettings
    from agent.clock import FastClock
    from agent.errors import BadInput
    from agent.files.series import read_series
    from agent.sandbox.crowd import Crowd, Habits
    from agent.sandbox.emulator import Emulator
    from agent.sandbox.server import serve
    from agent.sandbox.switches import Switches
    from agent.units import parse_cents
    from policies.market import Arrivals

    settings = (
        load_market(market) if market else MarketSettings(arrivals=(5100,), take=Curve(s=15, b=-0.39, M=2000))
    )
    series = read_series(trace) if trace else None
    chosen, known = (
        dict(each.partition("=")[::2] for each in switch or []),
        [field.name for field in fields(Switches)],
    )
    if unknown := [name for name in chosen if name not in known]:
        raise BadInput(f"--switch: there is no {unknown[0]!r}. Choose from {', '.join(known)}.")
    try:
        switches = TypeAdapter(Switches).validate_python(chosen)
    except ValidationError as error:
        problem = error.errors()[0]
        raise BadInput(f"--switch {'.'.join(map(str, problem['loc']))}: {problem['msg']}.") from None
    try:
        balance_cents = parse_cents(balance)
    except ValueError as error:
        raise BadInput(f"--balance: {error}.") from None

    start = series.start if series else datetime.now(UTC)
    emulator = Emulator(
        FastClock(start, time.time(), speed), balance_cents=balance_cents, fees=fees, switches=switches
    )
    if crowd:
        model = market_of(settings, seconds_per_item or 120, start)
        habits = Habits(
            seconds_per_item=seconds_per_item,
            return_rate=settings.return_rate,
            abandon_rate=settings.abandon_rate,
        )
        Crowd(
            emulator,
            replace(model, arrivals=Arrivals(series.filled())) if series else model,
            seed=seed,
            habits=habits,
        )

    def announce(url: str) -> None:
        print(
            f'The sandbox is at {url}\nIn a campaign, set endpoint = "{url}". '
            "Open it in a browser to do HITs.",
            flush=True,
        )

    serve(emulator, port, announce)


COMMANDS: Commands = [(sandbox, "--market reviews/campaign.toml --speed 600")]
