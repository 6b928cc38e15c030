"""Finds rejected work without a scan, and records each observation's phase."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("observations", sa.Column("phase", sa.Text(), nullable=True))
    only = sa.text("struck_in IS NULL AND (verdict = 'rejected' OR rejection IS NOT NULL)")
    op.create_index(
        "ix_assignments_newly_rejected", "assignments", ["hit_id"], sqlite_where=only, postgresql_where=only
    )
