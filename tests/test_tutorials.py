"""Each tutorial, done as it is written."""

import csv
import re
import shlex
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[1]


def follow(cli, page):
    """Runs the page's commands, and adds its TOML to the end of the campaign."""
    # tests/processes/test_from_a_laptop.py takes the last step, on the HTTP sandbox.
    text = (ROOT / page).read_text("utf-8").partition("Run it for real")[0]
    for language, block in re.findall(r"```(\w+)\n(.*?)```", text, re.DOTALL):
        if language == "toml":
            [file] = Path().glob("*/campaign.toml")
            file.write_text(f"{file.read_text('utf-8')}\n{block}", "utf-8")
        for line in (
            re.findall(r"(?m)^finishthem (.*)", block.replace("\\\n", "")) if language == "sh" else ()
        ):
            command, _, output = line.partition(" #")[0].partition(" > ")
            result = cli(*shlex.split(command))
            assert result.code == 0, f"{line}: {result.out} {result.err}"
            if output:
                Path(output.strip()).write_text(result.out, "utf-8", newline="")


def rows(name):
    with open(name, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def posts(cli):
    lines = [f"p{n},This is the post numbered {n},{'yes' if n % 3 else 'no'},0.{50 + n}\n" for n in range(45)]
    Path("posts.csv").write_text("id,text,model,confidence\n" + "".join(lines))
    return [f"p{n}" for n in range(45)]


def test_the_readme(cli, posts):
    follow(cli, "README.md")
    assert [row["Input.id"] for row in rows("answers.csv")] == posts


def test_labels(cli, posts):
    follow(cli, "docs/tutorial-labels.md")
    labels = rows("labels.csv")
    assert [row["Input.id"] for row in labels] == posts
    assert {row["answer"] for row in labels} == {"yes", "no"}
    assert {row["source"] for row in labels} <= {"model", "people", "both"}


def test_a_survey(cli):
    follow(cli, "docs/tutorial-survey.md")
    assert len({row["WorkerId"] for row in rows("participants.csv")}) == 60


def test_mturk(cli):
    follow(cli, "docs/tutorial-mturk.md")
    assert [row["Input.id"] for row in rows("answers.csv")] == [
        row["id"] for row in rows("reviews/items.csv")
    ]


def test_the_python_example(cli):
    pytest.importorskip("pandas")
    cli("init", "reviews")
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text("utf-8"), re.DOTALL)[1]
    names = {}
    with pytest.warns(UserWarning, match="made up"):
        exec(example, names)
    assert list(names["answers"]["Input.id"]) == [row["id"] for row in rows("reviews/items.csv")]
