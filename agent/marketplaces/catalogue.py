"""Finds a campaign's marketplace by its settings. Nothing else in the agent names one."""

from agent.campaign.settings import Settings
from agent.marketplaces.interface import Rules
from agent.marketplaces.mturk.rules import MTurkRules


def rules_of(settings: Settings) -> Rules:
    return MTurkRules(settings.qualifications, charged=settings.marketplace.fees != "none")
