"""Fills in a task page as a worker with no opinion would. Scripts are not run."""

import json
import math
from random import Random

from agent.task_pages.form_fields import Control, Form, Option

_SAMPLES = {
    "email": "worker@example.com",
    "url": "https://example.com/",
    "tel": "202-555-0142",
    "date": "2014-01-15",
    "time": "09:30",
    "color": "#336699",
}
_WORDS = ("clear", "blurry", "same", "different", "likely", "unsure", "good", "poor", "left", "right")


def fill_in(markup: str, random: Random, skip: frozenset[str] = frozenset()) -> list[tuple[str, str]]:
    """What the page's form sends. Hidden and prefilled values go back as they came."""
    form = Form(markup)
    controls = [control for control in form.controls if control.name not in skip]
    # The buttons of a crowd-radio-group exclude each other whatever their names.
    grouped = {id(option) for group in form.radio_groups for option in group}
    for group in form.radio_groups:
        _choose(group, random, several=False)
    for control in controls:
        if not any(id(option) in grouped for option in control.options):
            _answer(control, random)
    if form.is_crowd_form:
        return [("taskAnswers", json.dumps([{control.name: _as_json(control) for control in controls}]))]
    return [(control.name, value) for control in controls for value in _values(control)]


def _answer(control: Control, random: Random) -> None:
    attributes = control.attributes
    if control.kind == "checkbox" and len(control.options) == 1:
        control.options[0].chosen |= "required" in attributes or random.random() < 0.5
    elif control.options:
        _choose(control.options, random, control.kind in ("checkbox", "labels") or "multiple" in attributes)
    elif control.text or control.kind == "hidden" or "readonly" in attributes:
        return
    elif control.kind in ("number", "range"):
        low = _number(attributes.get("min"), min(0, _number(attributes.get("max"), 0)))
        high, step = _number(attributes.get("max"), low + 100), _number(attributes.get("step"), 1) or 1
        steps = int(min(max(0, (high - low) / step), 1e9))
        control.text = f"{low + step * random.randint(0, steps):.12g}"
    else:
        words = _SAMPLES.get(control.kind) or " ".join(random.sample(_WORDS, 3))
        control.text = words[: int(_number(attributes.get("maxlength"), len(words)))]


def _choose(options: list[Option], random: Random, several: bool) -> None:
    # An option with no value is a prompt, like "Choose one".
    real = [option for option in options if option.sent] or options
    if real and not any(option.chosen for option in real):
        for option in options:
            option.chosen = False
        for option in random.sample(real, random.randint(1, len(real)) if several else 1):
            option.chosen = True


def _number(text: str | None, default: float) -> float:
    try:
        number = float(text or "")
    except ValueError:
        return default
    return number if math.isfinite(number) else default


def _values(control: Control) -> list[str]:
    if control.options or control.kind in ("select", "label", "labels"):
        return [option.sent for option in control.options if option.chosen]
    return [control.text]


def _as_json(control: Control) -> object:
    values = _values(control)
    if control.kind in ("radio", "checkbox"):
        return {option.sent: option.chosen for option in control.options}
    if control.kind == "label":
        return {"label": "".join(values)}
    if control.kind == "labels":
        return {"labels": values}
    if control.kind == "range":
        number = _number(control.text, 0)
        return int(number) if number == int(number) else number
    return values[0] if len(values) == 1 else values
