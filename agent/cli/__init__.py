"""The command line. Commands import what they need when they run, so that `--help` is quick."""

import gc
import os
import sys
from typing import Annotated

import typer

from agent.cli import bonus, campaigns, fit, init, planning, results, review, running, sandbox, simulate, web
from agent.errors import FinishThemError
from storage.errors import BadDatabase, StorageError

app = typer.Typer(
    help="Gets a batch of crowd work finished by its deadline for the least money.",
    epilog="Example: finishthem init reviews && finishthem run reviews/campaign.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for group in (init, planning, running, campaigns, results, review, bonus, web, simulate, fit, sandbox):
    for command, example in group.COMMANDS:
        app.command(epilog=f"Example: finishthem {command.__name__} {example}".strip())(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("finishthem"))
        raise typer.Exit


@app.callback()
def _options(
    db: Annotated[str | None, typer.Option(metavar="URL", help="The database, for any command.")] = None,
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    if db:
        os.environ["FINISHTHEM_DB"] = db


def main(arguments: list[str] | None = None) -> None:
    # The matrices are small, and threads that spin on a busy machine make planning many times slower.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The default has the collector walk every loaded module again and again.
    gc.set_threshold(20_000)
    try:
        app(arguments, prog_name="finishthem")
    except (FinishThemError, StorageError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(
            error.exit_code
            if isinstance(error, FinishThemError)
            else 2
            if isinstance(error, BadDatabase)
            else 1
        )
