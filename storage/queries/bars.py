"""Workers who are offered no more of a campaign's work."""

from datetime import datetime

from sqlalchemy import bindparam, select

from storage.queries.campaign import CampaignQueries
from storage.tables import Bar
from storage.unit_of_work import UnitOfWork

_UNSENT = select(Bar).where(Bar.campaign_id == bindparam("campaign"), ~Bar.sent).order_by(Bar.worker)


def add(uow: UnitOfWork, worker: str, reason: str, at: datetime) -> bool:
    """Returns whether the worker was not barred already."""
    if uow.session.get(Bar, (uow.campaign.id, worker)):
        return False
    uow.add(Bar(campaign_id=uow.campaign.id, worker=worker, reason=reason, at=at))
    return True


def unsent(queries: CampaignQueries) -> list[Bar]:
    return list(queries.session.scalars(_UNSENT, {"campaign": queries.campaign.id}))
