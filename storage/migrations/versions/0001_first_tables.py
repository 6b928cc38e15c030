"""The first tables."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

WHOLE = sa.BigInteger().with_variant(sa.Integer(), "sqlite")


def upgrade() -> None:
    op.create_table(
        "campaigns",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("key", sa.Text(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("ending", sa.Text(), nullable=True),
        sa.Column("revision", WHOLE, nullable=False),
        sa.Column("owner", sa.Text(), nullable=True),
        sa.Column("seed", WHOLE, nullable=False),
        sa.Column("started_at", sa.DateTime(), nullable=False),
        sa.Column("observed_at", sa.DateTime(), nullable=True),
        sa.Column("last_answer_at", sa.DateTime(), nullable=True),
        sa.Column("ended_at", sa.DateTime(), nullable=True),
        sa.Column("announced", sa.Boolean(), nullable=False),
        sa.Column("cap_cents", WHOLE, nullable=False),
        sa.Column("committed_cents", WHOLE, nullable=False),
        sa.Column("spent_cents", WHOLE, nullable=False),
        sa.Column("hits_made", WHOLE, nullable=False),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_campaigns")),
        sa.UniqueConstraint("key", name=op.f("uq_campaigns_key")),
        sa.UniqueConstraint("name", name=op.f("uq_campaigns_name")),
    )
    op.create_table(
        "alerts",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("topic", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.Column("raised_at", sa.DateTime(), nullable=False),
        sa.Column("cleared_at", sa.DateTime(), nullable=True),
        sa.Column("announced", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_alerts_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_alerts")),
    )
    op.create_index(
        op.f("ix_alerts_campaign_id_cleared_at"), "alerts", ["campaign_id", "cleared_at"], unique=False
    )
    op.create_table(
        "bars",
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("sent", sa.Boolean(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_bars_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", "worker", name=op.f("pk_bars")),
    )
    op.create_table(
        "batches",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("position", WHOLE, nullable=False),
        sa.Column("columns", sa.JSON(), nullable=False),
        sa.Column("template", sa.Text(), nullable=False),
        sa.Column("digest", sa.Text(), nullable=False),
        sa.Column("items", WHOLE, nullable=False),
        sa.Column("judged", sa.Boolean(), nullable=False),
        sa.Column("answers_wanted", WHOLE, nullable=False),
        sa.Column("answers_spare", WHOLE, nullable=False),
        sa.Column("gold_done", WHOLE, nullable=False),
        sa.Column("items_done", WHOLE, nullable=False),
        sa.Column("answers_done", WHOLE, nullable=False),
        sa.Column("hits_done", WHOLE, nullable=False),
        sa.Column("seconds_on_offer", sa.Double(), nullable=False),
        sa.Column("sell_outs", WHOLE, nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_batches_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_batches")),
        sa.UniqueConstraint("campaign_id", "position", name=op.f("uq_batches_campaign_id_position")),
    )
    op.create_table(
        "observations",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("revision", WHOLE, nullable=False),
        sa.Column("complete", sa.Boolean(), nullable=False),
        sa.Column("reports", sa.JSON(), nullable=False),
        sa.Column("answers_done", WHOLE, nullable=False),
        sa.Column("spent_cents", WHOLE, nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_observations_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_observations")),
    )
    op.create_index(op.f("ix_observations_campaign_id"), "observations", ["campaign_id"], unique=False)
    op.create_table(
        "plans",
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("revision", WHOLE, nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("summary", sa.JSON(), nullable=False),
        sa.Column("starts_at", sa.DateTime(), nullable=False),
        sa.Column("pricing_ends_at", sa.DateTime(), nullable=True),
        sa.Column("deadline_at", sa.DateTime(), nullable=True),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_plans_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("campaign_id", "revision", name=op.f("pk_plans")),
    )
    op.create_table(
        "sandbox_calls",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("operation", sa.Text(), nullable=False),
        sa.Column("parameters", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_sandbox_calls_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_sandbox_calls")),
    )
    op.create_index(op.f("ix_sandbox_calls_campaign_id"), "sandbox_calls", ["campaign_id"], unique=False)
    op.create_table(
        "decisions",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("batch_id", WHOLE, nullable=False),
        sa.Column("observation_id", WHOLE, nullable=False),
        sa.Column("at", sa.DateTime(), nullable=False),
        sa.Column("revision", WHOLE, nullable=False),
        sa.Column("step", WHOLE, nullable=False),
        sa.Column("answers_left", WHOLE, nullable=False),
        sa.Column("cents_left", WHOLE, nullable=False),
        sa.Column("menu_index", WHOLE, nullable=False),
        sa.Column("reward_cents", WHOLE, nullable=False),
        sa.Column("bonus_cents", WHOLE, nullable=False),
        sa.Column("bundle", WHOLE, nullable=False),
        sa.Column("reason", sa.Text(), nullable=False),
        sa.Column("belief", sa.JSON(), nullable=False),
        sa.Column("tally", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["batch_id"], ["batches.id"], name=op.f("fk_decisions_batch_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["observation_id"],
            ["observations.id"],
            name=op.f("fk_decisions_observation_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_decisions")),
    )
    op.create_index(op.f("ix_decisions_batch_id_id"), "decisions", ["batch_id", "id"], unique=False)
    op.create_table(
        "hits",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("batch_id", WHOLE, nullable=False),
        sa.Column("serial", WHOLE, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("external_id", sa.Text(), nullable=True),
        sa.Column("external_group", sa.Text(), nullable=True),
        sa.Column("item_numbers", sa.JSON(), nullable=False),
        sa.Column("barred_workers", sa.JSON(), nullable=False),
        sa.Column("reward_cents", WHOLE, nullable=False),
        sa.Column("bonus_cents", WHOLE, nullable=False),
        sa.Column("bundle", WHOLE, nullable=False),
        sa.Column("reward_fee_cents", WHOLE, nullable=False),
        sa.Column("bonus_fee_cents", WHOLE, nullable=False),
        sa.Column("most_cents", WHOLE, nullable=False),
        sa.Column("seconds_allowed", WHOLE, nullable=False),
        sa.Column("slots", WHOLE, nullable=False),
        sa.Column("submitted", WHOLE, nullable=False),
        sa.Column("in_progress", WHOLE, nullable=False),
        sa.Column("intended_at", sa.DateTime(), nullable=False),
        sa.Column("sent_at", sa.DateTime(), nullable=False),
        sa.Column("expires_at", sa.DateTime(), nullable=False),
        sa.Column("posted_at", sa.DateTime(), nullable=True),
        sa.Column("retired_at", sa.DateTime(), nullable=True),
        sa.Column("withdrawn_at", sa.DateTime(), nullable=True),
        sa.Column("closed_at", sa.DateTime(), nullable=True),
        sa.Column("history", sa.JSON(), nullable=False),
        sa.Column("earlier_terms", sa.JSON(), nullable=False),
        sa.ForeignKeyConstraint(
            ["batch_id"], ["batches.id"], name=op.f("fk_hits_batch_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_hits_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_hits")),
        sa.UniqueConstraint("campaign_id", "serial", name=op.f("uq_hits_campaign_id_serial")),
    )
    op.create_index(op.f("ix_hits_campaign_id_state"), "hits", ["campaign_id", "state"], unique=False)
    op.create_table(
        "items",
        sa.Column("batch_id", WHOLE, nullable=False),
        sa.Column("number", WHOLE, nullable=False),
        sa.Column("cells", sa.JSON(), nullable=False),
        sa.Column("needed", WHOLE, nullable=False),
        sa.Column("reserved", sa.Boolean(), nullable=False),
        sa.Column("refusals", WHOLE, nullable=False),
        sa.Column("gold", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["batch_id"], ["batches.id"], name=op.f("fk_items_batch_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("batch_id", "number", name=op.f("pk_items")),
    )
    op.create_index(
        "ix_items_free",
        "items",
        ["batch_id", "refusals", "needed", "number"],
        unique=False,
        sqlite_where=sa.text("needed > 0 AND NOT reserved"),
        postgresql_where=sa.text("needed > 0 AND NOT reserved"),
    )
    op.create_table(
        "policies",
        sa.Column("batch_id", WHOLE, nullable=False),
        sa.Column("revision", WHOLE, nullable=False),
        sa.Column("packed", sa.LargeBinary(), nullable=False),
        sa.Column("steady_index", WHOLE, nullable=False),
        sa.Column("market_key", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["batch_id"], ["batches.id"], name=op.f("fk_policies_batch_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("batch_id", "revision", name=op.f("pk_policies")),
    )
    op.create_index(op.f("ix_policies_market_key"), "policies", ["market_key"], unique=False)
    op.create_table(
        "assignments",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("hit_id", WHOLE, nullable=False),
        sa.Column("observation_id", WHOLE, nullable=False),
        sa.Column("external_id", sa.Text(), nullable=False),
        sa.Column("worker", sa.Text(), nullable=False),
        sa.Column("accepted_at", sa.DateTime(), nullable=False),
        sa.Column("submitted_at", sa.DateTime(), nullable=False),
        sa.Column("reward_cents", WHOLE, nullable=False),
        sa.Column("bonus_cents", WHOLE, nullable=False),
        sa.Column("raw", sa.Text(), nullable=False),
        sa.Column("verdict", sa.Text(), nullable=True),
        sa.Column("decided_at", sa.DateTime(), nullable=True),
        sa.Column("rejection", sa.Text(), nullable=True),
        sa.Column("struck_in", WHOLE, nullable=True),
        sa.ForeignKeyConstraint(
            ["hit_id"], ["hits.id"], name=op.f("fk_assignments_hit_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["observation_id"],
            ["observations.id"],
            name=op.f("fk_assignments_observation_id"),
            ondelete="CASCADE",
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_assignments")),
        sa.UniqueConstraint("hit_id", "external_id", name=op.f("uq_assignments_hit_id_external_id")),
    )
    op.create_index(op.f("ix_assignments_observation_id"), "assignments", ["observation_id"], unique=False)
    op.create_table(
        "answers",
        sa.Column("assignment_id", WHOLE, nullable=False),
        sa.Column("item_number", WHOLE, nullable=False),
        sa.Column("batch_id", WHOLE, nullable=False),
        sa.Column("fields", sa.JSON(), nullable=False),
        sa.Column("counted", sa.Boolean(), nullable=False),
        sa.Column("vote", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["assignment_id"], ["assignments.id"], name=op.f("fk_answers_assignment_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["batch_id"], ["batches.id"], name=op.f("fk_answers_batch_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("assignment_id", "item_number", name=op.f("pk_answers")),
    )
    op.create_index(
        op.f("ix_answers_batch_id_item_number"), "answers", ["batch_id", "item_number"], unique=False
    )
    op.create_table(
        "payments",
        sa.Column("id", WHOLE, nullable=False),
        sa.Column("campaign_id", WHOLE, nullable=False),
        sa.Column("assignment_id", WHOLE, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("amount_cents", WHOLE, nullable=False),
        sa.Column("fee_cents", WHOLE, nullable=False),
        sa.Column("state", sa.Text(), nullable=False),
        sa.Column("owed_at", sa.DateTime(), nullable=False),
        sa.Column("due_at", sa.DateTime(), nullable=False),
        sa.Column("attempt", WHOLE, nullable=False),
        sa.Column("first_sent_at", sa.DateTime(), nullable=True),
        sa.Column("last_sent_at", sa.DateTime(), nullable=True),
        sa.Column("paid_at", sa.DateTime(), nullable=True),
        sa.Column("refusals", WHOLE, nullable=False),
        sa.Column("problem", sa.Text(), nullable=True),
        sa.ForeignKeyConstraint(
            ["assignment_id"], ["assignments.id"], name=op.f("fk_payments_assignment_id"), ondelete="CASCADE"
        ),
        sa.ForeignKeyConstraint(
            ["campaign_id"], ["campaigns.id"], name=op.f("fk_payments_campaign_id"), ondelete="CASCADE"
        ),
        sa.PrimaryKeyConstraint("id", name=op.f("pk_payments")),
        sa.UniqueConstraint("assignment_id", "kind", name=op.f("uq_payments_assignment_id_kind")),
    )
    op.create_index(
        op.f("ix_payments_campaign_id_state_due_at"),
        "payments",
        ["campaign_id", "state", "due_at"],
        unique=False,
    )
