"""Format 3: the airline's own bundles, ladders, tax, attention, likeness and the learned step.

It changes no stored row. The new columns are blank in earlier versions, so their digests hold.
"""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_NEW_NUMBERS = {
    "contexts": ["bundle_attention", "likeness", "max_step", "min_gain", "tax_rate"],
    "ancillaries": ["current_cost"],
}


def upgrade() -> None:
    for table, names in _NEW_NUMBERS.items():
        for name in names:
            op.add_column(table, sa.Column(name, sa.Double))
    _create_rows(
        "bundles",
        *_columns(sa.String, "context", "segment"),
        *_columns(sa.String, "offer", nullable=False),
        *_columns(sa.String, "name", "code"),
        *_columns(sa.Double, "current_price", "take_rate", "appeal", "appeal_sd"),
    )
    _create_rows(
        "ladders",
        *_columns(sa.String, "attribute", "order", nullable=False),
        *_columns(sa.String, "values", "offer"),
    )
    _create_rows("layers", *_columns(sa.LargeBinary, "file", nullable=False))
    op.execute("UPDATE store_format SET version = 3")


def _columns(
    kind: type[sa.types.TypeEngine], *names: str, nullable: bool = True
) -> list[sa.Column]:
    return [sa.Column(name, kind, nullable=nullable) for name in names]


def _create_rows(table: str, *columns: sa.Column) -> None:
    op.create_table(table, *_columns(sa.Integer, "version", "position", nullable=False), *columns)
