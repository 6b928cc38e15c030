"""Items as people have them: a table, a folder of media, or a text file with an item a line."""

import os
import re
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Literal

from agent.errors import BadInput
from agent.files.header_detection import SAMPLE_ROWS, filled, is_row_of_units, looks_like_a_table
from agent.files.json_lines import is_json
from agent.files.limits import MAX_BYTES
from agent.files.spool import kept
from agent.files.tables import Table, column_key, gathered, read_table
from agent.files.text import first_bytes, text_file

ItemsFormat = Literal["table", "lines"]

MEDIA_KINDS = {
    suffix: kind
    for kind, suffixes in {
        "image": ".png .jpg .jpeg .gif .webp .avif .bmp .svg",
        "audio": ".mp3 .wav .ogg .oga .opus .flac .m4a .aac",
        "video": ".mp4 .m4v .webm .ogv .mov",
    }.items()
    for suffix in suffixes.split()
}


def read_items(
    path: Path,
    encoding: str | None = None,
    *,
    base: Path,
    form: ItemsFormat | None = None,
    quoted: bool | None = None,
    page: str = "",
) -> Table:
    """A folder's files are named from `base`. `page` is whatever names the columns that are shown."""
    if path.is_dir():
        return _read_folder(path, base)
    if form == "lines" or (form is None and _has_an_item_a_line(path, encoding, page)):
        first_bytes(path, MAX_BYTES)
        lines = enumerate(text_file(path, encoding).lines(), 1)
        return gathered(path, ["text"], filled((number, [line.strip()]) for number, line in lines))
    return _without_units(read_table(path, encoding, quoted=quoted))


def _has_an_item_a_line(path: Path, encoding: str | None, page: str) -> bool:
    if path.suffix.lower() != ".txt" or first_bytes(path, MAX_BYTES).startswith((b"PK\x03\x04", b"PAR1")):
        return False
    file = text_file(path, encoding)
    lines = [line.rstrip("\r\n") for line in islice(filter(str.strip, file.lines()), SAMPLE_ROWS)]
    if not lines or is_json(file) or looks_like_a_table(lines):
        return False
    shown = {column_key(name) for name in re.findall(r"\{([^{}\n]+)\}", page)}
    cells = {column_key(cell.strip(' "')) for line in lines[:6] for cell in re.split(r"[,;|\t]", line)}
    return column_key(lines[0]) != "text" and not (shown - {"text"}) & cells


def _without_units(table: Table) -> Table:
    if not is_row_of_units(table.rows[:SAMPLE_ROWS]):
        return table
    note = (
        f"{table.path.name}, line {table.lines[0]}: this looks like a row of units, so it is left out. "
        "If it is an item, move it down a row."
    )
    return replace(
        table, rows=kept(islice(table.rows, 1, None)), lines=table.lines[1:], notes=(*table.notes, note)
    )


def _read_folder(folder: Path, base: Path) -> Table:
    """A column for each kind of media, with the file's path, and its `name` within the folder."""
    names = sorted((file.relative_to(folder) for file in folder.rglob("*") if file.is_file()), key=_natural)
    names = [name for name in names if not any(part.startswith((".", "__MACOSX")) for part in name.parts)]
    media = {name: MEDIA_KINDS[name.suffix.lower()] for name in names if name.suffix.lower() in MEDIA_KINDS}
    if not media:
        raise BadInput(
            f"{folder}: this folder has no images, audio or video that a browser plays "
            f"({', '.join(MEDIA_KINDS)}). Convert its files, or name a table."
        )
    kinds, prefix = list(dict.fromkeys(media.values())), Path(relative_name(folder, base))
    rows = (
        [*((prefix / name).as_posix() if kind == media[name] else "" for kind in kinds), name.as_posix()]
        for name in media
    )
    table = gathered(folder, [*kinds, "name"], enumerate(rows, 1))
    if others := [name for name in names if name not in media]:
        more = f" and {len(others) - 1:,} more" * (len(others) > 1)
        note = f"{folder.name}: only images, audio and video are items, which leaves out {others[0]}{more}."
        return replace(table, notes=(note,))
    return table


def _natural(name: Path) -> tuple[list[str], Path]:
    """So that 2.png comes before 10.png, on every system."""
    parts = re.split(r"([0-9]+)", name.as_posix().casefold())
    return [part.zfill(30) if part.isdigit() else part for part in parts], name


def relative_name(file: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(file.resolve(), folder.resolve())).as_posix()
    except ValueError:  # It is on another drive.
        return file.resolve().as_posix()
