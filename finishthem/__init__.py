"""Plan, run and read crowd-work campaigns from Python. `docs/library.md` has an example."""

from typing import TYPE_CHECKING, Any

from finishthem.shadowing import shadowing_problem

if TYPE_CHECKING:
    from finishthem.api import (
        BadInput,
        FinishThemError,
        Plan,
        Results,
        Status,
        answers,
        plan,
        results,
        run,
        status,
    )

__all__ = [
    "BadInput",
    "FinishThemError",
    "Plan",
    "Results",
    "Status",
    "answers",
    "plan",
    "results",
    "run",
    "status",
]


def __getattr__(name: str) -> Any:
    """Names load on first use, so that the command line starts quickly."""
    if name not in __all__:
        raise AttributeError(f"module 'finishthem' has no attribute {name!r}")
    if problem := shadowing_problem():
        raise ImportError(problem)
    from finishthem import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return __all__
