"""A campaign that cannot be planned is refused once, with every change that it needs."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from agent.campaign.defaults import ROOM_TO_RISE, hourly_for
from agent.campaign.load import Campaign
from agent.campaign.sections.work import Work
from agent.campaign.settings import Settings
from agent.campaign.validation_errors import checked
from agent.errors import BadInput
from agent.units import format_amount

Changes = Mapping[str, object]
"""New values, by their keys as `Settings.key_of` writes them."""

_MAX_TRIES = 12


class Refusal(BadInput):
    def __init__(self, campaign: Campaign, key: str, message: str, changes: Changes) -> None:
        super().__init__(str(campaign.validation_error(key, message)))
        self.changes = changes


def new_pay(
    settings: Settings, work: Work, bundle: int, *, least: int | None = None, top: int = 0
) -> Changes:
    """Rewards from `least` or up to `top`, in the form that the file gives its pay."""
    rewards = settings.levers_of(work).reward
    key = settings.key_of(work, "pricing.reward")
    low = least or min(rewards)
    high = max(top, max(rewards), math.ceil(low * ROOM_TO_RISE) if least and len(rewards) > 1 else low)
    if key == "pricing.hourly":
        lowest, high = (hourly_for(work, bundle, cents) for cents in (low, high))
        low = lowest if least else min(settings.pricing.hourly or ())
    span: dict[str, str] = {"min": format_amount(low), "max": format_amount(high)}
    if (step := math.ceil((high - low) / 1000)) > 1:
        span |= {"max": format_amount(high + (low - high) % step), "step": format_amount(step)}
    return {key: span if high > low else span["min"]}


def with_every_change(campaign: Campaign, first: Refusal, plan: Callable[[Campaign], object]) -> BadInput:
    """Makes each refusal's changes in turn, until the campaign plans."""
    refusal, problems, changes = first, [str(first)], dict(first.changes)
    lead = "Start with these changes"
    for _ in range(_MAX_TRIES):
        try:
            # The cap is checked last.
            if set(refusal.changes) != {"limits.max_spend"}:
                plan(with_changes(campaign, changes))
        except BadInput as error:
            problems.append(f"Then: {str(error).removeprefix(f'{campaign.path}: ')}")
            if not isinstance(error, Refusal) or not error.changes:
                break
            refusal, changes = error, {**changes, **error.changes}
        else:
            lead = "These changes are enough" if len(changes) > 1 else "This change is enough"
            break
    return BadInput(
        "\n".join([*problems, "", f"{lead}. Replace a key's line if it has one.", *_lines(changes)])
    )


def with_changes(campaign: Campaign, changes: Changes) -> Campaign:
    """The campaign as it would be if its file had these values. None removes a key."""
    data = (campaign.written or campaign.settings).model_dump(mode="json", exclude_unset=True)
    for key, value in changes.items():
        steps = re.findall(r"work\[[^]]+\]|\w+", key)
        section: Any = data
        for step in steps[:-1]:
            if step.startswith("work"):
                section = next(work for work in data["work"] if step in ("work", f"work[{work.get('name')}]"))
            else:
                section = section.setdefault(step, {})
        section[steps[-1]] = value
    data["marketplace"] = campaign.settings.marketplace
    return campaign.with_settings(checked(Settings, data, campaign.path))


def _lines(changes: Changes) -> list[str]:
    sections = defaultdict(list)
    for key, value in changes.items():
        section, _, name = key.rpartition(".")
        sections[section].append(f"  {name} = {_toml(value)}")
    headings = {name: re.sub(r"\[work\[(.+)\](.*)\]", r'[work\2] of "\1"', f"[{name}]") for name in sections}
    return [line for name, lines in sections.items() for line in (f"Under {headings[name]}:", *lines)]


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)
