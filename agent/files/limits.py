"""How large a file may be. `docs/files.md` states each."""

MAX_BYTES = 500_000_000
"""Of a table on disk, and of the text in its cells."""
MAX_ROWS = 2_000_000
MAX_COLUMNS = 10_000
MAX_CELLS = 100_000_000
LONGEST_LINE = 5_000_000
"""In characters. It holds for a cell too."""
MAX_JSON_BYTES = 100_000_000
"""Of one JSON document, which is read whole."""
MAX_TEXT_BYTES = 5_000_000
"""Of a file that is read whole: a campaign, a market or a template."""

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_PART_BYTES = 20_000_000
"""Of a workbook's part that is held in memory, such as the styles."""
MAX_COMPRESSION = 200
"""Sheets shrink 5 to 50 times. It is asked only of parts over `MAX_PART_BYTES`."""


def megabytes(size: int) -> str:
    return f"{size // 10**6:,} MB"
