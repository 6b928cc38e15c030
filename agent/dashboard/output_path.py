"""Checks where a report or a plot is to be saved, before the work of making it."""

from pathlib import Path

from agent.errors import BadInput

_MARK = b'data-generator="finishthem"'


def check_output(path: Path, option: str, endings: tuple[str, ...]) -> None:
    """A task's template is an HTML file too, so only an earlier drawing may be replaced."""
    if path.suffix.lower() not in endings:
        raise BadInput(f"{option}: {path} must end in {' or '.join(endings)}. Try {path.stem}{endings[0]}.")
    try:
        if not path.parent.is_dir():
            raise BadInput(f"{option}: there is no folder {path.parent}. Make it, or name another file.")
        if not path.exists():
            return
        with path.open("rb") as file:
            start = file.read(400)
    except OSError as error:
        raise BadInput(f"{option}: {path} cannot be written ({error.strerror}). Name another file.") from None
    if start and _MARK not in start:
        raise BadInput(f"{option}: {path} exists, and is not a report or a plot. Name another file.")
