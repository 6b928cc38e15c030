"""The fields of a page, as far as its markup shows them. Scripts are not run."""

import re
from dataclasses import dataclass, field
from html.parser import HTMLParser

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


@dataclass
class Option:
    value: str | None
    chosen: bool = False
    text: str = ""

    @property
    def sent(self) -> str:
        return " ".join(self.text.split()) if self.value is None else self.value


@dataclass
class Control:
    name: str
    kind: str
    attributes: dict[str, str]
    options: list[Option] = field(default_factory=list)
    text: str = ""


class Form(HTMLParser):
    """The named controls of a page. Radio buttons or checkboxes that belong together make one control."""

    def __init__(self, markup: str) -> None:
        super().__init__()
        self.controls: list[Control] = []
        self.is_crowd_form = False
        self._groups: dict[tuple[str, str], Control] = {}
        self._open: Control | None = None
        self._option: Option | None = None
        self._radio_group: list[Option] | None = None
        self.radio_groups: list[list[Option]] = []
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
            self._option = Option(attributes.get("value"), "selected" in attributes)
            if self._open and "disabled" not in attributes:
                self._open.options.append(self._option)
        elif (tag == "input" or tag in _KINDS) and attributes.get("name") and "disabled" not in attributes:
            typed = tag in ("input", "crowd-input")
            self._add(attributes.get("type", "text").lower() if typed else _KINDS[tag], attributes)

    def _add(self, kind: str, attributes: dict[str, str]) -> None:
        control = Control(attributes["name"], kind, attributes, text=attributes.get("value", ""))
        if kind in ("radio", "checkbox"):
            group = self._groups.setdefault((kind, control.name), control)
            group.options.append(Option(attributes.get("value", "on"), "checked" in attributes))
            if kind == "radio" and self._radio_group is not None:
                self._radio_group.append(group.options[-1])
            if group is not control:
                return
        elif kind in ("label", "labels"):
            quoted = re.findall(r"""(["'])(.*?)\1""", attributes.get("categories", ""))
            control.options = [Option(category) for _, category in quoted]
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
