"""The code is in packages with common names, which a user's own files can hide."""

from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("agent", "policies", "storage")


def shadowing_problem() -> str | None:
    home = Path(__file__).resolve().parents[1]
    for name in _PACKAGES:
        spec = find_spec(name)
        if spec is None or spec.origin is None:
            continue
        found = Path(spec.origin).resolve()
        found = found.parent if found.name == "__init__.py" else found
        if found != home / name:
            return (
                f"{found} hides finishthem's own `{name}` package, since Python finds it first. Rename it or "
                "work from another folder, and then restart Python."
            )
    return None
