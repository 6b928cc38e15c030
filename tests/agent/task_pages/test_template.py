import re
from html.parser import HTMLParser

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.task_pages.bundle import item_pages, split_answers
from agent.task_pages.escaping import UNSENDABLE
from agent.task_pages.page import render_page
from agent.task_pages.template import Template, TemplateError
from policies.offers import Offer

FIELD = '<input name="label">'
# Browsers read references to most control characters as other characters.
TEXT = st.text(
    st.characters(exclude_categories=["Cs", "Cc", "Cn"]) | st.sampled_from("<>&\"'`${}]/= "), min_size=1
)


class Reader(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(markup)
        self.close()

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def filled(source, kinds=None, **cells):
    template = Template(source + FIELD, list(cells), kinds or {})
    page = render_page(template, [list(cells.values())] * 2, Offer(5, 0, 2))
    assert not UNSENDABLE.search(page)
    return item_pages(page)[1][1].removesuffix(FIELD)


@given(TEXT, TEXT)
def test_any_value_reads_back_as_the_same_text(a, b):
    page = Reader(filled("<p title=\"${a}\" lang='${a}' id=${a}>${a}|${b}</p>", a=a, b=b))
    assert page.tags == [("p", {"title": a, "lang": a, "id": a})]
    assert page.text == f"{a}|{b}"


def test_nothing_is_substituted_twice():
    assert Reader(filled("${a} ${b}", a="${b}", b="${a}")).text == "${b} ${a}"


def test_a_bare_ampersand_is_escaped_in_markup_but_not_in_scripts():
    assert filled("AT&T &amp; <script>a && b</script>", a="") == "AT&amp;T &amp; <script>a && b</script>"


def test_declared_html_is_inserted_as_it_is():
    assert filled("${a}", {"a": "html"}, a="<b>😀</b>") == "<b>&#128512;</b>"


def test_a_cell_that_is_not_the_json_it_was_declared_as_is_refused():
    with pytest.raises(TemplateError, match="under 'a' is declared as JSON"):
        filled("<script>x = ${a}</script>", {"a": "json"}, a="{oops")


@pytest.mark.parametrize("link", ["javascript:alert(1)", " Java\tScript:x", "data:text/html,<b>"])
def test_a_cell_cannot_become_code_through_a_link(link):
    with pytest.raises(TemplateError, match="would run as code"):
        filled('<a href="${a}">x</a>', a=link)


def test_a_link_keeps_its_query():
    url = "https://example.com/a b.jpg?x=1&y=2"
    assert Reader(filled('<img src="${a}">', a=url)).tags == [("img", {"src": url})]


def test_an_unknown_placeholder_names_its_line_and_the_likely_column():
    with pytest.raises(
        TemplateError, match=r"no column for \$\{reveiw\}. Did you mean \$\{review\}"
    ) as raised:
        Template("<p>\n${reveiw}" + FIELD, ["review"], {})
    assert raised.value.line == 2


@pytest.mark.parametrize("source", ["<script>x = `${count}`</script>", "costs ${ or so", "<!-- ${old} -->"])
def test_marks_that_are_not_placeholders_are_left_alone(source):
    assert filled(source, a="") == source


def test_placeholders_match_a_header_in_another_case_or_with_hyphens():
    assert filled("${image-url} ${image_url}", **{"Image URL": "x"}) == "x x"


def test_a_template_with_nothing_to_answer_is_refused():
    with pytest.raises(TemplateError, match="nothing to answer"):
        Template("<p>${a}</p><input>", ["a"], {})


def test_a_bundle_pays_for_its_template_once():
    template = Template("x" * 20_000 + "${a}" + FIELD, ["a"], {})
    assert len(render_page(template, [["cell"]] * 50, Offer(5, 0, 50))) < 41_000


@pytest.mark.parametrize(("count", "most"), [(1, 6_500), (2, 19_500)])
def test_the_pages_own_script_leaves_most_of_the_size_limit_to_the_template(count, most):
    assert len(render_page(Template(FIELD, ["a"], {}), [["cell"]] * count, Offer(5, 0, count))) < most


@pytest.mark.parametrize(
    ("script", "is_markup"),
    [
        ('document.write("<p>" + f(1) +\n "${a}")', True),
        ("box.innerHTML += '${a}'", True),
        ("$('#box').html(`${a}`)", True),
        ('document.write(escapeHtml("${a}"))', False),
        ('document.write("<p>"); x = "${a}"', False),
        ('box.innerHTML = ""\nx = "${a}"', False),
        ('box.innerHTML = y\nx = "${a}"', False),
        ('box.innerHTML == "${a}"', False),
    ],
)
def test_a_string_that_a_script_writes_as_markup_is_escaped_for_both(script, is_markup):
    source = f"<script>{script}</script>"
    assert ("\\u0026lt" in filled(source, a="<")) == is_markup
    assert "\\u0026lt" not in filled(source, {"a": "html"}, a="<")


@pytest.mark.parametrize("count", [1, 2])
def test_an_embedded_page_has_no_form_no_price_and_no_marks_of_its_own(count):
    template = Template('<FORM id="${a}" action="/x">${b}' + FIELD + "</FORM >", ["a", "b"], {"b": "html"})
    page = render_page(template, [["x", "<form></form>"]] * count, Offer(7, 15, count), embedded=True)
    assert not re.search(r"(?i)</?form|0\.07|0\.15|\$\{", page)


@pytest.mark.parametrize("embedded", [False, True])
@pytest.mark.parametrize("count", [1, 3])
def test_an_item_reads_back_the_same_from_any_page(count, embedded):
    source = '<Form id="${a}"><!-- <form> -->${a}' + FIELD + "</FORM >"
    page = render_page(
        Template(source, ["a"], {}), [["x"]] * count, Offer(count, 0, count), embedded=embedded
    )
    assert {markup for _, markup in item_pages(page)} == {source.replace("${a}", "x")}


def test_a_crowd_forms_answers_are_also_given_by_name():
    sent = '[{"mood": {"label": "Sad"}, "size": {"s": false, "m": true}, "n": 4, "odd": "\\ud83d\\u0000"}]'
    assert split_answers({"item2.taskAnswers": [sent]}, 2)[1] == {
        "taskAnswers": [sent],
        "mood.label": ["Sad"],
        "size": ["m"],
        "size.s": ["false"],
        "size.m": ["true"],
        "n": ["4"],
        "odd": ["\ufffd\ufffd"],
    }


@pytest.mark.parametrize("sent", [[], [""], ["7"], ["[7]"], ["[{}, {}]"], ["[" * 5000]], ids=range(6))
def test_a_damaged_crowd_answer_is_kept_as_it_came(sent):
    assert split_answers({"taskAnswers": sent}, 1) == [{"taskAnswers": sent}]


def test_bundled_answers_are_told_apart_and_a_single_item_keeps_its_names():
    fields = {"item1.q": ["a"], "item10.q": ["j"], "item2.item1.q": ["b"], "note": ["all"]}
    answers = split_answers(fields, 10)
    assert answers[0] == {"q": ["a"], "note": ["all"]}
    assert answers[1] == {"item1.q": ["b"], "note": ["all"]}
    assert answers[9] == {"q": ["j"], "note": ["all"]}
    assert split_answers(fields, 1) == [fields]
