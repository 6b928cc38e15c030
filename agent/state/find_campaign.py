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
    here = Path(address).resolve()
    for campaign in campaigns:
        name, is_real = campaign.settings.name, not campaign.settings.marketplace.is_built_in
        # A real campaign replaces a rehearsal, so a rehearsal here is no sign that it began here.
        if _has_started(here, name, for_real=is_real):
            continue
        folder, rehearsed_here = campaign.path.resolve().parent, _has_started(here, name, for_real=False)
        beside = [path for path in (folder / address, folder.parent / address) if path != here]
        others = [str(path) for path in beside if _has_started(path, name, for_real=rehearsed_here)]
        note, fix = _note_for(campaign), ""
        if is_real and (noted := _noted_database(note, name)):
            others, fix = [noted], f" If that database is gone for good, delete {note}."
        if others:
            raise BadInput(
                f"{name} has already begun in {others[0]}, and would start again in {here}. "
                f"Add --db {shlex.quote(others[0])} to go on with it, "
                f"or give the file a new name = for a new campaign.{fix}"
            )


def note_database(database: Database, campaign: Campaign) -> None:
    """Writes beside a real campaign's file where it is stored, for a later run from any other folder."""
    if not campaign.settings.marketplace.is_built_in and database.location:
        # The folder may be read-only, as it often is on a server.
        with suppress(OSError):
            _note_for(campaign).write_text(f"{database.location}\n", encoding="utf-8")


def _note_for(campaign: Campaign) -> Path:
    return campaign.path.resolve().with_name(f".{campaign.settings.name}.database")


def _noted_database(note: Path, name: str) -> str | None:
    """A database that cannot be looked at, being a server's or out of reach, may well hold the campaign."""
    try:
        noted = note.read_text(encoding="utf-8").strip()
    except (OSError, ValueError):
        return None
    is_readable = "://" not in noted and Path(noted).is_file()
    return None if is_readable and not _has_started(Path(noted), name, for_real=True) else noted


def _has_started(path: Path, name: str, *, for_real: bool) -> bool:
    """With `for_real`, a rehearsal does not count."""
    with suppress(StorageError), closing(Database(str(path), create=False)) as database:
        with database.repository() as repository:
            found = repository.named(name)
        if found and for_real:
            with database.queries(found.id) as queries:
                return bool(queries.plan().settings["marketplace"]["endpoint"] != "local")
        return found is not None
    return False
