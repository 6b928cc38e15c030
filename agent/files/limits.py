"""How large a file may be. `docs/files.md` states each."""

MOST_BYTES = 500_000_000
"""Of a table on disk, and of the text in its cells."""
MOST_ROWS = 2_000_000
MOST_COLUMNS = 10_000
MOST_CELLS = 100_000_000
LONGEST_LINE = 5_000_000
"""In characters. It holds for a cell too."""
MOST_TEXT_BYTES = 5_000_000
"""Of a file that is read whole: a campaign, a market or a template."""

MOST_UNPACKED_BYTES = 1_000_000_000
MOST_PART_BYTES = 20_000_000
"""Of a workbook's part that is held in memory, such as the styles."""
MOST_COMPRESSION = 200
"""Sheets shrink 5 to 50 times. It is asked only of parts over `MOST_PART_BYTES`."""


def megabytes(size: int) -> str:
    return f"{size // 10**6:,} MB"
