"""Queries across campaigns."""

from collections.abc import Iterable, Sequence
from itertools import islice

from sqlalchemy import delete, insert, select
from sqlalchemy.orm import Session

from storage.tables import ACTIVE, Alert, Batch, Campaign, Decision, Item, Policy
from storage.unit_of_work import Books

_ROWS_A_STATEMENT = 5000


class Catalogue:
    def __init__(self, session: Session) -> None:
        self._session = session

    def campaigns(self) -> list[Campaign]:
        return list(self._session.scalars(select(Campaign).order_by(Campaign.id)))

    def unfinished(self) -> list[Campaign]:
        return list(
            self._session.scalars(select(Campaign).where(Campaign.state.in_(ACTIVE)).order_by(Campaign.id))
        )

    def wishes(self, ids: Sequence[int]) -> dict[int, tuple[str, int]]:
        """Each campaign's state and revision: all that another process can change."""
        query = select(Campaign.id, Campaign.state, Campaign.revision).where(Campaign.id.in_(ids))
        return {row.id: (row.state, row.revision) for row in self._session.execute(query)}

    def with_news(self, ids: Sequence[int]) -> list[int]:
        """Those of these campaigns with a standing alert, or an end, that no webhook has been told of."""
        alerted = select(Alert.campaign_id).where(Alert.cleared_at.is_(None), ~Alert.announced)
        ended = Campaign.state.not_in(ACTIVE) & ~Campaign.announced
        return list(
            self._session.scalars(
                select(Campaign.id).where(Campaign.id.in_(ids), ended | Campaign.id.in_(alerted))
            )
        )

    def named(self, name: str) -> Campaign | None:
        return self._session.scalar(select(Campaign).where(Campaign.name == name))

    def add(self, campaign: Campaign, batches: Sequence[tuple[Batch, Iterable[Sequence[str]]]]) -> Books:
        """Stores a campaign with each batch's rows. Its first plan must follow in this transaction."""
        self._session.add(campaign)
        self._session.flush()
        for batch, rows in batches:
            batch.campaign_id = campaign.id
            self._session.add(batch)
            self._session.flush()
            needed = 1 if batch.judged else batch.answers_wanted // batch.items
            items = (
                {"batch_id": batch.id, "number": number, "cells": cells, "needed": needed}
                for number, cells in enumerate(rows, 1)
            )
            while chunk := list(islice(items, _ROWS_A_STATEMENT)):
                self._session.execute(insert(Item), chunk)
        return Books(self._session, campaign.id)

    def remove(self, campaign_id: int) -> None:
        self._session.execute(delete(Campaign).where(Campaign.id == campaign_id))

    def last_lesson(self, market_key: str) -> tuple[str, bytes, Decision] | None:
        """The campaign, policy and decision that last saw this market for more than one interval."""
        query = (
            select(Campaign.name, Policy.packed, Decision)
            .join(Batch, Batch.campaign_id == Campaign.id)
            .join(Policy, Policy.batch_id == Batch.id)
            .join(Decision, (Decision.batch_id == Batch.id) & (Decision.revision == Policy.revision))
            .where(Policy.market_key == market_key, Decision.step > 0)
            .order_by(Decision.id.desc())
            .limit(1)
        )
        found = self._session.execute(query).first()
        return (found[0], found[1], found[2]) if found else None
