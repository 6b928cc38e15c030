"""Queries across campaigns."""

from collections.abc import Iterable, Sequence

from sqlalchemy import delete, insert, select, update
from sqlalchemy.orm import Session

from storage.queries.chunks import chunks
from storage.tables import ACTIVE, Alert, Base, BatchRow, CampaignRow, Decision, FilePiece, Item, PolicyRow
from storage.unit_of_work import UnitOfWork


class CampaignRepository:
    def __init__(self, session: Session) -> None:
        self._session = session

    def campaigns(self) -> list[CampaignRow]:
        return list(self._session.scalars(select(CampaignRow).order_by(CampaignRow.id)))

    def unfinished(self) -> list[CampaignRow]:
        return list(
            self._session.scalars(
                select(CampaignRow).where(CampaignRow.state.in_(ACTIVE)).order_by(CampaignRow.id)
            )
        )

    def requested_states(self, ids: Sequence[int]) -> dict[int, tuple[str, int]]:
        """Each campaign's state and revision: all that another process can change."""
        query = select(CampaignRow.id, CampaignRow.state, CampaignRow.revision).where(CampaignRow.id.in_(ids))
        return {row.id: (row.state, row.revision) for row in self._session.execute(query)}

    def with_news(self, ids: Sequence[int]) -> list[int]:
        """Those of these campaigns with a standing alert, or an end, that no webhook has been told of."""
        alerted = select(Alert.campaign_id).where(Alert.cleared_at.is_(None), ~Alert.announced)
        ended = CampaignRow.state.not_in(ACTIVE) & ~CampaignRow.announced
        return list(
            self._session.scalars(
                select(CampaignRow.id).where(CampaignRow.id.in_(ids), ended | CampaignRow.id.in_(alerted))
            )
        )

    def named(self, name: str) -> CampaignRow | None:
        return self._session.scalar(select(CampaignRow).where(CampaignRow.name == name))

    def add(
        self,
        campaign: CampaignRow,
        batches: Sequence[tuple[BatchRow, Iterable[Sequence[str]]]],
        *,
        in_place_of: CampaignRow | None = None,
    ) -> UnitOfWork:
        """Stores a campaign with each batch's rows. Its first plan must follow in this transaction.

        Of a campaign that it is `in_place_of`, only the id and the stored files are kept.
        """
        if in_place_of:
            self._overwrite(in_place_of, campaign)
        else:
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
            for chunk in chunks(items):
                self._session.execute(insert(Item), chunk)
        return self.unit_of_work(campaign.id)

    def _overwrite(self, earlier: CampaignRow, campaign: CampaignRow) -> None:
        """Deleting the earlier row would delete its files too, and gigabytes of them hold up every writer."""
        campaign.id, campaigns = earlier.id, Base.metadata.tables[CampaignRow.__tablename__]
        self._session.expunge_all()
        for table in reversed(Base.metadata.sorted_tables):
            for key in table.foreign_keys:
                if key.references(campaigns) and table is not FilePiece.__table__:
                    self._session.execute(delete(table).where(key.parent == campaign.id))
        values = {}
        for column in campaigns.columns:
            given = getattr(campaign, column.name)
            values[column.name] = getattr(column.default, "arg", None) if given is None else given
        self._session.execute(update(campaigns).where(campaigns.c.id == campaign.id).values(values))

    def unit_of_work(self, campaign_id: int) -> UnitOfWork:
        return UnitOfWork(self._session, campaign_id)

    def remove(self, campaign_id: int) -> None:
        self._session.execute(delete(CampaignRow).where(CampaignRow.id == campaign_id))

    def last_decision_in_market(self, market_key: str) -> tuple[str, bytes, Decision] | None:
        """The campaign, policy and decision that last saw this market for more than one interval."""
        query = (
            select(CampaignRow.name, PolicyRow.packed, Decision)
            .join(BatchRow, BatchRow.campaign_id == CampaignRow.id)
            .join(PolicyRow, PolicyRow.batch_id == BatchRow.id)
            .join(Decision, (Decision.batch_id == BatchRow.id) & (Decision.revision == PolicyRow.revision))
            .where(PolicyRow.market_key == market_key, Decision.step > 0)
            .order_by(Decision.id.desc())
            .limit(1)
        )
        found = self._session.execute(query).first()
        return (found[0], found[1], found[2]) if found else None
