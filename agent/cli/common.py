"""Options and output that the commands share."""

import json
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.errors import BadInput

if TYPE_CHECKING:
    from storage.database import Database

DEFAULT_DB = "finishthem.db"

Commands = list[tuple[Callable[..., None], str]]
"""Each with the arguments of its example."""

Db = Annotated[
    str,
    typer.Option(
        "--db",
        envvar="FINISHTHEM_DB",
        metavar="URL",
        help="A SQLite file, or a sqlite:// or postgresql:// URL.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Live = Annotated[bool, typer.Option("--live", help="Allow real money to be spent.")]
Name = Annotated[str, typer.Argument(metavar="NAME", help="The campaign's name, as in its file.")]
File = Annotated[Path, typer.Argument(metavar="FILE", help="A campaign file.")]
Seed = Annotated[int, typer.Option(min=0, max=2**31, help="Seeds the simulated workers.")]


class Emulated(StrEnum):
    MTURK = "mturk"
    PROLIFIC = "prolific"


class Audience(StrEnum):
    GENERAL = "general"
    SCREENED = "screened"
    SPECIALIST = "specialist"


Which = Annotated[Emulated, typer.Option("--marketplace", help="Which one to emulate.")]


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def say(message: str) -> None:
    """For people, on standard error, which leaves standard output to results."""
    print(message, file=sys.stderr)


def write_file(path: Path, text: str) -> None:
    try:
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise BadInput(
            f"{path}: cannot be written ({error.strerror}). Name a file in a folder that exists."
        ) from None


@contextmanager
def stored_campaign(db: str, name: str) -> Iterator[tuple["Database", int]]:
    from agent.state.find_campaign import campaign_named
    from storage.database import Database

    with closing(Database(db, create=False)) as database:
        yield database, campaign_named(database, name)


@contextmanager
def history(db: str) -> Iterator["Database | None"]:
    """The database if there is one. Planning makes none."""
    from storage.database import Database
    from storage.errors import NoDatabase

    try:
        database = Database(db, create=False)
    except NoDatabase:
        yield None
    else:
        with closing(database):
            yield database


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """A bar on a terminal. Elsewhere, a line every few seconds, so that a long solve is not silent."""
    import time

    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if console.is_terminal:
        with Progress(console=console, transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda share: bar.update(task, completed=share)
        return
    shown = time.monotonic()

    def report(share: float) -> None:
        nonlocal shown
        if time.monotonic() - shown >= 5:
            shown = time.monotonic()
            say(json.dumps({"event": label.lower(), "level": "info", "done": round(share, 2)}))

    yield report
