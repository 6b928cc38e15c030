import html
import re
from contextlib import contextmanager

from agent.dashboard.cache import Caches
from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.dashboard import Dashboard

ONE_PRICE = {"market": {"arrivals": 10**7}, "pricing": {"reward": "0.10"}}
NO_DEADLINE = {"deadline": None, "confidence": None}
SLOW_POLL = {"marketplace": {"poll": "1h"}}


@contextmanager
def history_of(world):
    with world.database.queries(world.id) as queries:
        yield CampaignHistory(queries, Caches())


def words(page, section=None):
    """What a reader sees of a page, or of one of its panels."""
    status, markup = page if isinstance(page, tuple) else (200, page)
    assert status == 200, markup
    assert not re.search(r"\b(nan|inf|None%)\b", markup)
    part = rf'<section class="card" id="{section}">(.*?)</section>' if section else r"<main>(.*)</main>"
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", re.search(part, markup, re.S)[1])).split())


def shown(address, section=None):
    return words(Dashboard(address, seconds=600).campaign("job"), section)
