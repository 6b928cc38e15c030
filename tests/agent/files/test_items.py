import json

import pytest

from agent.errors import BadInput
from agent.files.delimited import UnclearQuotes
from agent.files.items import read_items
from agent.files.tables import read_table

ROWS = [{"id": "007", "text": 'He said "no"'}, {"id": "8", "text": "Café, au lait"}]
CELLS = [list(row.values()) for row in ROWS]


def read(folder, name, text, **options):
    (folder / name).write_text(text, encoding="utf-8")
    return read_items(folder / name, base=folder, **options)


@pytest.mark.parametrize("indent", [None, 2])
@pytest.mark.parametrize(
    "document",
    [
        ROWS,
        {"version": 1, "data": ROWS},
        {"sentences": ROWS},
        {"columns": ["id", "text"], "index": [0, 1], "data": CELLS},
        [["id", "text"], *CELLS],
        {key: [row[key] for row in ROWS] for key in ROWS[0]},
        {key: {str(n): row[key] for n, row in enumerate(ROWS)} for key in ROWS[0]},
        {row["id"]: {"text": row["text"]} for row in ROWS},
        [{"id": n, "data": row} for n, row in enumerate(ROWS)],
        {"features": [], "rows": [{"row": row} for row in ROWS]},
    ],
)
def test_json_as_other_tools_export_it(tmp_path, document, indent):
    table = read(tmp_path, "items.json", json.dumps(document, indent=indent))
    assert (table.columns, table.rows) == (["id", "text"], CELLS)


def test_json_items_know_their_lines_and_a_fault_names_its_own(tmp_path):
    text = json.dumps(ROWS, indent=2)
    assert read(tmp_path, "items.json", text).lines == [2, 6]
    with pytest.raises(BadInput, match="line 8: this is not JSON"):
        read(tmp_path, "items.json", text.replace('"8",', '"8"'))
    with pytest.raises(BadInput, match="not clear which part"):
        read(tmp_path, "items.json", json.dumps({"n": 2, "train": ROWS, "test": ROWS}, indent=1))


def test_parquet(tmp_path):
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(ROWS, index=[5, 3]).assign(n=[1.5, None], tags=[["a"], []])
    frame.to_parquet(tmp_path / "items.parquet")
    table = read_items(tmp_path / "items.parquet", base=tmp_path)
    assert table.columns == ["id", "text", "n", "tags"]
    assert table.rows == [[*CELLS[0], "1.5", '["a"]'], [*CELLS[1], "", "[]"]]
    frame.assign(image=b"\x89PNG").to_parquet(tmp_path / "items.parquet")
    with pytest.raises(BadInput, match="line 2: 'image' holds a file's bytes"):
        read_items(tmp_path / "items.parquet", base=tmp_path)


def test_a_folder_has_an_item_for_each_file_that_a_browser_plays(tmp_path):
    for name in "10.png", "2.PNG", "cats/1.jpg", ".hidden.png", "notes.docx":
        (tmp_path / "photos" / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / "photos" / name).touch()
    table = read_items(tmp_path / "photos", base=tmp_path)
    assert table.columns == ["image", "name"]
    assert table.rows == [[f"photos/{name}", name] for name in ("2.PNG", "10.png", "cats/1.jpg")]
    assert "notes.docx" in table.notes[0]


@pytest.mark.parametrize(
    "lines",
    [["Well, it works", '"Fine", he said', "No, thanks"], ["cat", "dog"], ['"Opens', "a\tb", 'closes"']],
)
def test_a_text_file_has_an_item_a_line(tmp_path, lines):
    table = read(tmp_path, "items.txt", "\r\n\r\n".join(lines), page="${text}")
    assert (table.columns, table.rows) == (["text"], [[line] for line in lines])


def test_a_table_saved_as_txt_is_still_a_table(tmp_path):
    assert read(tmp_path, "a.txt", "id\tword\n1\tcat\n").rows == [["1", "cat"]]
    assert read(tmp_path, "b.txt", "word\ncat\n", page="${word}").rows == [["cat"]]
    assert read(tmp_path, "c.txt", "word\ncat\n", form="table").rows == [["cat"]]
    assert read(tmp_path, "d.txt", "a,b\nc,d\n", form="lines").rows == [["a,b"], ["c,d"]]


def tsv(texts):
    return "id\ttext\n" + "".join(f"{n}\t{text}\n" for n, text in enumerate(texts))


def test_tsv_with_no_quoting_keeps_its_quotes(tmp_path):
    texts = ['"Opens with a quote', "a plain line", 'closes with a quote"', '"Great" film, he said']
    assert [row[1] for row in read(tmp_path, "items.tsv", tsv(texts)).rows] == texts
    with pytest.raises(UnclearQuotes, match=r"line 2: there are 3 rows .* and 1 if"):
        read(tmp_path, "items.tsv", tsv(texts[:3]))
    assert len(read(tmp_path, "items.tsv", tsv(texts[:3]), quoted=False).rows) == 3
    assert len(read(tmp_path, "items.tsv", tsv(texts[:3]), quoted=True).rows) == 1


def test_a_spreadsheets_tsv_is_unquoted_and_a_doubt_is_reported(tmp_path):
    table = read(tmp_path, "items.tsv", tsv(['"say ""hi"""', '"two\nlines"']))
    assert [row[1] for row in table.rows] == ['say "hi"', "two\nlines"] and not table.doubtful_quotes
    assert read(tmp_path, "items.tsv", tsv(["plain", '"All in quotes"'])).doubtful_quotes == 3


@pytest.mark.parametrize(
    ("first", "is_item"),
    [(",kg", False), ("(text),(kg)", False), ("-,[g]", False), ("kg,3", True), ("(laughs),", True)],
)
def test_a_row_of_units_is_no_item(tmp_path, first, is_item):
    table = read(tmp_path, "items.csv", f"name,weight\n{first}\ncat,4\ndog,9\n")
    assert (len(table.rows), bool(table.notes)) == ((3, False) if is_item else (2, True))


def test_quotes_that_swallow_rows_of_uneven_width_are_reported(tmp_path):
    text = 'id\ttext\tnote\n1\t"Opens\n2\tplain\tseen\n3\tcloses"\n'
    assert read(tmp_path, "items.tsv", text).doubtful_quotes == 2
    assert len(read(tmp_path, "items.tsv", text.replace('closes"', "never closes")).rows) == 3


def test_single_precision_numbers_in_parquet_are_read_as_they_were_written(tmp_path):
    pyarrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    scores = pyarrow.array([0.1, None, 1e-7, float("nan")], pyarrow.float32())
    parquet.write_table(pyarrow.table({"text": list("abcd"), "score": scores}), tmp_path / "a.parquet")
    assert [row[1] for row in read_table(tmp_path / "a.parquet").rows] == ["0.1", "", "1e-07", ""]
