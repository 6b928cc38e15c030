"""What a simulated worker reads from a listing."""

import re

from agent.sandbox.crowd.behaviour import Terms
from policies.offers import Offer

_BUNDLE = re.compile(r"Up to ([1-9][0-9,]{0,9}) items\.")
_WORK = re.compile(r"About ([0-9][0-9,]{0,9}(?:\.[0-9]+)?) (second|minute|hour)s? of work\.")
_BONUS = re.compile(r"Bonus: [$£]([0-9][0-9,]{0,12})\.([0-9]{2}), paid with the reward\.")
_SECONDS = {"second": 1, "minute": 60, "hour": 3600}


def terms_of(description: str, reward_cents: int, allowed_seconds: float) -> Terms:
    bundle, work, bonus = (_last(pattern, description) for pattern in (_BUNDLE, _WORK, _BONUS))
    offer = Offer(
        reward_cents, int("".join(bonus).replace(",", "")) if bonus else 0, int(bundle[0]) if bundle else 1
    )
    return Terms(offer, float(work[0]) * _SECONDS[work[1]] if work else None, allowed_seconds)


def _last(pattern: re.Pattern[str], text: str) -> list[str]:
    """The last match's groups, less thousands separators. The requester's own words come earlier."""
    matches = list(pattern.finditer(text))
    return [group.replace(",", "") for group in matches[-1].groups()] if matches else []
