"""Writes campaign files for tests."""

import csv
import json

TEMPLATE = """<p id="text">${text}</p><input type="hidden" name="id" value="${id}">
<input type="radio" name="label" value="yes"><input type="radio" name="label" value="no">"""

DEFAULTS = {
    "name": "job",
    "work": {
        "items": "items.csv",
        "template": "task.html",
        "title": "Label",
        "description": "Say yes or no.",
        "seconds_per_item": 60,
    },
    "goal": {"deadline": "6h", "interval": "1h", "confidence": 0.99},
    "pricing": {"reward": ["0.10", "0.20", "0.40", "0.80"], "policy": "paper"},
    "limits": {"max_spend": "1000.00", "min_hourly_wage": "0.00"},
    "market": {"arrivals": 3000, "take": {"s": 15, "b": -0.39, "M": 2000}},
}


def _toml(value):
    if isinstance(value, dict):
        return (
            "{ "
            + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items() if each is not None)
            + " }"
        )
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)


def merged(base, changes):
    """Sections are merged key by key, and None removes a key or a section."""
    return base | {
        key: base.get(key, {}) | each if isinstance(each, dict) else each for key, each in changes.items()
    }


def write_campaign(folder, *, items=10, template=TEMPLATE, file="campaign.toml", **sections):
    """`items` is a count, or the text of each."""
    texts = [f"text {n}" for n in range(1, items + 1)] if isinstance(items, int) else items
    with (folder / "items.csv").open("w", newline="", encoding="utf-8") as table:
        csv.writer(table).writerows([("id", "text"), *enumerate(texts, 1)])
    (folder / "task.html").write_text(template, encoding="utf-8")
    lines = [
        f"{key} = {_toml(value)}\n" for key, value in merged(DEFAULTS, sections).items() if value is not None
    ]
    (folder / file).write_text("".join(lines), encoding="utf-8")
    return folder / file


def survey(participants, **work):
    """The `work` section that makes the default campaign a survey."""
    link = {"url": "https://survey.invalid/s?lang=en", "participants": participants}
    return {"items": None, "template": None, "answers_per_item": None} | link | work
