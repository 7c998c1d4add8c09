"""Each replica gives one sign of life for all its networks, and a lease counts its holders."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_table(
        "replicas",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("beat", sa.BigInteger, nullable=False),
        sa.Column("url", sa.Text),
        sa.Column("networks", sa.JSON, nullable=False),
    )
    op.execute("ALTER TABLE leases RENAME COLUMN beat TO term")
