"""Sees a pause or a stop through: waits for the daemon, or runs the loop here if there is none."""

import time
from collections.abc import Callable

from agent.daemon.runner import Options, Runner
from agent.errors import BadInput, FinishThemError
from agent.loop.loop import TickResult
from agent.services.pause_resume_stop import has_taken_effect, request_state
from storage.database import Database
from storage.errors import AlreadyOwned

_CHECK_SECONDS = 0.2


def carry_out(
    database: Database, campaign_id: int, command: str, *, live: bool, say: Callable[[str], None]
) -> None:
    """Returns once it has taken effect. With no daemon running the campaign, this process runs the loop."""
    settings = request_state(database, campaign_id, command)
    if command == "resume":
        say(f"{settings.name} goes on as soon as a daemon has it. If none is up, use `finishthem run`.")
        return

    def done() -> bool:
        with database.queries(campaign_id) as queries:
            return has_taken_effect(queries, command)

    if command == "stop" and not done():
        say(
            "Waiting for any work that has been accepted, and paying for it. "
            "Ctrl-C leaves that to the daemon."
        )
    while not done():
        try:
            with database.own(settings.name):
                if settings.marketplace.spends_real_money and not live:
                    raise BadInput(
                        f"No daemon is running {settings.name}, so its work is still on the market. "
                        "Withdrawing it "
                        "also pays what is owed, with real money: repeat the command with --live."
                    )
            _run_until(database, campaign_id, live, lambda result: done())
        except AlreadyOwned:
            time.sleep(_CHECK_SECONDS)


def _run_until(database: Database, campaign_id: int, live: bool, until: Callable[[TickResult], bool]) -> None:
    with Runner(database, Options(live=live)) as runner:
        runner.resume(campaign_id).until = until
        runner.serve()
    if runner.failure or runner.daemon.interrupted:
        raise runner.failure or FinishThemError(
            "Interrupted. Repeat the command, or `finishthem run`, to finish."
        )
