"""A crowd that behaves as a campaign forecasts."""

from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.sandbox.crowd.behaviour import Habits


def habits_of(settings: Settings, work: Work) -> Habits:
    market = settings.market_of(work)
    return Habits(
        seconds_per_item=work.seconds_per_item,
        return_rate=market.return_rate,
        abandon_rate=market.abandon_rate,
        workers=max(500, 4 * work.answers_per_item),
        careless=settings.marketplace.rehearse_careless or 0.0,
    )
