"""Bounds on pay, skipped items, late answers, part payments, erasure, and outages of the public address."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0006"
down_revision = "0005"

_WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
_JSON = sa.JSON(none_as_null=True)


def _add(table: str, name: str, kind: Any, default: Any = None) -> None:
    op.add_column(table, sa.Column(name, kind, nullable=default is None, server_default=default))


def _index(name: str, table: str, columns: list[str], condition: str) -> None:
    only = sa.text(condition)
    op.create_index(name, table, columns, sqlite_where=only, postgresql_where=only)


def upgrade() -> None:
    _add("observations", "safeguards", sa.Boolean(), sa.false())
    _add("observations", "on_offer", sa.Boolean(), sa.true())
    _add("campaigns", "storing", _JSON)
    _add("batches", "file_stamps", _JSON)
    _add("batches", "proposed_seconds", sa.Double())
    _add("batches", "agreements", _JSON)
    _add("batches", "answers_skipped", _WHOLE, "0")
    _add("batches", "answers_set_aside", _WHOLE, "0")
    _add("items", "skipped_by", _JSON)
    _add("items", "left_by", _JSON)
    _add("items", "set_aside", sa.Boolean(), sa.false())
    _add("assignments", "part_paid", sa.Boolean(), sa.false())
    _add("assignments", "amendment", _JSON)
    _add("assignments", "erased_after", _WHOLE)
    _add("desk_units", "left_by", _JSON)
    _add("desk_seats", "lapsed_task_id", _WHOLE)
    _add("desk_seats", "draft_state", sa.Text())
    _add("desk_seats", "skipped_most", sa.Boolean(), sa.false())
    _add("desk_seats", "cut_off", sa.Text())
    _add("desk_studies", "moved", sa.Boolean(), sa.false())
    op.create_table(
        "desk_addresses",
        sa.Column("campaign_id", _WHOLE, nullable=False),
        sa.Column("url", sa.Text(), nullable=False),
        sa.Column("answered_at", sa.DateTime(), nullable=False),
        sa.Column("is_dead", sa.Boolean(), nullable=False),
        sa.Column("outages", _JSON, nullable=False),
        sa.PrimaryKeyConstraint("campaign_id", name="pk_desk_addresses"),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name="fk_desk_addresses_campaign_id", ondelete="CASCADE"
        ),
    )
    _index("ix_desk_seats_cut_off", "desk_seats", ["campaign_id"], "cut_off IS NOT NULL")
    _index("ix_items_set_aside", "items", ["batch_id"], "set_aside")
    _index("ix_desk_seats_completed_late", "desk_seats", ["campaign_id"], "draft_state = 'completed'")
    _index("ix_desk_seats_skipped_most", "desk_seats", ["campaign_id"], "skipped_most")
    op.create_index("ix_desk_seats_campaign_id_worker", "desk_seats", ["campaign_id", "worker"])
    op.create_index("ix_assignments_external_id", "assignments", ["external_id"])
    # These alerts only said that the estimate had changed, or that a mark outlasted the top-ups.
    topped_up = "campaign_id IN (SELECT campaign_id FROM payments WHERE kind = 'top-up')"
    op.execute(
        "UPDATE alerts SET cleared_at = raised_at WHERE cleared_at IS NULL "
        f"AND (topic = 'work_time' OR (topic = 'underpaying' AND {topped_up}))"
    )
