"""Wires campaigns to the database, their marketplaces and the daemon."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import structlog

from agent.campaign.load import Campaign
from agent.campaign.settings import Settings
from agent.daemon.risk_alerts import RiskMonitor
from agent.daemon.scheduler import Daemon, OwnedCampaign
from agent.daemon.staying_awake import StayAwake
from agent.dry_run.printer import DryRunPrinter
from agent.dry_run.registry import connect_emulator
from agent.errors import BadInput, FinishThemError
from agent.loop.loop import Loop, TickResult
from agent.marketplaces.connection import Connection, connect_remote
from agent.services import submit
from agent.services.edit import find_started, notice_edit
from agent.services.going_live import require_passing
from agent.state.storing import require_files
from policies.goals import Progress
from storage.database import Database
from storage.errors import AlreadyOwned

log = structlog.get_logger()

_JOB_SECONDS = 1.0
_RETRY_SECONDS = 30.0


@dataclass(frozen=True)
class Options:
    live: bool = False
    seed: int = 0
    speed: float = math.inf
    """Of the built-in sandbox."""
    print_action: Callable[[str], None] | None = None
    """Makes it a dry run: every campaign goes to the built-in sandbox, and each action is said."""
    check: bool = True
    """Whether a new live campaign must first pass `finishthem check`."""


class Runner:
    """One process's work: the campaigns that it owns, from their checks to their end."""

    def __init__(self, database: Database, options: Options) -> None:
        self._database, self._options = database, options
        self.daemon = Daemon(database)
        self._locks: dict[str, ExitStack] = {}
        self._files: dict[int, tuple[Path, float]] = {}
        self._passed_over: dict[int, float] = {}
        self.campaign_ids: list[int] = []
        self._awake = StayAwake()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for lock in self._locks.values():
            lock.close()

    @property
    def failure(self) -> FinishThemError | None:
        failure = next(iter(self.daemon.failures.values()), None)
        if failure is None or isinstance(failure, FinishThemError):
            return failure
        return FinishThemError(
            f"A campaign stopped on an unexpected {type(failure).__name__}, "
            "and its work may still be on offer. "
            "Run again to go on, or use `finishthem stop` with its name."
        )

    def start(
        self, campaigns: Sequence[Campaign], progress: Progress | None = None, *, shared: bool = False
    ) -> list[OwnedCampaign]:
        """Nothing is stored or posted until every campaign has passed its checks.

        With `shared`, one that another process is running is left to it.
        """
        _require_runnable(campaigns)
        checked = []
        for campaign in campaigns:
            try:
                self._own(campaign.settings.name)
            except AlreadyOwned as error:
                if not shared:
                    raise
                log.warning("passed_over", campaign=campaign.settings.name, problem=str(error))
            else:
                checked.append(self._check(campaign, progress))
        runs = []
        for each in checked:
            campaign_id = each.store(self._database, seed=self._options.seed)
            runs.append(self._open(campaign_id, each.campaign.settings, each.connection))
            self._files[campaign_id] = each.campaign.path, _modified(each.campaign.path)
        return runs

    def apply(
        self, campaigns: Sequence[Campaign], progress: Progress | None = None
    ) -> list[submit.ValidatedCampaign]:
        """Stores new campaigns and edits, for whichever daemon runs them."""
        _require_runnable(campaigns)
        checked = [self._check(each, progress) for each in campaigns]
        for each in checked:
            if each.started is None:
                # It may replace a stored one that has posted nothing, so no daemon may be about to.
                self._own(each.campaign.settings.name)
                if find_started(self._database, each.campaign):
                    raise FinishThemError(
                        f"{each.campaign.settings.name} began meanwhile. Apply the file again."
                    )
            self.campaign_ids.append(each.store(self._database, seed=self._options.seed))
        return checked

    def _check(self, campaign: Campaign, progress: Progress | None) -> submit.ValidatedCampaign:
        connection, options = self._connect(campaign.settings), self._options
        checked = submit.check(self._database, campaign, connection, progress)
        # A campaign that has begun must go on paying, whatever a check would say.
        is_new = checked.started is None and options.live and options.check
        if is_new and connection and connection.tries_listings and checked.plan:
            require_passing(campaign, checked.plan)
        return checked

    def resume(self, campaign_id: int) -> OwnedCampaign:
        """Raises `AlreadyOwned` if another process is running it."""
        require_files(self._database, campaign_id)
        with self._database.queries(campaign_id) as queries:
            settings = Settings.model_validate(queries.plan().settings)
        self._own(settings.name)
        try:
            return self._open(campaign_id, settings, self._connect(settings))
        except BaseException:
            self._locks[settings.name].close()
            raise

    def resume_all(self) -> None:
        """Each unfinished campaign that can be. One that cannot is a failure, and holds up no other."""
        with self._database.repository() as repository:
            unfinished = repository.unfinished()
        for campaign in unfinished:
            try:
                self.resume(campaign.id)
            except (AlreadyOwned, FinishThemError) as error:
                log.warning("passed_over", campaign=campaign.name, problem=str(error))
                self.daemon.failures[campaign.id] = (
                    error if isinstance(error, FinishThemError) else FinishThemError(error)
                )

    @property
    def is_rehearsing(self) -> bool:
        """Whether it has campaigns, and all are on the built-in sandbox."""
        runs = self.daemon.runs.values()
        return bool(runs) and all(run.loop.snapshot.settings.marketplace.is_built_in for run in runs)

    def serve(self, *, forever: bool = False, progress: Progress | None = None) -> None:
        if forever:
            self.daemon.every(_JOB_SECONDS, self._adopt)
        if self._files and not self._options.print_action:
            self.daemon.every(_JOB_SECONDS, self._notice_edits)
        self.daemon.serve(forever=forever, progress=progress)

    def _adopt(self) -> None:
        """Takes up campaigns that nobody is running: a few at a time, so that other daemons get a share."""
        with self._database.repository() as repository:
            others = [campaign for campaign in repository.unfinished() if campaign.id not in self.daemon.runs]
        room = 1 + len(others) // 4
        for campaign in others:
            if self.daemon.failures.pop(campaign.id, None):
                self._passed_over[campaign.id] = time.monotonic()
            if (
                room
                and not self.daemon.interrupted
                and time.monotonic() - self._passed_over.get(campaign.id, -math.inf) >= _RETRY_SECONDS
            ):
                try:
                    self.resume(campaign.id)
                except AlreadyOwned:
                    continue
                except FinishThemError as error:
                    self._passed_over[campaign.id] = time.monotonic()
                    log.warning("passed_over", campaign=campaign.name, problem=str(error))
                else:
                    log.info("adopted", campaign=campaign.name)
                    room -= 1

    def _notice_edits(self) -> None:
        for campaign_id, (path, modified) in self._files.items():
            if campaign_id in self.daemon.runs and (now := _modified(path)) != modified:
                self._files[campaign_id] = path, now
                notice_edit(self._database, campaign_id, path)

    def _own(self, name: str) -> None:
        lock = ExitStack()
        lock.enter_context(self._database.own(name))
        self._locks[name] = lock

    def _connect(self, settings: Settings) -> Connection | None:
        if self._options.print_action or settings.marketplace.is_built_in:
            return None
        return connect_remote(settings, self._database, live=self._options.live)

    def _open(self, campaign_id: int, settings: Settings, connection: Connection | None) -> OwnedCampaign:
        account = connection.marketplace if connection and connection.has_funds else None
        is_remote = connection is not None
        connection = connection or connect_emulator(
            settings, self._database, campaign_id, self._options.speed
        )
        owned = self._locks[settings.name]
        owned.enter_context(connection.serving(campaign_id))
        if self._options.print_action:
            connection = replace(
                connection, marketplace=DryRunPrinter(connection, self._options.print_action, settings)
            )
        loop = Loop(campaign_id, connection.marketplace, self._database, connection.clock)
        risks = RiskMonitor(self._database, loop, account)

        def after_tick(result: TickResult) -> None:
            self._awake.note(campaign_id, busy=is_remote and not result.quiet)
            risks.after_tick(result)

        owned.callback(self._awake.note, campaign_id, busy=False)
        run = OwnedCampaign(loop, connection.clock, owned, after_tick)
        if campaign_id not in self.campaign_ids:
            self.campaign_ids.append(campaign_id)
        self.daemon.add(run)
        return run


def _require_runnable(campaigns: Sequence[Campaign]) -> None:
    names = [campaign.settings.name for campaign in campaigns]
    for campaign in campaigns:
        campaign.require_items()
        if names.count(campaign.settings.name) > 1:
            raise BadInput(
                f"{campaign.path}: name: another of these files has the same one. Give each its own."
            )


def _modified(path: Path) -> float:
    try:
        return path.stat().st_mtime
    except OSError:
        return 0.0
