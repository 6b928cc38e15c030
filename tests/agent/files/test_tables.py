import pytest

from agent.errors import BadInput
from agent.files.tables import read_table

ROWS = [["007", "Roomy, but the zips catch"], ["008", "Café"]]


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8"):
        file = tmp_path / "items.csv"
        file.write_bytes(content.encode(encoding))
        return read_table(file)

    return read


@pytest.mark.parametrize(
    "content",
    [
        'id,text\n007,"Roomy, but the zips catch"\n008,Café\n',
        'id,text\r007,"Roomy, but the zips catch"\r008,Café',
        "id;text\r\n007;Roomy, but the zips catch\r\n008;Café\r\n",
        "id\ttext\n007\tRoomy, but the zips catch\n008\tCafé\n",
        "sep=|\nid|text\n007|Roomy, but the zips catch\n008|Café\n",
        'id, text\n007, "Roomy, but the zips catch"\n008, Café\n',
        'Reviews of May\n\nid,text,\n007,"Roomy, but the zips catch",\n,,\n008,Café,\n',
        '```csv\nid,text\n007,"Roomy, but the zips catch"\n008,Café\n```\n',
        '# Exported: 3 May, 2024\nid,text\n007,"Roomy, but the zips catch"\n008,Café\n',
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(read, content):
    table = read(content)
    assert (table.columns, table.rows) == (["id", "text"], ROWS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_are_recognised(read, encoding):
    assert read('id,text\n007,"Roomy, but the zips catch"\n008,Café\n', encoding).rows == ROWS


def test_short_rows_with_semicolons_in_a_cell_are_still_cut_at_commas(read):
    table = read('"id","note","a","Approve"\n' + '"1","Batch:1;Template:2;","x"\n' * 3)
    assert table.rows == [["1", "Batch:1;Template:2;", "x", ""]] * 3


def test_a_space_inside_a_cell_is_kept_unless_the_header_has_them_too(read):
    assert read("id,text\n1, indented\n").rows == [["1", " indented"]]


@pytest.mark.parametrize(
    ("content", "cells"),
    [
        ('review text\nFast\n"Roomy, but"\nHot; loud\n', ["Fast", "Roomy, but", "Hot; loud"]),
        ('review text\nFast\nRoomy, but\n"Hot; loud"\n', ["Fast", "Roomy, but", "Hot; loud"]),
        ("review text\nFast\nRoomy, but\nHot; loud\n", ["Fast", "Roomy, but", "Hot; loud"]),
        ("review text\nFast, yes\nRoomy, but\nHot, loud\n", ["Fast, yes", "Roomy, but", "Hot, loud"]),
        ("```\nreview text\nFast\n```", ["Fast"]),
        ("# Exported: 2018-04-12\n# Rows: 2\nreview text\n# 1: best\nFast\n", ["# 1: best", "Fast"]),
        ("review text\n\nFast\n\nRoomy\n\nHot\n", ["Fast", "Roomy", "Hot"]),
        ('review text\n"Fast\n\nand hot"\nRoomy\nLoud\n', ["Fast\n\nand hot", "Roomy", "Loud"]),
    ],
)
def test_one_column_keeps_each_item_whole(read, content, cells):
    table = read(content)
    assert (table.columns, table.rows) == (["review text"], [[cell] for cell in cells])


def test_lines_are_numbered_as_in_the_file(read):
    assert read('```\n# Rows: 2\nid,text\n1,"two\nlines"\n\n2,b\n```\n').lines == [4, 7]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Reviews of May\n\ntext\nFast\nRoomy\n", "line 1: 'Reviews of May' may be a title"),
        ("text\n1,Fast\n2,Roomy\n", "line 2: the row has 2 cells and the header has 1"),
        ("May reviews\nid,text\n1,Fast\n2,Roomy\nEnd\n", "line 2: the row has 2 cells"),
        ("id,text\n1,Roomy, but\n2,Fast\n", "line 2: the row has 3 cells"),
        ('id,text\n1,"Fast\n2,Roomy\n', "line 2: a quoted cell is not closed"),
        ("id,id\n1,2\n", "2 columns are named 'id'"),
        ("Item,,Review,\nid,kind,text,stars\n1,a,Fast,5\n", "lines 1 and 2: the header seems to take two"),
        ("\n\n", "the file is empty"),
    ],
)
def test_an_unclear_table_is_refused_with_its_place(read, content, message):
    with pytest.raises(BadInput, match=message):
        read(content)


def test_a_code_page_is_not_guessed(read):
    with pytest.raises(BadInput, match="line 2: byte 0xE9 is not UTF-8"):
        read("id,text\n1,Café\n", "cp1252")
