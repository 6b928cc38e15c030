"""Posts alerts and endings to a URL. Each is marked once it has been taken, so it is sent at least once."""

import math
import time
from collections.abc import Sequence

import httpx
import structlog

from agent.errors import BadInput
from agent.net.addresses import is_loopback
from agent.units import format_money
from storage.database import Database
from storage.tables import ACTIVE

log = structlog.get_logger()

_EVENTS = {"deadline": "deadline_at_risk", "funds": "funds_low", "funds_low": "funds_low"}
_RETRY_SECONDS = 30.0


class Webhook:
    """The URL often holds a secret, so it comes from the environment and is never shown."""

    def __init__(self, url: str, database: Database) -> None:
        try:
            usable = httpx.URL(url).scheme in ("http", "https") and bool(httpx.URL(url).host)
        except httpx.InvalidURL:
            usable = False
        if not usable:
            raise BadInput("FINISHTHEM_WEBHOOK is not an http(s) URL. Mend it, or unset it.")
        self._url, self._database = url, database
        self._failed_at = -math.inf

    def announce(self, campaign_ids: Sequence[int], *, last_chance: bool = False) -> None:
        if time.monotonic() - self._failed_at < _RETRY_SECONDS and not last_chance:
            return
        with self._database.repository() as repository:
            with_news = repository.with_news(campaign_ids)
        try:
            for campaign_id in with_news:
                self._announce(campaign_id)
        except httpx.HTTPError as error:
            self._failed_at = time.monotonic()
            status = error.response.status_code if isinstance(error, httpx.HTTPStatusError) else None
            log.warning("webhook_failed", problem=type(error).__name__, status=status)

    def _announce(self, campaign_id: int) -> None:
        with self._database.queries(campaign_id) as queries:
            campaign, alerts = queries.campaign, list(queries.alerts.values())
            done, items = (
                sum(each.items_done for each in queries.batches),
                sum(each.items for each in queries.batches),
            )
            currency = queries.plan().summary["currency"]
        facts = {
            "campaign": campaign.name,
            "state": campaign.state,
            "items_done": done,
            "spent_cents": campaign.spent_cents,
        }
        for alert in alerts:
            if not alert.announced:
                self._post(
                    f"{campaign.key}-a{alert.id}",
                    _EVENTS.get(alert.topic, "needs_attention"),
                    alert.message,
                    facts,
                )
                with self._database.transaction(campaign_id) as uow:
                    uow.reload(alert).announced = True
        if campaign.state not in ACTIVE and not campaign.announced:
            message = (
                f"It has ended as {campaign.state}, with {done:,} of {items:,} items done for "
                f"{format_money(campaign.spent_cents, currency)}."
            )
            self._post(f"{campaign.key}-end{campaign.revision}", "finished", message, facts)
            with self._database.transaction(campaign_id) as uow:
                uow.campaign.announced = uow.campaign.state not in ACTIVE

    def _post(self, key: str, event: str, message: str, facts: dict[str, object]) -> None:
        # Chat services show `text`.
        body = {
            "id": key,
            "event": event,
            **facts,
            "message": message,
            "text": f"{facts['campaign']}: {message}",
        }
        httpx.post(self._url, json=body, timeout=10, trust_env=not is_loopback(self._url)).raise_for_status()
