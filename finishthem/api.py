"""The commands that a notebook needs, as functions."""

import logging
import os
import re
import shlex
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from numbers import Integral
from pathlib import Path
from typing import Any, cast, get_args

from agent.campaign.load import load_campaign
from agent.cli.common import DEFAULT_DB, history, progress_bar, stored_campaign
from agent.daemon.runner import Options, Runner
from agent.errors import BadInput, FinishThemError
from agent.logs import configure_logs
from agent.planning.planner import make_plan
from agent.quality.findings import Findings, findings_of
from agent.reports.findings import describe_findings, figure_rows
from agent.reports.methods import methods_paragraph
from agent.reports.plan import describe_plan
from agent.reports.results import RowKind, notes_on_results, results_sheet
from agent.reports.status import describe_status, read_status
from agent.state.find_campaign import refuse_a_second_database
from agent.state.snapshot import CampaignSnapshot
from storage.database import Database
from storage.errors import BadDatabase, StorageError
from storage.plan_summary import PlanSummary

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

PathLike = str | os.PathLike[str]

_OPTION = re.compile(
    r"(?P<command>`[^`]*`)|Add --db (?P<path>'.*'|\S+) to|(?<!\S)--(?P<option>live|db|field|by|compare)\b"
)


@dataclass(frozen=True)
class Plan:
    """Money is in cents or pence, with fees. Ranges are the 5th, 50th and 95th percentiles."""

    name: str
    items: int
    currency: str
    expected_cost_cents: float
    cost_cents_range: list[float]
    finish_hours_range: list[float | None]
    on_time_probability: float | None
    notes: list[str]
    details: Mapping[str, Any] = field(repr=False)
    """All that `plan --json` prints."""

    def __str__(self) -> str:
        return describe_plan(cast(PlanSummary, self.details))


@dataclass(frozen=True)
class Status:
    name: str
    state: str
    items: int
    items_done: int
    currency: str
    spent_cents: int
    owed_cents: int
    on_time: bool | None
    on_time_probability: float | None
    simulated: bool
    attention: list[str]
    details: Mapping[str, Any] = field(repr=False)
    """All that `status --json` prints."""

    def __str__(self) -> str:
        return describe_status(self.details)


@dataclass(frozen=True)
class Results:
    """`figures` has a row for each share, mean or win rate, overall and by group, for `pandas.DataFrame`."""

    name: str
    simulated: bool
    figures: list[dict[str, Any]]
    methods: str
    notes: list[str]
    details: Mapping[str, Any] = field(repr=False)
    """All that `results --json` prints."""
    _findings: Findings = field(repr=False)

    def __str__(self) -> str:
        return describe_findings(self._findings)


def plan(file: PathLike, *, db: PathLike | None = None) -> Plan:
    """The cost and the odds. Nothing is spent or stored."""
    campaign = load_campaign(Path(file))
    with _errors_for_python(), history(_address(db)) as database:
        return Plan(
            **_fields_of(
                Plan, make_plan(campaign, datetime.now(UTC), history=database, choices=True).summary()
            )
        )


def run(file: PathLike, *, db: PathLike | None = None, live: bool = False, seed: int = 0) -> Status:
    """Starts or resumes the campaign, and returns once it is settled. `live` allows real money."""
    if not isinstance(live, bool):
        raise BadInput(f"live={live!r} will not do. Give True to spend real money, or False.")
    if isinstance(seed, bool) or not isinstance(seed, Integral) or not 0 <= seed <= 2**31:
        raise BadInput(f"seed={seed!r} will not do. Give a whole number from 0 to {2**31}.")
    configure_logs(logging.WARNING, readable=True)
    campaign, address = load_campaign(Path(file)), _address(db)
    if address == DEFAULT_DB:
        with _errors_for_python():
            refuse_a_second_database(address, [campaign])
    with (
        _errors_for_python(),
        closing(Database(address)) as database,
        Runner(database, Options(live, int(seed))) as runner,
    ):
        with progress_bar("Planning") as progress:
            runner.start([campaign], progress)
        runner.serve()
    if runner.failure:
        raise runner.failure
    return status(campaign.settings.name, db=address)


def status(name: str, *, db: PathLike | None = None) -> Status:
    """Progress, spending and the odds. It is safe while the campaign runs."""
    with _errors_for_python(), stored_campaign(_address(db), name) as (database, campaign_id):
        return Status(**_fields_of(Status, read_status(database, campaign_id)))


def answers(
    name: str, *, by: RowKind = "answer", field: str | None = None, db: PathLike | None = None
) -> list[dict[str, Any]]:
    """The rows of `export`, for `pandas.DataFrame`. What `export` says beside them comes as warnings."""
    if by not in get_args(RowKind):
        raise BadInput(f"by={by!r} will not do. Give one of {', '.join(get_args(RowKind))}.")
    with (
        _errors_for_python(),
        stored_campaign(_address(db), name) as (database, campaign_id),
        database.queries(campaign_id) as queries,
    ):
        snapshot = CampaignSnapshot.read(queries)
        sheet = results_sheet(queries, snapshot, by, field)
        for note in notes_on_results(queries, snapshot, by):
            warnings.warn(note, stacklevel=2)
        return [dict(zip(sheet.columns, row, strict=True)) for row in sheet.rows]


def results(
    name: str,
    *,
    by: str | None = None,
    compare: Sequence[str] | None = None,
    field: str | None = None,
    db: PathLike | None = None,
) -> Results:
    """Each question's figures with 95% intervals. `by` is a column, and `compare` is two of its values."""
    with (
        _errors_for_python(),
        stored_campaign(_address(db), name) as (database, campaign_id),
        database.queries(campaign_id) as queries,
    ):
        snapshot = CampaignSnapshot.read(queries)
        found = findings_of(queries, snapshot, by=by, compare=compare, field=field)
        methods = methods_paragraph(queries, snapshot, found)
    details = asdict(found) | {"methods": methods}
    return Results(name, found.simulated, figure_rows(found), methods, found.notes, details, found)


def _address(db: PathLike | None) -> str:
    return os.fspath(db or os.environ.get("FINISHTHEM_DB") or DEFAULT_DB)


def _fields_of(kind: type[Plan | Status], details: Mapping[str, Any]) -> dict[str, Any]:
    return {each.name: details.get(each.name) for each in fields(kind)} | {"details": details}


@contextmanager
def _errors_for_python() -> Iterator[None]:
    """They are of the two public kinds, and name arguments where the commands' name options."""
    try:
        yield
    except (StorageError, FinishThemError) as error:
        kind = BadInput if isinstance(error, BadDatabase | BadInput) else FinishThemError
        raise kind(_OPTION.sub(_as_argument, str(error))) from None


def _as_argument(found: re.Match[str]) -> str:
    if found["command"]:
        return found[0]
    if found["path"]:
        return f"Add db={shlex.split(found['path'])[0]!r} to"
    return "live=True" if found["option"] == "live" else f"{found['option']}="
