"""The hand-written scanner, held against html5lib and Chromium on seeded templates.

A template filled with any text must give the same page as one with a harmless word pasted in, word apart.
"""

from random import Random

import html5lib
import pytest

from agent.task_pages.bundle import join
from agent.task_pages.template import Template

WORD = "zqz"
PLACES = [
    "<p>${a}</p>",
    '<p title="x ${a}">.</p>',
    "<p title='${a}' lang=\"it's\">.</p>",
    "<p title=${a} id=k>.</p>",
    '<P TITLE = "a>b ${a}"/>.</P>',
    '<a href="https://x.invalid/?a=1&copy=2&amp;b=${a}">.</a>',
    "<a href=https://x.invalid/${a}>.</a>",
    "<textarea>.<script>${a}</textarea>",
    "<title><b x='${a}</title>",
    "<select><option>.${a}</select>",
    "<p>1 &${a}</p>",
]
SCRIPTS = [
    '<script>got.push("${a}")</script>',
    "<script>got.push('it\\'s ${a}', `${a}`)</script>",
    '<script>// it\'s\ngot.push("${a}") /* " */</script>',
    "<script>(function () { return /['\"]/ })(); got.push('${a}')</script>",
    "<script>got.push(6 / 2, '${a}', 4 / 2)</script>",
    "<script><!--\nx = '<script>'; y = '</script>'; got.push('${a}')\n--></script>",
    "<SCRIPT>x = '</scripty>'; got.push('${a}')</SCRIPT >",
    "<button type=button onclick=\"got.push('${a}')\">.</button>",
    '<button type=button onclick="got.push(&quot;${a}&quot;)">.</button>',
    "<button type=button onclick='got.push(&#39;${a}&#39;)'>.</button>",
]
AROUND = [
    *("<!-->", "<!--->", "<!-- <script> ' -->", "<!-- a --!>", "<?php '<script ?>", "<!DOCTYPE x>"),
    *("AT&T ", "&eacute ", "&#8212 ", "&#x2014;", "&notin; ", "&nosuch; ", "a < b ", "😀", "it's ", '"'),
    *("<xmp>a & b <script></xmp>", "<style>p:after{content:'<!--&'}</style>", "<b a\"b c='>'>.</b>"),
    *('<i x=y="z>.</i>', "<b>.</b x='<script>'>", "<iframe><!--</iframe>", '<i title="&amp=&lt x">.</i>'),
]
PIECES = [*"<>&\"'`\\/= \n-;é😀", "</script>", "</textarea>", "-->", "<!--", "${a}", "&lt;", "lt", "]]>", "x"]


def cases(count):
    """(source, cell, the page as we fill it, the page with the word pasted in)."""
    random = Random(14)
    for _ in range(count):
        source = "".join(random.choice(AROUND) + random.choice(PLACES + SCRIPTS) for _ in range(3))
        cell = "".join(random.choices(PIECES, k=random.randint(1, 6)))
        source = f"<body>{source}<input name=x>"
        template = Template(source, ["a"], {})
        yield source, cell, join(template.parts, template.values([cell])), source.replace("${a}", WORD)


def outline(markup, cell=None):
    def text(value):
        return (value or "") if cell is None else (value or "").replace(WORD, cell)

    return [
        (
            str(node.tag),
            {name: text(value) for name, value in node.attrib.items() if name != "onclick"},
            "" if node.tag == "script" else text(node.text),
            text(node.tail),
        )
        for node in html5lib.parse(markup, namespaceHTMLElements=False).iter()
    ]


def test_html5lib_reads_the_same_page():
    for source, cell, ours, pasted in cases(250):
        assert outline(ours) == outline(pasted, cell), (source, cell)


READ = """(pages) => pages.map((markup) => {
  const frame = document.body.appendChild(document.createElement("iframe")), win = frame.contentWindow;
  const page = win.document.open(), got = (win.got = []);
  win.onerror = (message) => got.push(message);
  page.write(markup);
  page.close();
  page.querySelectorAll("button").forEach((button) => button.click());
  page.querySelectorAll("script").forEach((script) => script.remove());
  const nodes = [...page.querySelectorAll("body *")].flatMap((each) =>
    [each.localName, ...[...each.attributes].filter((a) => a.name !== "onclick").map((a) => a.value)]);
  const read = [...got.map(String), page.body.textContent, ...nodes];
  frame.remove();
  return read;
})"""


@pytest.mark.slow
def test_chromium_shows_the_same_page_and_scripts_get_the_exact_text(browser):
    made, page = list(cases(200)), browser.new_page()
    ours, pasted = (page.evaluate(READ, [case[n] for case in made]) for n in (2, 3))
    page.close()
    assert sum(WORD in each for each in pasted) > 100
    for (source, cell, _, _), got, wanted in zip(made, ours, pasted, strict=True):
        assert got == [each.replace(WORD, cell) for each in wanted], (source, cell)
