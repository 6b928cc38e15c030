"""Going live: the lines that the campaign file needs, and the checks before a start."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import tomlkit

from agent.campaign.load import Campaign, load_campaign
from agent.errors import BadInput
from agent.files.text import read_text
from agent.marketplaces.connection import Finding, connector_of
from agent.marketplaces.interface import Listing
from agent.marketplaces.listing import listing_of, time_allowed
from agent.marketplaces.registry import rules_of
from agent.services.create import StoredPlan


def write_marketplace_keys(path: Path, keys: Mapping[str, object]) -> None:
    """Sets these keys of `[marketplace]`, and removes those that are None. The rest stays as it was typed."""
    document = tomlkit.parse(read_text(path))
    section = document.setdefault("marketplace", tomlkit.table())
    for key, value in keys.items():
        if value is None:
            section.pop(key, None)
        elif section.get(key) != value:
            section[key] = value
            # A comment that explained the old value would mislead.
            section.item(key).trivia.comment = section.item(key).trivia.comment_ws = ""
    trial = path.with_name(f".{path.name}.new")
    try:
        trial.write_text(tomlkit.dumps(document), encoding="utf-8", newline="")
        load_campaign(trial)
        trial.replace(path)
    except BadInput as error:
        raise BadInput(f"{str(error).replace(str(trial), str(path))} Nothing was written.") from None
    except OSError as error:
        raise BadInput(f"{path} cannot be written: {error.strerror}.") from None
    finally:
        trial.unlink(missing_ok=True)


def listings_of(campaign: Campaign, plan: StoredPlan) -> list[Listing]:
    """Each listing that the plan may put on the market."""
    settings = campaign.settings
    rules, currency = rules_of(settings), settings.marketplace.currency
    listings = (
        listing_of(work, offer, time_allowed(work, offer.bundle, rules, plan.horizon), currency)
        for work, policy in zip(settings.work, plan.policies, strict=True)
        for offer in policy.menu
    )
    return list(dict.fromkeys(listings))


def findings_on(campaign: Campaign, plan: StoredPlan | None) -> Iterator[Finding]:
    listings = listings_of(campaign, plan) if plan else ()
    return connector_of(campaign.settings).check(campaign.settings, campaign.batches[0].count, listings)


def describe(findings: Iterable[Finding]) -> str:
    return "\n".join(f"{'ok    ' if each.ok else 'FAILED'}  {each.topic}: {each.detail}" for each in findings)


def require_passing(campaign: Campaign, plan: StoredPlan) -> None:
    if failed := [each for each in findings_on(campaign, plan) if not each.ok]:
        raise BadInput(
            f"{campaign.settings.name} failed its check, so nothing was published or stored.\n"
            f"{describe(failed)}\nMend that and run it again. If it is harmless, add --no-check."
        )
