"""Units, studies, seats, transfers and blocklists, for work that is handed out from here."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "desk_blocklists",
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("external_id", sa.Text(), nullable=True),
        sa.Column("barred", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("members", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("perhaps_members", sa.JSON(none_as_null=True), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_desk_blocklists_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", name=op.f("pk_desk_blocklists")),
    )
    op.create_table(
        "desk_studies",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("offer", sa.Text(), nullable=False),
        sa.Column("listing", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("completion_code", sa.Text(), nullable=False),
        sa.Column("external_id", sa.Text(), nullable=True),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("places", WHOLE, nullable=False),
        sa.Column("most_places", WHOLE, nullable=False),
        sa.Column("submissions", WHOLE, nullable=False),
        sa.Column("may_recruit", sa.Boolean(), nullable=False),
        sa.Column("in_doubt_until", sa.DateTime(), nullable=True),
        sa.Column("version", WHOLE, nullable=False),
        sa.Column("retired", sa.Boolean(), nullable=False),
        sa.Column("ended", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_desk_studies_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_desk_studies")),
        sa.UniqueConstraint("name", name=op.f("uq_desk_studies_name")),
    )
    op.create_index(
        op.f("ix_desk_studies_campaign_id_ended"), "desk_studies", ["campaign_id", "ended"], unique=False
    )
    op.create_table(
        "desk_transfers",
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("attempt", WHOLE, nullable=False),
        sa.Column("submission_id", sa.Text(), nullable=False),
        sa.Column("external_id", sa.Text(), nullable=False),
        sa.Column("cents", WHOLE, nullable=False),
        sa.Column("alike_before", WHOLE, nullable=False),
        sa.Column("paid", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_desk_transfers_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", "key", "attempt", name=op.f("pk_desk_transfers")),
    )
    op.create_index(
        op.f("ix_desk_transfers_submission_id"), "desk_transfers", ["submission_id"], unique=False
    )
    op.create_table(
        "desk_units",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("offer", sa.Text(), nullable=False),
        sa.Column("listing", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("page", sa.LargeBinary(), nullable=False),
        sa.Column("slots", WHOLE, nullable=False),
        sa.Column("barred_workers", sa.JSON(none_as_null=True), nullable=False),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
        sa.Column("acknowledged", sa.Boolean(), nullable=False),
        sa.Column("withdrawn", sa.Boolean(), nullable=False),
        sa.Column("closed", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_desk_units_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_desk_units")),
        sa.UniqueConstraint("key", name=op.f("uq_desk_units_key")),
    )
    op.create_index(
        op.f("ix_desk_units_campaign_id_closed"), "desk_units", ["campaign_id", "closed"], unique=False
    )
    op.create_table(
        "desk_seats",
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("submission_id", sa.Text(), nullable=False),
        sa.Column("study_id", WHOLE, nullable=False),
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("status", sa.Text(), nullable=False),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.Column("unit_id", WHOLE, nullable=True),
        sa.Column("ticket", sa.Text(), nullable=True),
        sa.Column("answers", sa.Text(), nullable=True),
        sa.Column("submitted_at", sa.DateTime(), nullable=True),
        sa.Column("final", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_desk_seats_campaign_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["study_id"], ["desk_studies.id"], name=op.f("fk_desk_seats_study_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["unit_id"], ["desk_units.id"], name=op.f("fk_desk_seats_unit_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", "submission_id", name=op.f("pk_desk_seats")),
        sa.UniqueConstraint("ticket", name=op.f("uq_desk_seats_ticket")),
    )
    op.create_index(op.f("ix_desk_seats_study_id_status"), "desk_seats", ["study_id", "status"], unique=False)
    op.create_index(op.f("ix_desk_seats_unit_id"), "desk_seats", ["unit_id"], unique=False)
