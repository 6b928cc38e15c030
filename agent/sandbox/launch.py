"""Builds an emulator and its crowd, and serves them until a signal."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, fields, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from agent.clock import FastClock
from agent.errors import BadInput
from agent.sandbox.crowd.behaviour import Habits
from policies.market import Market

# A survey can use each of them only once.
_PARTICIPANTS = 10_000


@dataclass(frozen=True)
class Setting:
    """With no `market` there is no crowd."""

    clock: FastClock
    balance_cents: int
    fees: bool
    switches: Mapping[str, str]
    market: Market | None
    habits: Habits
    seed: int
    fill: Path | None = None


def _switches(kind: type, chosen: Mapping[str, str]) -> Any:
    known = [field.name for field in fields(kind)]
    if unknown := [name for name in chosen if name not in known]:
        raise BadInput(f"--switch: there is no {unknown[0]!r}. Choose from {', '.join(known)}.")
    try:
        return TypeAdapter(kind).validate_python(chosen)
    except ValidationError as error:
        problem = error.errors()[0]
        raise BadInput(f"--switch {'.'.join(map(str, problem['loc']))}: {problem['msg']}.") from None


def mturk(setting: Setting, port: int, announce: Callable[[str], None]) -> None:
    from agent.sandbox.mturk.crowd import Crowd
    from agent.sandbox.mturk.emulator import Emulator
    from agent.sandbox.mturk.quirks import Switches
    from agent.sandbox.mturk.server import serve

    switches = _switches(Switches, setting.switches)
    emulator = Emulator(
        setting.clock, balance_cents=setting.balance_cents, fees=setting.fees, switches=switches
    )
    if setting.market:
        Crowd(emulator, setting.market, seed=setting.seed, habits=setting.habits)
    serve(emulator, port, announce)


def prolific(setting: Setting, port: int, announce: Callable[[str], None]) -> None:
    from agent.sandbox.prolific.emulator import Emulator
    from agent.sandbox.prolific.fills import read_fill
    from agent.sandbox.prolific.records import Switches
    from agent.sandbox.prolific.server import crowd_over_http, serve

    switches = _switches(Switches, setting.switches)
    fill = read_fill(setting.fill) if setting.fill else None
    habits = replace(setting.habits, workers=_PARTICIPANTS)
    free: dict[str, Any] = {} if setting.fees else {"fee": Fraction(0)}
    emulator = Emulator(setting.clock, balance_cents=setting.balance_cents, switches=switches, **free)
    with ExitStack() as stack:
        if setting.market:
            stack.enter_context(
                crowd_over_http(emulator, setting.market, seed=setting.seed, habits=habits, fill=fill)
            )
        serve(emulator, port, announce)
