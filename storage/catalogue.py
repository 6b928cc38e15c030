"""Queries across campaigns."""

from collections.abc import Iterable, Sequence
from itertools import islice

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from storage.records import Records
from storage.tables import Batch, Campaign, Decision, Item, State

_ROWS_A_STATEMENT = 5000
_CAMPAIGN_TERMS = (
    "name",
    "key",
    "settings",
    "plan",
    "seed",
    "started_at",
    "pricing_ends_at",
    "deadline_at",
    "cap_cents",
)
_BATCH_TERMS = (
    "position",
    "columns",
    "template",
    "digest",
    "policy",
    "steady_index",
    "market_key",
    "items",
    "answers_wanted",
)


class Catalogue:
    def __init__(self, session: Session) -> None:
        self._session = session

    def campaigns(self) -> list[Campaign]:
        return list(self._session.scalars(select(Campaign).order_by(Campaign.id)))

    def states(self, ids: Sequence[int]) -> dict[int, str]:
        query = select(Campaign.id, Campaign.state).where(Campaign.id.in_(ids))
        return {row.id: row.state for row in self._session.execute(query)}

    def named(self, name: str) -> Campaign | None:
        return self._session.scalar(select(Campaign).where(Campaign.name == name))

    def add(self, campaign: Campaign, batches: Sequence[tuple[Batch, Iterable[Sequence[str]]]]) -> int:
        """Stores a campaign with each batch's rows, and returns its id."""
        self._session.add(campaign)
        self._session.flush()
        for batch, rows in batches:
            batch.campaign_id = campaign.id
            self._session.add(batch)
            self._session.flush()
            needed = batch.answers_wanted // batch.items
            items = (
                {"batch_id": batch.id, "number": number, "cells": cells, "needed": needed}
                for number, cells in enumerate(rows, 1)
            )
            while chunk := list(islice(items, _ROWS_A_STATEMENT)):
                self._session.execute(insert(Item), chunk)
        return campaign.id

    def add_as_begun(self, records: Records) -> int:
        """Copies a campaign from another database, as it stood before its first tick."""
        campaign = Campaign(
            state=State.RUNNING, **{name: getattr(records.campaign, name) for name in _CAMPAIGN_TERMS}
        )
        batches = [
            (Batch(**{name: getattr(batch, name) for name in _BATCH_TERMS}), list(records.rows(batch.id)))
            for batch in records.batches
        ]
        return self.add(campaign, batches)

    def remove(self, campaign_id: int) -> None:
        self._session.execute(delete(Campaign).where(Campaign.id == campaign_id))

    def last_lesson(self, market_key: str) -> tuple[str, bytes, Decision] | None:
        """The campaign, policy and decision that last saw this market for more than one interval."""
        query = (
            select(Campaign.name, Batch.policy, Decision)
            .join(Batch, Batch.campaign_id == Campaign.id)
            .join(Decision, Decision.batch_id == Batch.id)
            .where(Batch.market_key == market_key, Decision.step > 0)
            .order_by(Decision.id.desc())
            .limit(1)
        )
        found = self._session.execute(query).first()
        return (found[0], found[1], found[2]) if found else None
