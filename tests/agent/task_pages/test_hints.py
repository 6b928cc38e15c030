"""A cell that MTurk would have shown otherwise draws a note, whose last line works as it is printed."""

import csv
import tomllib

import pytest

from agent.campaign.load import load_campaign
from tests.support.files import write_campaign

FIELD = '<input name="answer">'


def batch(folder, template, cell, **work):
    file = write_campaign(folder, template=template + FIELD, work=work)
    with (folder / "items.csv").open("w", newline="") as table:
        csv.writer(table).writerows([["a", "b c"], [cell, "<i>elm</i>"]])
    return load_campaign(file).batches[0]


@pytest.mark.parametrize(
    ("template", "cell", "value"),
    [
        ("<script>x = ${a}</script>", "['newt', None]", '["newt",null]'),
        ("<script>x = '${a}'</script>", r"baker\'s caf\u00e9", r"baker\u0027s café"),
        ("${a}", "<video controls></video>", "<video controls></video>"),
        ("${a}", "caf&eacute;", "caf&eacute;"),
        ("${a}", "&#x2014;", "&#x2014;"),
        ('<p title="${a}">', "a &amp; b", "a &amp; b"),
    ],
)
def test_the_declaration_that_is_suggested_gives_what_a_paste_gave(tmp_path, template, cell, value):
    before = batch(tmp_path, template, cell)
    assert before.template.values([cell, ""]) != [value]
    [hint] = before.hints
    after = batch(tmp_path, template, cell, **tomllib.loads(hint.splitlines()[-1]))
    assert (after.template.values([cell, ""]), after.hints) == ([value], ())


@pytest.mark.parametrize("cell", ["a < b > c", "AT&T; and so on", "x<3", r"C:\temp"])
def test_plain_text_draws_no_note(tmp_path, cell):
    assert batch(tmp_path, "${a}", cell).hints == ()


@pytest.mark.parametrize("declared", [{}, {"a": "html"}])
def test_one_line_covers_every_column(tmp_path, declared):
    [hint] = batch(tmp_path, "${a}${b c}", "<b>oak</b>", columns=declared).hints
    assert hint.splitlines()[-1] == '  columns = { a = "html", "b c" = "html" }'


def test_a_template_that_asks_for_consent_is_told_of_the_key(tmp_path):
    [hint] = batch(tmp_path, '${a}<input type="checkbox" name="consent">', "x").hints
    assert hint.endswith('consent = "consent.md"')


def test_preview_gives_the_notes_and_writes_a_file_off_a_terminal(cli, tmp_path):
    result = cli("preview", write_campaign(tmp_path, items=["<b>oak</b>"]))
    assert '\n  columns = { text = "html" }\n' in result.err
    assert "&lt;b&gt;oak" in (tmp_path / "preview.html").read_text()
