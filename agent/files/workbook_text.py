"""Opens a workbook with its text on disk.

Excel keeps the text of every cell in one list, which openpyxl would hold in memory.
"""

from array import array
from typing import IO, Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS
from openpyxl.xml.functions import iterparse

_ENTRY, _RUN, _TEXT = (f"{{{SHEET_MAIN_NS}}}{name}" for name in ("si", "r", "t"))


class _Texts:
    def __init__(self, source: IO[bytes], scratch: IO[bytes]) -> None:
        self._scratch, self._offsets = scratch, array("Q", [0])
        events = iterparse(source, ("start", "end"))
        _, root = next(events)
        for event, entry in events:
            if event == "end" and entry.tag == _ENTRY:
                # Text in several styles comes as runs. Any other child is a guide to pronunciation.
                pieces = (
                    each.findtext(_TEXT) if each.tag == _RUN else each.text
                    for each in entry
                    if each.tag in (_RUN, _TEXT)
                )
                self._offsets.append(
                    self._offsets[-1] + scratch.write("".join(filter(None, pieces)).encode())
                )
                root.clear()

    def __getitem__(self, number: int) -> str:
        start, end = self._offsets[number : number + 2]
        self._scratch.seek(start)
        return self._scratch.read(end - start).decode()


def open_sheets(file: IO[bytes], scratch: IO[bytes], *, results: bool) -> list[Any]:
    """They can be read while both files are open. Cells have formulas' `results`, or else the formulas."""

    class Reader(ExcelReader):
        package: Any
        shared_strings: Any

        def read_strings(self) -> None:
            if part := self.package.find(SHARED_STRINGS):
                with self.archive.open(part.PartName[1:]) as source:
                    self.shared_strings = _Texts(source, scratch)

    reader = Reader(file, read_only=True, data_only=results, keep_links=False)
    reader.read()
    return list(reader.wb.worksheets)
