"""Campaigns that ship with the program."""

import re
from importlib.resources import files
from pathlib import Path

from agent.errors import BadInput

DEMOS = {"mturk": "MTurk", "prolific": "Prolific"}
_DEMO_ITEMS = 200


def write_starter(folder: Path) -> Path:
    name = re.sub(r"[^A-Za-z0-9._-]+", "-", folder.resolve().name).strip("._-")[:64] or "reviews"
    texts = _texts("starter")
    texts["campaign.toml"] = texts["campaign.toml"].replace('"NAME"', f'"{name}"')
    return _write(folder, texts)


def write_demo(folder: Path, marketplace: str = "mturk") -> Path:
    pairs = "".join(f"{2 * n:04d}.jpg,{2 * n + 1:04d}.jpg\n" for n in range(_DEMO_ITEMS))
    texts = _texts("demo")
    chosen = {"campaign.toml": texts[f"{marketplace}.toml"], "task.html": texts["task.html"]}
    return _write(folder, chosen | {"items.csv": f"left,right\n{pairs}"})


def _texts(example: str) -> dict[str, str]:
    return {file.name: file.read_text(encoding="utf-8") for file in (files(__package__) / example).iterdir()}


def _write(folder: Path, texts: dict[str, str]) -> Path:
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
