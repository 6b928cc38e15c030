"""Puts pages together. Each is one file, with its styles and its script inside."""

import base64
import hashlib
from collections.abc import Iterator
from datetime import datetime
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from agent.dashboard.cache import TimeBudget
from agent.dashboard.campaign_history import CampaignHistory
from agent.dashboard.explanation import why_panel
from agent.dashboard.findings import results_card
from agent.dashboard.heat_map import policy_panel
from agent.dashboard.overview import Overview, overview_of, result_figures
from agent.dashboard.panels import Panel, odds_panel, price_panel, progress_panel, spend_panel
from agent.dashboard.wages import wages_panel

_TEMPLATES = Environment(
    loader=PackageLoader("agent.dashboard"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


@cache
def content_policy() -> str:
    """Lets a page run its own script and styles and no others, and reach only its own server."""

    def digest(name: str) -> str:
        text = _TEMPLATES.get_template(name).render()
        return f"'sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}'"

    return (
        f"default-src 'none'; style-src {digest('page.css')} {digest('charts.css')}; "
        f"script-src {digest('page.js')}; connect-src 'self'; img-src data:; "
        "base-uri 'none'; form-action 'none'"
    )


def render(template: str, *, live: bool = False, **values: object) -> str:
    """A `live` page keeps itself up to date."""
    return _TEMPLATES.get_template(template).render(live=live, content_policy=content_policy(), **values)


def campaign_page(
    history: CampaignHistory,
    time_budget: TimeBudget,
    now: datetime,
    db_option: str,
    *,
    live: bool,
    by: str | None = None,
) -> str:
    overview = overview_of(history, time_budget, now, db_option)
    panels = list(_panels(history, overview, time_budget))
    return render(
        "campaign.html",
        live=live,
        campaign=overview,
        results=result_figures(history),
        findings=results_card(history, by),
        panels=panels,
    )


def _panels(history: CampaignHistory, overview: Overview, time_budget: TimeBudget) -> Iterator[Panel]:
    numbers = range(len(history.batches))
    yield progress_panel(history)
    yield spend_panel(history)
    for number in numbers:
        yield price_panel(history, number)
        yield policy_panel(history, number)
    yield from (why_panel(history, number) for number in numbers)
    if odds := odds_panel(history, overview.odds, time_budget):
        yield odds
    yield from (wages_panel(history, number) for number in numbers)
