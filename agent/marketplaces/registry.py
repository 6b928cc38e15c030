"""Finds a campaign's marketplace by its settings. Nothing else in the agent names one.

Each is a package here, named for its `kind`, with a `rules` module that has `rules_of(settings)` and a
`connect` module that is a `Connector`. They are loaded when needed, since each brings its own client.
"""

from importlib import import_module
from types import ModuleType

from agent.campaign.settings import Settings
from agent.marketplaces.interface import Rules


def module_of(settings: Settings, name: str) -> ModuleType:
    return import_module(f"agent.marketplaces.{settings.marketplace.kind}.{name}")


def rules_of(settings: Settings) -> Rules:
    rules: Rules = module_of(settings, "rules").rules_of(settings)
    return rules
