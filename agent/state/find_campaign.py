"""Finds the stored campaign that a requester means."""

import shlex
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path

from agent.campaign.load import Campaign, read_toml
from agent.errors import BadInput
from agent.units import closest
from storage.database import Database
from storage.errors import StorageError


def campaign_named(database: Database, name: str) -> int:
    name = _name_in(Path(name)) if "/" in name or name.endswith(".toml") else name
    with database.repository() as repository:
        if found := repository.named(name):
            return found.id
        names = [campaign.name for campaign in repository.campaigns()]
    guess = closest(name, names)
    fix = (
        f"Did you mean {guess}?"
        if guess
        else f"It has: {', '.join(names[:20])}."
        if names
        else "It has none yet."
    )
    raise BadInput(
        f"{database.label} has no campaign named {name!r}. {fix} One is stored when it is first run."
    )


def _name_in(path: Path) -> str:
    """A campaign's file or folder will do for its name."""
    return str(read_toml(path / "campaign.toml" if path.is_dir() else path).get("name"))


def refuse_a_second_database(address: str, campaigns: Sequence[Campaign]) -> None:
    """The default database is in the current folder, so running from another would buy the work again."""
    for campaign in campaigns:
        if Path(address).is_file() and _has_started(Path(address), campaign.settings.name):
            continue
        folder = campaign.path.resolve().parent
        for other in (folder / address, folder.parent / address):
            if (
                other.is_file()
                and other != Path(address).resolve()
                and _has_started(other, campaign.settings.name)
            ):
                raise BadInput(
                    f"{campaign.settings.name} has already begun in {other}, "
                    f"and would start again in {Path(address).resolve()}. "
                    f"Add --db {shlex.quote(str(other))} to go on with it, "
                    "or give the file a new name = for a new campaign."
                )


def _has_started(path: Path, name: str) -> bool:
    with (
        suppress(StorageError),
        closing(Database(str(path), create=False)) as database,
        database.repository() as repository,
    ):
        return repository.named(name) is not None
    return False
