import csv
import io
from random import Random

import pytest

from agent.campaign.load import load_campaign
from agent.errors import BadInput
from agent.sandbox.crowd.answers import answer_page
from agent.task_pages.bundle import split_answers
from agent.task_pages.page import render_page
from policies.offers import Offer
from tests.support.files import merged, write_campaign

POLITE = {"name": "polite", "text": "Is it <b>${id}</b>?", "choices": ["Yes", "No & never"], "show": "text"}
EVERY_KIND = [
    POLITE,
    {"name": "topics", "text": "About?", "kind": "multiple", "choices": ["Cost", "Size"]},
    {"name": "stars", "text": "How good?", "kind": "scale"},
    {"name": "better", "text": "Which?", "kind": "comparison", "show": ["id", "text"], "choices": ["Tie"]},
    {"name": "why", "text": "Why?", "kind": "text"},
]


def written(folder, **sections):
    return write_campaign(folder, **merged({"work": {"template": None}, "question": [POLITE]}, sections))


def page_of(campaign, count=1):
    batch = campaign.batches[0]
    setting = campaign.settings.setting_of(batch.work, batch.guide)
    return render_page(batch.template, batch.table.rows[:count], Offer(5, 0, count), setting=setting)


@pytest.mark.parametrize("count", [1, 3])
def test_a_simulated_worker_answers_every_kind(tmp_path, count):
    page = page_of(load_campaign(written(tmp_path, question=EVERY_KIND)), count)
    sent = {name: [value] for name, value in answer_page(page, Random(1))}
    for answer in split_answers(sent, count):
        assert answer["polite"][0] in ("Yes", "No & never") and answer["stars"][0] in list("12345")
        assert answer["topics"][0] in ("Cost", "Size", "Cost|Size") and answer["why"][0]
        assert answer["better"][0] in ("id", "text", "Tie")


def test_quality_takes_its_field_and_classes_from_the_question(tmp_path):
    quality = load_campaign(written(tmp_path, question=[EVERY_KIND[-1], POLITE], quality={})).settings.quality
    assert (quality.field, quality.classes) == ("polite", ("Yes", "No & never"))


def test_only_the_columns_named_reach_the_page(tmp_path):
    file = written(tmp_path, quality={"guess": "model"})
    (tmp_path / "items.csv").write_text("text,model\nHello there,a-secret-guess\n")
    page = page_of(load_campaign(file))
    assert "Hello there" in page and "a-secret-guess" not in page


@pytest.mark.parametrize(
    ("cell", "shown"),
    [
        ("https://media.invalid/a.JPG?size=2", "<img "),
        ("https://media.invalid/a.mp3", "<audio "),
        ("https://media.invalid/a.webm#t=3", "<video "),
        ("I attached <b>my cat.png", "I attached &lt;b&gt;my cat.png"),
    ],
)
def test_media_is_told_from_the_cell(tmp_path, cell, shown):
    template = load_campaign(written(tmp_path, items=[cell])).batches[0].template
    assert template.values(["1", cell])[0].startswith(shown) and not template.missing_file(["1", cell])


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ({"question": None}, "work.template: workers need a template or a question"),
        ({"work": {"template": "task.html"}}, "question: they take the place of work.template"),
        ({"question": [POLITE, POLITE]}, "a name of its own"),
        ({"question": [POLITE | {"show": ["txt"]}]}, r"question\[1\].show: items.csv has no column 'txt'"),
        ({"question": [POLITE | {"show": []}]}, "name the columns that people see"),
        ({"question": [POLITE | {"choices": ["a", "A"]}]}, "given twice"),
        ({"question": [POLITE | {"kind": "comparison"}]}, "needs two columns"),
        ({"question": [POLITE | {"name": "ft.skipped"}], "quality": {}}, "cannot name an answer"),
        ({"quality": {"guess": "text"}}, "holds the model's guess"),
        ({"question": EVERY_KIND, "quality": {}}, 'after \\[quality\\]: field = "polite"'),
        ({"work": {"consent": "consnet.md"}}, "work.consent: there is no file"),
        ({"work": {"consent": "items.csv"}}, "Save it as Markdown or HTML"),
        ({"work": {"instructions": " "}}, "work.instructions: it is empty"),
        ({"work": {"practice": "items.csv"}}, "a column named answer"),
    ],
)
def test_a_mistake_is_named_with_its_fix(tmp_path, sections, message):
    with pytest.raises(BadInput, match=message):
        load_campaign(written(tmp_path, **sections))


def test_a_practice_answer_must_be_a_choice(tmp_path):
    file = written(tmp_path, work={"practice": "practice.csv"})
    (tmp_path / "practice.csv").write_text("text,answer\nThanks,yes\nGo away,rude\n")
    with pytest.raises(BadInput, match=r"line 3.*Write one of Yes, No & never"):
        load_campaign(file)


def test_the_page_uses_the_marketplaces_word(tmp_path):
    page = page_of(load_campaign(written(tmp_path, marketplace={"kind": "prolific"})))
    assert "This study pays" in page and "HIT" not in page


@pytest.mark.parametrize("kind", ["mturk", "prolific", "turkle"])
@pytest.mark.slow
def test_questions_run_to_an_export_on_every_marketplace(cli, tmp_path, kind):
    (tmp_path / "practice.csv").write_text("id,text,answer\n0,Thanks,Yes\n")
    work = {"consent": "# Consent\nIt is **voluntary**.", "practice": "practice.csv"}
    pricing = {"reward": "0.80", "policy": "fixed"}
    file = written(
        tmp_path, items=3, work=work, question=EVERY_KIND, pricing=pricing, marketplace={"kind": kind}
    )
    ran = cli("run", file)
    assert ran.code == 0, ran.err
    rows = list(csv.DictReader(io.StringIO(cli("export", "job").out)))
    assert len(rows) == 3 and all(row[f"Answer.{each['name']}"] for row in rows for each in EVERY_KIND)
    (tmp_path / "practice.csv").write_text("id,text,answer\n0,Thanks a lot,Yes\n")
    assert "kept as job-rehearsal-1" in cli("run", file).err
