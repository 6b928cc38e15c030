"""One sheet of an Excel workbook (.xlsx), read a row at a time."""

import errno
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice, repeat
from pathlib import Path
from typing import Any

from agent.errors import BadInput
from agent.files import limits
from agent.files.excel_formats import held, shown, unmistakable
from agent.files.header_detection import Record
from agent.files.spool import no_room
from agent.files.workbook_text import open_sheets

_LAST_ROW = 1_048_576
_MAX_NOTES = 5
_CONTROL = re.compile(r"_x(000[1-9A-F]|001[0-9A-F]|005F)_")
_FORMULA = re.compile(rb"<(\w+:)?f[ >]")


def read_workbook(path: Path, sheet: str | None, *, exact: bool) -> Iterator[Record]:
    """The rows that are not blank, by their numbers in the sheet."""
    try:
        with ExitStack() as stack:
            has_formulas = _check_archive(path)

            def sheets(*, results: bool) -> list[Any]:
                # An open file, because openpyxl would judge a path by its suffix.
                file = stack.enter_context(path.open("rb"))
                return open_sheets(file, stack.enter_context(tempfile.TemporaryFile()), results=results)

            # openpyxl warns of each feature that it could not save again, and nothing is saved here.
            warnings.filterwarnings("ignore", module="openpyxl")
            every = sheets(results=True)
            chosen = _choose(path, every, sheet)
            formulas = _rows(sheets(results=False)[every.index(chosen)]) if has_formulas else repeat(())
            for line, (cells, written) in enumerate(zip(_rows(chosen), formulas, strict=False), 1):
                for cell, source in zip(cells, written, strict=False):
                    if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                        raise BadInput(
                            f"{path}, cell {source.coordinate}: the formula has no saved result. "
                            "Open the workbook in a spreadsheet program, and save it."
                        )
                row = [_text(cell, exact) for cell in cells]
                if "".join(row).strip():
                    yield line, row
    except BadInput:
        raise
    # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, with errors of every kind.
    except Exception as error:
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            raise no_room(error) from None
        raise BadInput(
            f"{path}: the workbook is damaged ({type(error).__name__}). "
            'Open it, and save it again as .xlsx or "CSV UTF-8".'
        ) from None


def _check_archive(path: Path) -> bool:
    """Judges sizes by the archive's index, past which zipfile unpacks nothing. Tells if it has formulas."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise BadInput(
                f"{path}: this is an archive or another program's file (.ods, .numbers), not an Excel "
                'workbook. Unpack it, or save it as .xlsx or "CSV UTF-8".'
            )
        sheets = [part for part in parts if re.search(r"worksheets/[^/]+\.xml$", part.filename)]
        for part in parts:
            most = limits.MAX_UNPACKED_BYTES
            if re.search(r"(styles|workbook|theme\d*|Types\]|docProps/\w+)\.xml$|\.rels$", part.filename):
                most = limits.MAX_PART_BYTES
            most = min(most, max(limits.MAX_PART_BYTES, limits.MAX_COMPRESSION * part.compress_size))
            _check_size(path, f"its part {part.filename[:80]!r}", part.file_size, most)
        _check_size(path, "it", sum(part.file_size for part in parts), limits.MAX_UNPACKED_BYTES)
        for part in sheets:
            with archive.open(part) as file:
                tail = b""
                for chunk in iter(partial(file.read, 1 << 20), b""):
                    if _FORMULA.search(tail + chunk):
                        return True
                    tail = chunk[-32:]
    return False


def _check_size(path: Path, what: str, size: int, most: int) -> None:
    if size > most:
        raise BadInput(
            f"{path}: {what} would unpack to {limits.megabytes(size)}, over the limit of "
            f'{limits.megabytes(most)}. Save the sheet as "CSV UTF-8".'
        )


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    # Some programs state the sheet's extent wrongly, and openpyxl would stop there.
    sheet.reset_dimensions()
    for number, cells in enumerate(sheet.iter_rows(), 1):
        if number > _LAST_ROW:
            raise ValueError("no sheet has so many rows")
        yield cells


def _choose(path: Path, sheets: list[Any], wanted: str | None) -> Any:
    if wanted:
        found = [sheet for sheet in sheets if sheet.title.strip().casefold() == wanted.strip().casefold()]
        if not found:
            names = ", ".join(sheet.title for sheet in sheets)
            raise BadInput(f"{path}: no sheet is named {wanted!r}. Its sheets are {names}.")
        return found[0]
    visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
    shapes = [(_shape(sheet), sheet) for sheet in visible]
    best = max(shape for shape, _ in shapes)
    used = [sheet for shape, sheet in shapes if shape == best] if best else visible[:1]
    if len(used) > 1:
        raise BadInput(
            f"{path}: {len(used)} sheets have data: {', '.join(sheet.title for sheet in used)}. "
            f'Name one after the file, like "{path.name}#{used[0].title}".'
        )
    return used[0]


def _shape(sheet: Any) -> int:
    """0 if it is empty, 1 if it has only a few lone cells as a page of notes does, and 2 for a table."""
    counts = [sum(cell.value is not None for cell in cells) for cells in islice(_rows(sheet), 1000)]
    if sum(count > 1 for count in counts) > 1 or sum(map(bool, counts)) > _MAX_NOTES:
        return 2
    return int(any(counts))


def _text(cell: Any, exact: bool) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, str):
        return _CONTROL.sub(lambda found: chr(int(found[1], 16)), value) if "_x" in value else value
    return unmistakable(held(value)) if exact else shown(value, cell.number_format or "General")
