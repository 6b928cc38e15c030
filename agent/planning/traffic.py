"""What a campaign's pages will send through a tunnel, against the monthly limits of ngrok's free plan."""

import math
from collections.abc import Sequence
from datetime import timedelta
from statistics import fmean

from agent.campaign.load import Batch, Campaign
from agent.net.tunnel import FREE_BYTES, FREE_REQUESTS
from agent.task_pages.media import ADDRESS
from agent.task_pages.page import render_page
from policies.offers import Offer

# A participant arrives, loads the page and its icon, consents, sends the answers, and is sent back.
_REQUESTS_A_TASK = 6
# The page saves after an answer and after the move to the next item, but at most every two seconds.
_SAVES_AN_ITEM, _SECONDS_A_SAVE = 2, 2
_HEADER_BYTES = 400
_PAGES_SAMPLED = 20
_MONTH = timedelta(days=30)


def tunnel_note(
    campaign: Campaign, offers: Sequence[Offer], answers: Sequence[float], horizon: timedelta | None
) -> str | None:
    """`offers` and `answers` are each kind of work's first offer, and the answers that it expects."""
    settings = campaign.settings
    if not getattr(settings.marketplace, "tunnel", None) or any(
        batch.table is None for batch in campaign.batches
    ):
        return None
    # The daemon checks its own address at each poll.
    requests, size = min(horizon or _MONTH, _MONTH) / settings.poll, 0.0
    for batch, offer, count in zip(campaign.batches, offers, answers, strict=True):
        market = settings.market_of(batch.work)
        tasks = math.ceil(count / offer.bundle) / (1 - market.return_rate - market.abandon_rate)
        page_bytes, files, file_bytes = _a_page(campaign, batch, offer)
        saves = offer.bundle * min(_SAVES_AN_ITEM, batch.work.seconds_per_item / _SECONDS_A_SAVE)
        requests += tasks * (_REQUESTS_A_TASK + saves + files)
        size += tasks * (page_bytes + file_bytes)
    size += requests * _HEADER_BYTES
    note = (
        f"The pages will take up to about {float(f'{requests:.2g}'):,.0f} requests and "
        f"{math.ceil(size / 10**6):,} MB through the tunnel. ngrok's free plan allows {FREE_REQUESTS:,} "
        f"requests and {FREE_BYTES // 10**6:,} MB a month"
    )
    if requests <= FREE_REQUESTS and size <= FREE_BYTES:
        return f"{note}."
    return (
        f"{note}, so the link would go dead before the end. Use a paid plan or another tunnel (public_url)"
        + ", or host the media elsewhere" * (size > FREE_BYTES)
        + "."
    )


def _a_page(campaign: Campaign, batch: Batch, offer: Offer) -> tuple[float, float, float]:
    """A task's bytes of markup, number of files and bytes of files: means over a spread of tasks."""
    assert batch.table and batch.template
    rows, setting = batch.table.rows, campaign.settings.setting_of(batch.work, batch.guide)
    step = max(offer.bundle, len(rows) // _PAGES_SAMPLED)
    starts = range(0, max(1, len(rows) - offer.bundle + 1), step)
    pages = [
        render_page(batch.template, rows[at : at + offer.bundle], offer, setting=setting) for at in starts
    ]
    paths = {batch.files(name): path for name, path in list(batch.files.found.items())}
    files = [[paths[each] for each in set(ADDRESS.findall(page)) if each in paths] for page in pages]
    sizes = [sum(path.stat().st_size for path in own) for own in files]
    return fmean(len(page.encode()) for page in pages), fmean(map(len, files)), fmean(sizes)
