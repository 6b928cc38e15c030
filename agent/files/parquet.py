"""Parquet, which needs the `parquet` extra."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from agent.errors import BadInput
from agent.files.header_detection import Record

_BATCH_ROWS = 5000


def read_parquet(path: Path, names: list[str]) -> Iterator[Record]:
    """Fills in `names`. A row's line is the one that it would have in a CSV file."""
    try:
        from pyarrow import ArrowException, float32, parquet
    except ImportError:
        raise BadInput(f"{path}: reading Parquet needs an extra: pip install 'finishthem[parquet]'") from None
    try:
        with parquet.ParquetFile(path) as file:
            names += [name for name in file.schema_arrow.names if not name.startswith("__index_level_")]
            batches = file.iter_batches(_BATCH_ROWS, columns=names)
            singles = [field.name for field in file.schema_arrow if field.type == float32()]
            for line, row in enumerate((row for batch in batches for row in batch.to_pylist()), 2):
                # Widened as it is, 0.1 would read 0.10000000149011612.
                row |= {name: float(str(np.float32(row[name]))) for name in singles if row.get(name)}
                yield line, [_cell(row[name], f"{path}, line {line}: {name!r}") for name in names]
    except (ArrowException, OSError, ValueError) as error:
        raise BadInput(f"{path}: this Parquet file cannot be read ({error}). Export it again.") from None


def _cell(value: object, place: str) -> str:
    def as_text(value: object) -> str:
        try:
            text = value.decode() if isinstance(value, bytes) else str(value)
        except UnicodeDecodeError:
            text = "\0"
        if "\0" in text:
            raise BadInput(f"{place} holds a file's bytes. Save them as files, and put their names there.")
        return text

    if value is None or (isinstance(value, float) and math.isnan(value)):
        return ""
    if isinstance(value, bool | list | dict):
        return json.dumps(value, ensure_ascii=False, default=as_text)
    return as_text(value)
