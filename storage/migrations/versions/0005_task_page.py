"""Consent, instructions, practice, drafts, media and uploads."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def _campaign(table: str) -> sa.ForeignKeyConstraint:
    return sa.ForeignKeyConstraint(
        ["campaign_id"], ["campaigns.id"], name=f"fk_{table}_campaign_id", ondelete="CASCADE"
    )


def upgrade() -> None:
    op.add_column("batches", sa.Column("guide", sa.JSON(none_as_null=True)))
    op.add_column("batches", sa.Column("files", sa.JSON(none_as_null=True)))
    op.add_column("desk_seats", sa.Column("draft", sa.Text()))
    op.add_column("desk_seats", sa.Column("progress_at", sa.DateTime()))
    op.create_table(
        "file_pieces",
        sa.Column("campaign_id", _WHOLE, nullable=False),
        sa.Column("address", sa.Text(), nullable=False),
        sa.Column("position", _WHOLE, nullable=False),
        sa.Column("sender", sa.Text()),
        sa.Column("size", _WHOLE, nullable=False),
        sa.Column("data", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("campaign_id", "address", "position", name="pk_file_pieces"),
        _campaign("file_pieces"),
    )
    op.create_index("ix_file_pieces_campaign_id_sender", "file_pieces", ["campaign_id", "sender"])
    op.create_table(
        "desk_consents",
        sa.Column("campaign_id", _WHOLE, nullable=False),
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("version", sa.Text(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("campaign_id", "worker", "version", name="pk_desk_consents"),
        _campaign("desk_consents"),
    )
