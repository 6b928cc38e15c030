"""Fills in a task page as a worker with no opinion would. Scripts are not run."""

import json
import math
import re
from dataclasses import dataclass, field
from html.parser import HTMLParser
from random import Random

_KINDS = {
    "textarea": "textarea",
    "select": "select",
    "crowd-input": "text",
    "crowd-text-area": "text",
    "crowd-slider": "range",
    "crowd-radio-button": "radio",
    "crowd-checkbox": "checkbox",
    "crowd-toggle-button": "checkbox",
    "crowd-classifier": "label",
    "crowd-image-classifier": "label",
    "crowd-classifier-multi-select": "labels",
    "crowd-image-classifier-multi-select": "labels",
}
_NOT_ANSWERS = frozenset({"submit", "button", "reset", "image", "file"})
_SAMPLES = {
    "email": "worker@example.com",
    "url": "https://example.com/",
    "tel": "202-555-0142",
    "date": "2014-01-15",
    "time": "09:30",
    "color": "#336699",
}
_WORDS = ("clear", "blurry", "same", "different", "likely", "unsure", "good", "poor", "left", "right")


@dataclass
class _Option:
    value: str | None
    chosen: bool = False
    text: str = ""

    @property
    def sent(self) -> str:
        return " ".join(self.text.split()) if self.value is None else self.value


@dataclass
class _Control:
    name: str
    kind: str
    attributes: dict[str, str]
    options: list[_Option] = field(default_factory=list)
    text: str = ""


class _Form(HTMLParser):
    """The named controls of a page. Radio buttons or checkboxes that belong together make one control."""

    def __init__(self, markup: str) -> None:
        super().__init__()
        self.controls: list[_Control] = []
        self.is_crowd_form = False
        self._groups: dict[tuple[str, str], _Control] = {}
        self._open: _Control | None = None
        self._option: _Option | None = None
        self._radio_group: list[_Option] | None = None
        self.radio_groups: list[list[_Option]] = []
        self.feed(markup)
        self.close()

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if self._open and self._open.kind == "textarea":
            self._open.text += self.get_starttag_text() or ""
            return
        attributes = {name: value or "" for name, value in reversed(attrs)}
        if tag == "crowd-form":
            self.is_crowd_form = True
        elif tag == "crowd-radio-group":
            self._radio_group = []
            self.radio_groups.append(self._radio_group)
        elif tag == "option":
            self._option = _Option(attributes.get("value"), "selected" in attributes)
            if self._open and "disabled" not in attributes:
                self._open.options.append(self._option)
        elif (tag == "input" or tag in _KINDS) and attributes.get("name") and "disabled" not in attributes:
            typed = tag in ("input", "crowd-input")
            self._add(attributes.get("type", "text").lower() if typed else _KINDS[tag], attributes)

    def _add(self, kind: str, attributes: dict[str, str]) -> None:
        control = _Control(attributes["name"], kind, attributes, text=attributes.get("value", ""))
        if kind in ("radio", "checkbox"):
            group = self._groups.setdefault((kind, control.name), control)
            group.options.append(_Option(attributes.get("value", "on"), "checked" in attributes))
            if kind == "radio" and self._radio_group is not None:
                self._radio_group.append(group.options[-1])
            if group is not control:
                return
        elif kind in ("label", "labels"):
            quoted = re.findall(r"""(["'])(.*?)\1""", attributes.get("categories", ""))
            control.options = [_Option(category) for _, category in quoted]
        elif kind in ("textarea", "select"):
            self._open, control.text = control, ""
        if kind not in _NOT_ANSWERS:
            self.controls.append(control)

    def handle_endtag(self, tag: str) -> None:
        if self._open and self._open.kind == "textarea":
            if tag == "textarea":
                # HTML drops one line break after the opening tag.
                self._open.text, self._open = self._open.text.removeprefix("\n"), None
            else:
                self._open.text += f"</{tag}>"
        elif tag == "select":
            self._open = self._option = None
        elif tag == "option":
            self._option = None
        elif tag == "crowd-radio-group":
            self._radio_group = None

    def handle_data(self, data: str) -> None:
        if self._option:
            self._option.text += data
        elif self._open:
            self._open.text += data


def fill_in(markup: str, random: Random, skip: frozenset[str] = frozenset()) -> list[tuple[str, str]]:
    """What the page's form sends. Hidden and prefilled values go back as they came."""
    form = _Form(markup)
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


def _answer(control: _Control, random: Random) -> None:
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


def _choose(options: list[_Option], random: Random, several: bool) -> None:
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


def _values(control: _Control) -> list[str]:
    if control.options or control.kind in ("select", "label", "labels"):
        return [option.sent for option in control.options if option.chosen]
    return [control.text]


def _as_json(control: _Control) -> object:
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
