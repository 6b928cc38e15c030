"""Tells a campaign with simulated workers, which shows nothing of a market, from a real one."""

from agent.campaign.settings import Settings
from agent.net.addresses import is_loopback


def is_dry_run(settings: Settings) -> bool:
    config = settings.marketplace
    # A team's own server may be on this machine. A public marketplace there can only be an emulator.
    emulated = bool(config.HOSTS) and is_loopback(config.url)
    return emulated or config.endpoint in ("local", "sandbox")
