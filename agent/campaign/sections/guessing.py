"""The keys that name a model's guesses, which `[quality]` and `[estimate]` share."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from agent.campaign.fields import Section


def _as_text(value: object) -> object:
    return str(value) if type(value) in (int, float) else value


Choice = Annotated[str, BeforeValidator(_as_text), Field(min_length=1)]
"""One of a question's choices. A number may be written without quotes."""


class Guessing(Section):
    classes: tuple[str, ...] | None = Field(default=None, min_length=2, max_length=100)
    guess: str | None = Field(default=None, min_length=1)
    guess_confidence: str | None = Field(default=None, min_length=1)
    guess_map: dict[str, Choice] | None = None
    tidy_guesses: bool = True

    def class_named(self, name: str) -> str | None:
        """The class that `name` spells, in any case. Without a list of classes, any name will do."""
        wanted = name.strip().casefold()
        return next((each for each in self.classes or (name,) if each.strip().casefold() == wanted), None)

    @field_validator("classes")
    @classmethod
    def _distinct(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names and len({name.strip().casefold() for name in names} - {""}) < len(names):
            raise ValueError("each needs a name of its own, whatever its case. Remove the repeat")
        return names

    @model_validator(mode="after")
    def _about_a_guess(self) -> Self:
        if self.guess_confidence and self.guess in (None, self.guess_confidence):
            raise ValueError(
                "guess_confidence goes with guess. Set guess to the column of the model's labels"
            )
        if self.guess_map and not self.guess:
            raise ValueError("guess_map goes with guess. Set guess to the column of the model's labels")
        for guess, choice in (self.guess_map or {}).items():
            if self.class_named(choice) is None:
                raise ValueError(
                    f"guess_map turns {guess!r} into {choice!r}, which is not a choice. "
                    f"Write one of {', '.join(self.classes or ())}"
                )
        return self
