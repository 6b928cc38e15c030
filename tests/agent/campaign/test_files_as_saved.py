"""A campaign's files mean the same however they were saved, and what looks like a slip draws a hint."""

import hashlib
import json
import tomllib

import pytest
from openpyxl import Workbook

from agent.campaign.load import load_campaign, load_market
from agent.errors import BadInput
from agent.files import spool
from tests.support.files import TEMPLATE, write_campaign

ROWS = [["007", "Café, 5 €"], ["008", "1.50"]]
FIELD = '<input name="label">'


def loaded(folder, content=None, name="items.csv", *, template=TEMPLATE, **work):
    file = write_campaign(folder, template=template, work={"items": name, **work})
    if content is not None:
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_campaign(file).batches[0]


def assert_is_the_sample(batch):
    assert list(batch.table.rows) == ROWS
    # Campaigns that are already stored have digests made this way.
    assert batch.digest == hashlib.sha256(json.dumps([["id", "text"], ROWS]).encode()).hexdigest()
    assert batch.hints == ()


@pytest.mark.parametrize(
    ("content", "name", "encoding"),
    [
        ('\ufeffid,text\r\n007,"Café, 5 €"\r\n008,1.50\r\n', "items.csv", None),
        ("id;text\r007;Café, 5 €\r;\r008;1.50\r\x1a".encode("cp1252"), "items.csv", "windows-1252"),
        ("May\t\n\nid\ttext\n007\tCafé, 5 €\n008\t1.50\n".encode("utf-16"), "items.txt", None),
        ('{"id": "007", "text": "Caf\\u00e9, 5 €"}\n{"text": 1.50, "id": "008"}', "items.jsonl", None),
    ],
    ids=["marked", "code page", "unicode text", "json lines"],
)
def test_items_are_the_same_however_they_were_saved(tmp_path, content, name, encoding):
    assert_is_the_sample(loaded(tmp_path, content, name, encoding=encoding))


def test_items_may_be_a_named_sheet_and_may_wait_on_disk(tmp_path, monkeypatch):
    book = Workbook()
    for sheet in (book.active, book.create_sheet("May")):
        for row in (["id", "text"], [7, "Café, 5 €"], [8, 1.5]):
            sheet.append(row)
    sheet["A2"].number_format = sheet["A3"].number_format = "000"
    sheet["B3"].number_format = "0.00"
    book.save(tmp_path / "items.xlsx")
    monkeypatch.setattr(spool, "_MAX_IN_MEMORY", 0)
    assert_is_the_sample(loaded(tmp_path, name="items.xlsx#May"))


def test_a_code_page_is_refused_with_the_key_that_names_it(tmp_path):
    with pytest.raises(BadInput, match=r'line 2: byte 0xE9 .* "CSV UTF-8".* work.encoding: "cp1252"'):
        loaded(tmp_path, "id,text\n1,Café\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("head", "saved_as", "named"),
    [('<meta charset="ISO-8859-1">', "cp1252", None), ("", "cp1252", "cp1252"), ("", "utf-8", "cp1252")],
)
def test_a_template_in_a_code_page_keeps_its_letters(tmp_path, head, saved_as, named):
    file = write_campaign(tmp_path, work={"encoding": named})
    (tmp_path / "task.html").write_bytes(f"{head}“Café”{FIELD}".encode(saved_as))
    assert load_campaign(file).batches[0].template.parts == [f"{head}“Café”{FIELD}"]


def test_placeholders_and_declarations_find_a_header_in_another_case(tmp_path):
    source, kinds = "${review_text}" + FIELD, {"review_text": "html"}
    batch = loaded(tmp_path, "ID, Review Text \n1, <b>Fast</b>\n", template=source, columns=kinds)
    assert (batch.template.values(batch.table.rows[0]), batch.hints) == (["<b>Fast</b>"], ())


@pytest.mark.parametrize(
    ("source", "rows", "hint"),
    [
        ("${text}", "1,a < b\n2,<b>b</b>", "line 3: 'text' looks like HTML, but workers will see its tags"),
        ("${text}", "1,a<br>b", '\n  columns = { text = "html" }'),
        ("<script>n = ${text} + 1</script>", "1,5", "'text' looks like JSON, but the template's script"),
        ("${text}", '1,"""a"""', "'text' looks like JSON, but its quotes"),
        ("${text}", "2,\n1,a", "line 2: every cell that the template shows is blank"),
        ("${id}", "1,a\nTotal,", "line 3: the last row looks like a total"),
        ('<img alt="" src="photos/${text}">', "1,a", "workers will not get 'photos/a'"),
        ('<img alt="" src="logo.png">${text}', "1,a", "workers will not get 'logo.png'"),
        ('<img src="${text}"><script src=//example.com/a.js></script>${text}', "1,a <3 b & c>", None),
        ("<script>n = JSON.parse('${text}')</script>", '1,"""a"""', None),
    ],
)
def test_a_likely_slip_draws_a_hint(tmp_path, source, rows, hint):
    hints = loaded(tmp_path, f"id,text\n{rows}\n", template=source + FIELD).hints
    assert [hint in each for each in hints] == ([True] if hint else [])


def test_a_column_declared_as_text_draws_no_hint(tmp_path):
    assert loaded(tmp_path, "id,text\n1,<b>a</b>\n", columns={"text": "text"}).hints == ()


@pytest.mark.parametrize(
    ("name", "source", "kinds"),
    [
        ("answer_writing", "${Title}${PARAGRAPH}${QUESTIONS}", {"PARAGRAPH": "html", "QUESTIONS": "html"}),
        (
            "vqa_rating",
            "${qid}${question}<script>x = ${is_distractor}</script>",
            {"qid": "json", "is_distractor": "json"},
        ),
    ],
)
def test_real_inputs_draw_hints_that_mend_them(tmp_path, real_data, name, source, kinds):
    work = {"name": str(real_data / "templates" / f"{name}_input.csv"), "template": source + FIELD}
    [hint] = loaded(tmp_path, **work).hints
    assert tomllib.loads(hint.splitlines()[-1]) == {"columns": kinds}
    batch = loaded(tmp_path, **work, columns=kinds)
    assert batch.hints == ()
    assert all(batch.template.values(row) for row in batch.table.rows)


@pytest.mark.parametrize(
    ("reward", "place"), [("$0.12", {}), (0.12, {}), ("£0.12", {"kind": "prolific", "currency": "GBP"})]
)
def test_a_campaign_takes_money_and_time_as_people_type_them(tmp_path, reward, place):
    file = write_campaign(
        tmp_path, pricing={"reward": reward}, goal={"deadline": "24 hours"}, marketplace=place
    )
    file.write_text(f"```toml\n{file.read_text('utf-8')}```\n", encoding="utf-8-sig")
    settings = load_campaign(file).settings
    assert (settings.pricing.reward, settings.goal.deadline.total_seconds()) == ((12,), 86_400)


def test_pounds_are_not_paid_as_dollars(tmp_path):
    with pytest.raises(BadInput, match=r"pricing.reward.max: '£0.12' is not in USD"):
        load_campaign(write_campaign(tmp_path, pricing={"reward": {"min": "0.01", "max": "£0.12"}}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "write the market's keys here"),
        ("arrivals\u00a0= 5", "no-break or invisible space"),
        ("arrivals = 0,5", "write numbers with a point"),
    ],
)
def test_a_damaged_market_file_is_refused_with_its_cause(tmp_path, content, message):
    (tmp_path / "market.toml").write_text(content, encoding="utf-8")
    with pytest.raises(BadInput, match=message):
        load_market(tmp_path / "market.toml")
