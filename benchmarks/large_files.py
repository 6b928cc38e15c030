"""Time and memory for large item files: `python -m benchmarks.large_files`.

Prints the tables of docs/files.md, and exits 1 if a million rows take more memory than is allowed here.
Each file is taken in by a process of its own, as `run` would: loaded, planned with every item's page checked,
digested and stored in SQLite. Times are CPU time.
"""

import csv
import json
import multiprocessing
import resource
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from typing import TypeVar
from xml.sax.saxutils import escape

from openpyxl import Workbook

from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.files import limits
from agent.files.tables import read_table
from agent.planning.planner import make_plan
from agent.services.create import StoredPlan, create_campaign
from benchmarks.markdown import table
from storage.database import Database

Result = TypeVar("Result")

COLUMNS = ["id", "url", "text"]
MAX_EXTRA_MEGABYTES = {"csv": 100, "jsonl": 100, "xlsx": 200}
SHEET = "xl/worksheets/sheet1.xml"
CAMPAIGN = """name = "large"
goal = { hour_value = "1.00" }
pricing = { reward = ["0.10", "0.20"] }
limits = { max_spend = "1000000.00", min_hourly_wage = "0.00" }
market = { arrivals = 5000000, take = { s = 15, b = -0.39, M = 2000 } }
[work]
template = "task.html"
title = "Label"
description = "Say yes or no."
seconds_per_item = 10
"""


def rows(count: int) -> Iterator[list[str]]:
    yield COLUMNS
    for n in range(count):
        yield [
            f"{n:07}",
            f"https://example.com/photos/{n * 7919}.jpg",
            f"Review {n}: roomy, but it's loud. " * 3,
        ]


def write_items(path: Path, count: int) -> None:
    if path.suffix == ".xlsx":
        return write_workbook(path, count)
    with path.open("w", newline="", encoding="utf-8") as file:
        if path.suffix == ".csv":
            csv.writer(file).writerows(rows(count))
        else:
            objects = (dict(zip(COLUMNS, row, strict=True)) for row in rows(count) if row is not COLUMNS)
            file.writelines(f"{json.dumps(each)}\n" for each in objects)


def write_workbook(path: Path, count: int, padding: int = 0) -> None:
    """As Excel does, with all the text in one shared part."""
    Workbook().save(path)
    with zipfile.ZipFile(path) as blank:
        parts = {name: blank.read(name) for name in blank.namelist() if name != SHEET}
    parts.pop("xl/sharedStrings.xml", None)
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
    listed = f'<Override PartName="/xl/sharedStrings.xml" ContentType="{kind}"/></Types>'
    parts["[Content_Types].xml"] = parts["[Content_Types].xml"].replace(b"</Types>", listed.encode())
    space = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
        with archive.open("xl/sharedStrings.xml", "w") as file:
            file.write(f"<sst {space}>".encode())
            for row in rows(count):
                file.write("".join(f"<si><t>{escape(cell)}</t></si>" for cell in row).encode())
            file.write(b"</sst>")
        with archive.open(SHEET, "w") as file:
            file.write(f'<worksheet {space}><dimension ref="A1:C{count + 1}"/><sheetData>'.encode())
            for n in range(count + 1):
                cells = (f'<c r="{x}{n + 1}" t="s"><v>{3 * n + i}</v></c>' for i, x in enumerate("ABC"))
                file.write(f'<row r="{n + 1}">{"".join(cells)}</row>'.encode())
            for _ in range(padding // 10**6):
                file.write(b" " * 10**6)
            file.write(b"</sheetData></worksheet>")


def take_in(items: Path, count: int) -> tuple[list[float], float]:
    """Seconds for each stage, and the peak of memory in megabytes."""
    (items.parent / "task.html").write_text('<img src="${url}"><p>${text}</p><input name="label">')
    (items.parent / "campaign.toml").write_text(f'{CAMPAIGN}items = "{items.name}"\n')
    marks, now = [time.process_time()], datetime.now(UTC)
    campaign = load_campaign(items.parent)
    marks.append(time.process_time())
    plan = make_plan(campaign, now)
    marks.append(time.process_time())
    with closing(Database(str(items.with_suffix(".db")))) as database:
        create_campaign(database, campaign, StoredPlan.of(plan), now, seed=0)
    marks.append(time.process_time())
    [batch] = campaign.batches
    if batch.table is None or (batch.count, batch.table.rows[-1][0]) != (count, f"{count - 1:07}"):
        raise RuntimeError(f"{items.name} was misread")
    seconds = [later - earlier for earlier, later in pairwise(marks)]
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def apart(work: Callable[..., Result], *arguments: object) -> Result:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def refusals(folder: Path) -> Iterator[list[str]]:
    with (folder / "huge.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    (folder / "long.csv").write_text("id,text\n" + "1,a\n" * (limits.MAX_ROWS + 1))
    (folder / "line.csv").write_text("id,text\n" + "a" * 50_000_000)
    write_workbook(folder / "bomb.xlsx", 1, padding=900_000_000)
    for name, what in [
        ("huge.csv", "A file over the limit"),
        ("long.csv", "One row too many"),
        ("line.csv", "A line of 50 MB"),
        ("bomb.xlsx", "A workbook of 1 MB that unpacks to 900 MB"),
    ]:
        start = time.process_time()
        try:
            read_table(folder / name)
        except BadInput:
            yield [what, f"{time.process_time() - start:.2f} s"]
        else:
            raise RuntimeError(f"{name} was not refused")


def main() -> int:
    results, least, missed = [], 0.0, False
    for kind, count in [
        ("csv", 1000),
        ("csv", 100_000),
        *((kind, 1_000_000) for kind in MAX_EXTRA_MEGABYTES),
    ]:
        with tempfile.TemporaryDirectory() as folder:
            items = Path(folder, f"items.{kind}")
            write_items(items, count)
            seconds, peak = apart(take_in, items, count)
            least = least or peak
            missed |= peak - least > MAX_EXTRA_MEGABYTES[kind]
            size = f"{items.stat().st_size / 1e6:.1f} MB"
            results.append(
                [kind, f"{count:,}", size, *(f"{each:.1f} s" for each in seconds), f"{peak:.0f} MB"]
            )
            print(*results[-1], file=sys.stderr)
    print(table(["Format", "Rows", "File", "Load", "Plan", "Digest and store", "Peak memory"], results))
    with tempfile.TemporaryDirectory() as folder:
        print(f"\n{table(['Input', 'Refused in'], refusals(Path(folder)))}")
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
