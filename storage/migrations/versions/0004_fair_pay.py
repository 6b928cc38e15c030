"""Measured work times, top-ups, surveys' codes, and who paused a study."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

_WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _add(table: str, name: str, kind: Any, default: Any = None) -> None:
    op.add_column(table, sa.Column(name, kind, nullable=default is None, server_default=default))


def _index(name: str, table: str, columns: list[str], condition: str) -> None:
    only = sa.text(condition)
    op.create_index(name, table, columns, sqlite_where=only, postgresql_where=only)


def upgrade() -> None:
    _add("campaigns", "rules_version", _WHOLE, "1")
    _add("campaigns", "top_up_cents", _WHOLE, "0")
    _add("batches", "measured_seconds", sa.Double())
    _add("batches", "terms_held_until", sa.DateTime())
    _add("hits", "measured_seconds", sa.Double())
    _add("assignments", "turned_away", sa.Boolean(), sa.false())
    _add("payments", "reserved_cents", _WHOLE, "0")
    _add("payments", "asked_after", _WHOLE)
    _add("desk_studies", "pausing_until", sa.DateTime())
    _add("desk_studies", "paused_on_site", sa.Boolean(), sa.false())
    _add("desk_studies", "given_back", _WHOLE, "0")
    _add("desk_studies", "underpaying", sa.Boolean(), sa.false())
    _add("desk_seats", "code", sa.Text())
    _add("desk_seats", "turned_away_from", sa.Text())
    _add("desk_seats", "bulk_approved_at", sa.DateTime())
    _index("ix_assignments_struck", "assignments", ["hit_id"], "struck_in IS NOT NULL")
    _index("ix_assignments_turned_away", "assignments", ["hit_id"], "turned_away")
    _index("ix_payments_extra", "payments", ["campaign_id"], "kind NOT IN ('reward', 'bonus')")
    _index("ix_desk_seats_without_work", "desk_seats", ["campaign_id", "status"], "unit_id IS NULL")
    _index(
        "ix_desk_seats_turned_away",
        "desk_seats",
        ["campaign_id", "started_at"],
        "turned_away_from IS NOT NULL",
    )
