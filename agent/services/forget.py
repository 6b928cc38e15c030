"""Erases one person's answers, drafts and uploads, as a withdrawal of consent may require."""

from agent.campaign.settings import Settings
from agent.errors import BadInput, FinishThemError
from agent.loop.manual_review import has_wrong_code
from agent.state import lifecycle
from agent.task_pages.survey import CODE_FIELD
from agent.units import pluralise
from storage.database import Database
from storage.errors import StorageError
from storage.queries import bars, erasure, pay


def forget(database: Database, campaign_id: int, worker: str) -> str:
    """Returns what to tell the requester. Repeating it erases whatever has come since."""
    with database.transaction(campaign_id) as uow:
        settings, campaigns = Settings.model_validate(uow.plan().settings), erasure.campaigns_of(uow, worker)
        if settings.name not in campaigns:
            raise BadInput(
                f"Nobody with the id {worker[:80]!r} has taken part in {settings.name}. "
                f"`finishthem export {settings.name} --by worker` lists the ids. Nothing was changed."
            )

        def right_code(fields: erasure.Fields) -> erasure.Fields:
            is_right = settings.survey and not has_wrong_code(settings, fields)
            return {CODE_FIELD: [settings.completion_code]} if is_right else {}

        erased = erasure.erase(uow, worker, pay.last_observation_id(uow), right_code)
        if not settings.survey:
            bars.add(uow, worker, "answers erased", uow.campaign.as_of)
        if erased.submissions:
            lifecycle.apply(uow.campaign, lifecycle.Event.WORK_REJECTED)
        goes_on = lifecycle.phase_of(uow.campaign) in (lifecycle.Phase.RUNNING, lifecycle.Phase.PAUSED)
    _clear_from_the_disk(database)
    lines = [
        f"Erased from {database.label}: {pluralise(erased.answers, 'answer')}, "
        f"{pluralise(erased.drafts, 'draft')} and {pluralise(erased.uploads, 'upload')} by {worker}.",
        "Kept, as the record of money: the id, the times, the consent, which items were given, and the pay. "
        "Anything still owed is paid.",
    ]
    if goes_on and erased.answers:
        lines.append(f"{settings.name} asks other people for those answers, within its cap.")
    lines.append(f"Out of reach, so erase them yourself: {_copies_elsewhere(settings)}.")
    if others := [name for name in campaigns if name != settings.name]:
        lines.append(f"The same id took part in {', '.join(others)}. Repeat the command for each of those.")
    return "\n".join(lines)


def _clear_from_the_disk(database: Database) -> None:
    try:
        problem = None if database.clear_deleted(erasure.TABLES) else "Another program is reading it."
    except StorageError as error:
        problem = f"{error}."
    if problem:
        raise FinishThemError(
            f"The answers are gone from the tables, but traces may remain in the database's files. {problem} "
            "Close other programs that use it, leave as much disk free as it takes, and repeat the command."
        )


def _copies_elsewhere(settings: Settings) -> str:
    copies = [
        "backups of the database (on Postgres, its write-ahead log too)",
        "past exports, reports and uploads",
    ]
    if settings.survey:
        copies.append("the answers in your survey tool")
    elif not settings.marketplace.SERVES_PAGES:
        copies.append("the marketplace's own copy of the answers")
    return "; ".join(copies)
