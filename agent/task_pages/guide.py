"""What a worker meets around the items: consent, instructions and practice."""

import hashlib
from dataclasses import asdict, dataclass
from typing import Any, Literal

from markdown_it import MarkdownIt

Unit = Literal["HIT", "study", "task"]

_MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])


@dataclass(frozen=True)
class Prose:
    text: str
    is_html: bool = False

    @property
    def markup(self) -> str:
        return self.text if self.is_html else str(_MARKDOWN.render(self.text))

    @property
    def version(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()[:12]


@dataclass(frozen=True)
class Practice:
    cells: list[str]
    field: str
    answer: str
    explanation: str


@dataclass(frozen=True)
class Guide:
    consent: Prose | None = None
    instructions: Prose | None = None
    practice: tuple[Practice, ...] = ()

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def read(cls, stored: dict[str, Any] | None) -> "Guide":
        if not stored:
            return cls()
        consent, instructions = (stored[key] and Prose(**stored[key]) for key in ("consent", "instructions"))
        return cls(consent, instructions, tuple(Practice(**each) for each in stored["practice"]))


@dataclass(frozen=True)
class Setting:
    """All of a page that is not its items or its price."""

    guide: Guide = Guide()
    title: str = "Task"
    unit: Unit = "HIT"
    """The marketplace's word for what a worker takes on."""
    served: bool = False
    """By our own task server, which keeps drafts, consent and uploads."""
    framed: bool = False
    """Even a lone item is shown as one of a bundle is."""
