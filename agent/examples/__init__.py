"""Campaigns that ship with the program."""

import html
import json
import re
import unicodedata
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

from agent.errors import BadInput
from agent.files.items import read_items, relative_name
from agent.files.text import read_text
from agent.units import format_amount

DEMOS = {"mturk": ("MTurk", "photo pairs"), "prolific": ("Prolific", "specialists for a survey")}
_DEMO_ITEMS = 200
# The starter's top reward, with fees and a little over.
_CAP_CENTS_AN_ITEM = 75


def name_for(folder: Path) -> str:
    plain = unicodedata.normalize("NFKD", folder.resolve().name).encode("ascii", "ignore").decode()
    return re.sub(r"[^A-Za-z0-9._-]+", "-", plain).strip("._-")[:64] or "reviews"


def write_example_items(folder: Path) -> Path:
    write_files(folder, {"items.csv": _texts("starter")["items.csv"]})
    return folder / "items.csv"


def write_starter(folder: Path, items: Path | None = None, template: Path | None = None) -> Path:
    """With the requester's own `items` or `template`, the campaign names those files where they are."""
    name = name_for(folder)
    texts, keys = _texts("starter"), {"name": name}
    if template and not items:
        raise BadInput("A template needs its items. Add --items FILE.")
    if items:
        table = read_items(items, base=folder, page=read_text(template) if template else "")
        count = max(1, len(table.rows))
        del texts["items.csv"]
        keys |= {
            "items": relative_name(items, folder),
            "title": f"Answer a question about each item ({name})",
            "description": "Follow the instructions on the page.",
            "deadline": f"{max(6, count // 1000)}h",
            "max_spend": format_amount(count * _CAP_CENTS_AN_ITEM),
        }
        texts["campaign.toml"] = re.sub(r"keywords = .*\n", "", texts["campaign.toml"])
        texts["task.html"] = _plain_template(table.columns)
    if template:
        del texts["task.html"]
        keys["template"] = relative_name(template, folder)
    for key, value in keys.items():
        before, _, after = re.split(rf'(?m)(?<=^{key} = )("[^"]*")', texts["campaign.toml"], maxsplit=1)
        texts["campaign.toml"] = before + json.dumps(value, ensure_ascii=False) + after
    return write_files(folder, texts)


def _plain_template(columns: Sequence[str]) -> str:
    shown = [name for name in columns if name.strip() and not re.search(r"[{}<>\n]", name)]
    cells = "".join(f"<p><b>{html.escape(name)}:</b> ${{{name}}}</p>\n" for name in shown)
    return cells + '<label>Your answer <input name="answer" required></label>\n'


def write_demo(folder: Path, marketplace: str = "mturk") -> Path:
    pairs = "".join(f"{2 * n:04d}.jpg,{2 * n + 1:04d}.jpg\n" for n in range(_DEMO_ITEMS))
    texts = _texts("demo")
    chosen = {"campaign.toml": texts[f"{marketplace}.toml"], "task.html": texts["task.html"]}
    return write_files(folder, chosen | {"items.csv": f"left,right\n{pairs}"})


def _texts(example: str) -> dict[str, str]:
    return {file.name: file.read_text(encoding="utf-8") for file in (files(__package__) / example).iterdir()}


def write_files(folder: Path, texts: dict[str, str]) -> Path:
    if taken := sorted(name for name in texts if (folder / name).exists()):
        raise BadInput(
            f"{folder} already has {' and '.join(taken)}. Nothing was written: name another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            (folder / name).write_text(text, encoding="utf-8")
    except OSError as error:
        raise BadInput(f"{folder}: cannot be written ({error.strerror}). Name another folder.") from None
    return folder / "campaign.toml"
