"""Workbooks, JSON Lines, code pages, and tables too large for memory."""

import csv
import re
import tracemalloc
import zipfile
from datetime import date, datetime, time, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook
from openpyxl.xml.constants import SHARED_STRINGS, SHEET_MAIN_NS

from agent.errors import BadInput
from agent.files import limits, spool
from agent.files.excel_formats import shown
from agent.files.series import read_series
from agent.files.tables import read_table
from agent.files.text import read_text

MOMENT = datetime.fromisoformat("2024-05-03 14:07:09")
SHEET = "xl/worksheets/sheet1.xml"


def workbook(folder, **sheets):
    """A cell is a value, or a value and its format."""
    book = Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for y, row in enumerate(rows, 1):
            for x, cell in enumerate(row, 1):
                value, form = cell if isinstance(cell, tuple) else (cell, None)
                written = sheet.cell(y, x, value)
                written.number_format = form or written.number_format
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def edit(file, name, change):
    with zipfile.ZipFile(file) as archive:
        parts = {each: archive.read(each) for each in archive.namelist()}
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for each, content in (parts | {name: change(parts[name])}).items():
            archive.writestr(each, content)


def saved(folder, content, name="items.jsonl"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize(
    ("value", "form", "text"),
    [
        (7, "000", "007"),
        (12345, "000", "12345"),
        (7.0, "General", "7"),
        (0.1 + 0.2, "General", "0.3"),
        (4006381333931.0, "General", "4006381333931"),
        (True, "General", "TRUE"),
        (2.675, "0.00", "2.68"),
        (0.5, "#.##", ".5"),
        (-1234567.5, "#,##0.00", "-1,234,567.50"),
        (1234567, '0.0,,"M"', "1.2M"),
        (0.155, "0%", "16%"),
        (1234.5, '"$"#,##0.00_);[Red]\\("$"#,##0.00\\)', "$1,234.50"),
        (-3, '"$"#,##0.00_);[Red]\\("$"#,##0.00\\)', "($3.00)"),
        (0, '_(* #,##0_);_(* \\(#,##0\\);_(* "-"_);_(@_)', "-"),
        (9.5, "[$£-809]0.00", "£9.50"),
        (2025550142, "\\(000\\)\\ 000\\-0000", "(202) 555-0142"),
        (99999, "0.00E+00", "1.00E+05"),
        (3, 'General" kg"', "3 kg"),
        (0.75, "# ?/?", "0.75"),
        (MOMENT, "dd/mm/yyyy hh:mm", "03/05/2024 14:07"),
        (MOMENT, "[$-409]dddd, mmmm d, yyyy;@", "Friday, May 3, 2024"),
        (MOMENT, "d-mmm-yy h:mm:ss AM/PM", "3-May-24 2:07:09 PM"),
        (MOMENT, "m/d/yy h:mm", "2024-05-03 14:07:09"),
        (datetime.fromisoformat("2024-05-03"), "mm-dd-yy", "2024-05-03"),
        (time(0, 1, 2, 500_000), "mm:ss.0", "01:02.5"),
        (timedelta(hours=26, minutes=5), "[h]:mm", "26:05"),
    ],
)
def test_a_cell_is_what_the_spreadsheet_showed(value, form, text):
    assert shown(value, form) == text


@given(st.floats() | st.integers() | st.datetimes() | st.times(), st.text('0#?.,%;"\\[]$Ee+-ymdhs/: _*@'))
def test_no_format_is_too_odd_to_read(value, form):
    assert isinstance(shown(value, form), str)


def test_a_sheet_is_read_past_its_title_margins_and_blank_rows(tmp_path):
    rows = [
        ["Reviews of May"],
        [],
        [None, " id ", "text", "seen"],
        [None, (7, "000"), "Café_x000D_\nau lait", date(2024, 5, 3)],
        [],
        [None, "008"],
    ]
    file = workbook(tmp_path, Notes=[["Ask Kim."]], Reviews=rows, Empty=[])
    edit(
        file,
        SHEET.replace("1", "2"),
        lambda xml: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1"', xml),
    )
    table = read_table(file.rename(tmp_path / "misnamed.csv"))
    assert table.columns == ["id", "text", "seen"]
    assert table.rows == [["007", "Café\r\nau lait", "2024-05-03"], ["008", "", ""]]
    assert table.lines == [4, 6]


def test_text_is_read_from_the_shared_list_in_which_excel_keeps_it(tmp_path):
    entries = [
        "<t>text</t>",
        '<r><t xml:space="preserve">Very </t></r><r><rPr><b/></rPr><t>loud</t></r>',
        "<t>東京</t><rPh><t>トウキョウ</t></rPh>",
        "<t/>",
        "<t>a_x005F_x000D_ &amp; b</t>",
    ]
    file = workbook(tmp_path, S=[[n] for n in (0, 4, 1, 2, 1, 3)])
    part = f'<Override PartName="/xl/text.xml" ContentType="{SHARED_STRINGS}"/>'
    edit(file, "[Content_Types].xml", lambda xml: xml.replace(b"<Override", f"{part}<Override".encode(), 1))
    edit(file, SHEET, lambda xml: xml.replace(b't="n"', b't="s"'))
    with zipfile.ZipFile(file, "a") as archive:
        archive.writestr(
            "xl/text.xml", f'<sst xmlns="{SHEET_MAIN_NS}"><si>{"</si><si>".join(entries)}</si></sst>'
        )
    assert read_table(file).rows == [["a_x000D_ & b"], ["Very loud"], ["東京"], ["Very loud"]]


def test_history_takes_what_a_cell_holds_and_not_what_it_showed(tmp_path):
    rows = [[(MOMENT.replace(hour=n, minute=0, second=0), "dd/mm"), (1.125 + n, "0")] for n in range(3)]
    assert read_series(workbook(tmp_path, S=[["time", "count"], *rows])).filled() == (1.125, 2.125, 3.125)


def test_the_sheet_is_never_guessed(tmp_path):
    file = workbook(tmp_path, May=[["text"], ["a"]], June=[["text"], ["b"]])
    with pytest.raises(BadInput, match=r'2 sheets have data: May, June. .* like "book.xlsx#May"'):
        read_table(file)
    assert read_table(file.with_name("book.xlsx#june")).rows == [["b"]]
    with pytest.raises(BadInput, match="no sheet is named 'July'"):
        read_table(file.with_name("book.xlsx#July"))


def test_a_formula_gives_its_result_and_is_refused_without_one(tmp_path):
    file = workbook(tmp_path, S=[["id", "sum", "none"], [1, "=1+2", '=""']])
    with pytest.raises(BadInput, match="cell B2: the formula has no saved result"):
        read_table(file)
    edit(file, SHEET, lambda xml: re.sub(rb"1\+2</f><v ?(/>|></v>)", b"1+2</f><v>3</v>", xml))
    edit(file, SHEET, lambda xml: xml.replace(b'<c r="C2"', b'<c r="C2" t="str"'))
    assert read_table(file).rows == [["1", "3", ""]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda xml: xml + b" " * 21_000_000, "would unpack to 21 MB, over the limit of 20 MB"),
        (lambda xml: xml[: len(xml) // 2], "the workbook is damaged"),
        (lambda xml: b'<!DOCTYPE x [<!ENTITY a "a">]>' + xml[xml.index(b"<worksheet") :], "is damaged"),
    ],
)
def test_a_bomb_or_a_broken_workbook_is_refused(tmp_path, change, message):
    file = workbook(tmp_path, S=[["id"], [1]])
    edit(file, SHEET, change)
    with pytest.raises(BadInput, match=message):
        read_table(file)


def test_json_lines_keep_each_value_as_it_was_written(tmp_path):
    lines = (
        '\ufeff{"id": "007", "price": 1.50, "tags": [1e3, {"é": null}]}\r\n\r\n'
        '{"price": null, "ID": 12345678901234567890, "new": true}\r\n'
    )
    table = read_table(saved(tmp_path, lines, "items.txt"))
    assert table.columns == ["id", "price", "tags", "new"]
    assert table.rows == [["007", "1.50", '[1e3, {"é": null}]', ""], ["12345678901234567890", "", "", "true"]]
    assert table.lines == [1, 3]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('{"a": 1}\n{"a": 2', "line 2: this is not a whole JSON object"),
        ('{"a": 1}\n[{"a": 2}]', "line 2: a JSON array is not an object. Write one object on each line"),
        ('{"a": 1, "b": 2, "a": 3}', "the key 'a' is there twice"),
        ('{"a": "\\ud83d"}', "half a character"),
        ('{"a": ' + "[" * 5000, "nested too deeply"),
        ("\n", "the file is empty"),
        (b"\xd0\xcf\x11\xe0", r"an old Office file \(.xls"),
        (b"PK\x03\x04 and no more", "the workbook is damaged"),
    ],
    ids=range(8),
)
def test_what_is_not_a_table_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(BadInput, match=message):
        read_table(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("text", "saved_as", "named"),
    [
        ("Café – 5 €", "cp1252", "cp1252"),
        ("Чайник", "cp1251", "cp1251"),
        ("表示", "cp932", "cp932"),
        ("Café", "utf-8", "cp1252"),
        ("Café", "utf-16", "cp1252"),
    ],
)
def test_a_named_code_page_is_used_unless_the_file_shows_otherwise(tmp_path, text, saved_as, named):
    file = saved(tmp_path, f"id;text\r\n1;{text}\r\n".encode(saved_as), "items.csv")
    assert read_table(file, named).rows == [["1", text]]


@pytest.mark.parametrize(
    ("limit", "most", "message"),
    [
        ("MAX_ROWS", 2, "line 4: the table is over the limit of 2 rows"),
        ("MAX_COLUMNS", 1, "line 2: the table is over the limit of 1 columns"),
        ("MAX_CELLS", 3, "line 3: the table is over the limit of 3 cells"),
    ],
)
def test_a_table_over_a_limit_is_refused_where_it_passes_it(tmp_path, monkeypatch, limit, most, message):
    monkeypatch.setattr(limits, limit, most)
    with pytest.raises(BadInput, match=message):
        read_table(saved(tmp_path, "a,b\n1,2\n3,4\n5,6\n", "items.csv"))


@pytest.mark.parametrize(("read", "size"), [(read_table, 500_000_001), (read_text, 5_000_001)])
def test_a_file_over_the_limit_is_refused_unread(tmp_path, read, size):
    with (tmp_path / "large").open("wb") as file:
        file.truncate(size)
    with pytest.raises(BadInput, match=f"over the limit of {size // 10**6} MB"):
        read(tmp_path / "large")


def test_a_line_over_the_limit_is_refused(tmp_path):
    with pytest.raises(BadInput, match="line 2: the line is over the limit of 5,000,000 characters"):
        read_table(saved(tmp_path, "text\n" + "x" * 5_000_001, "items.csv"))


def test_a_long_table_waits_on_disk_and_reads_back_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "_MAX_IN_MEMORY", 100_000)
    monkeypatch.setattr(spool, "_PAGE", 50_000)
    rows = [[f"{n:05}", f"é\n{n} " + "word " * 400] for n in range(3000)]
    with (tmp_path / "items.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([*row, ""] for row in [["id", "text"], *rows])
    tracemalloc.start()
    table = read_table(tmp_path / "items.csv")
    held, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert held < (tmp_path / "items.csv").stat().st_size / 10
    assert list(table.rows) == rows
    assert [table.rows[n] for n in (2999, 0, -1500)] == [rows[2999], rows[0], rows[1500]]
    assert table.rows[20:90:7] == rows[20:90:7]
    assert (len(table.rows), table.lines[-1]) == (3000, 6000)
