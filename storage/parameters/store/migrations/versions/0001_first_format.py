"""Format 1. A migration is history: change the schema by adding another."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    store_format = op.create_table("store_format", sa.Column("version", sa.Integer, nullable=False))
    op.execute(store_format.insert().values(version=1))
    op.create_table(
        "versions",
        sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("loaded_at", sa.DateTime, nullable=False),
        *_required("source", "digest"),
    )
    _create_rows("context_attributes", *_required("name"), sa.Column("value", _TEXT))
    _create_input("valuations", ["segment", "ancillary"], mean=_REAL, sd=_REAL, relevance=_REAL)
    _create_input("segments", ["segment"], weight=_REAL)
    _create_input(
        "ancillaries",
        ["ancillary"],
        name=_TEXT,
        cost=_REAL,
        code=_TEXT,
        group=_TEXT,
        removable=_FLAG,
        sold=_FLAG,
    )
    _create_input(
        "contexts",
        [],
        currency=_TEXT,
        volume=_REAL,
        max_offers=sa.BigInteger,
        keep=_TEXT,
        exit_probability=_REAL,
        price_step=_REAL,
        price_ending=_REAL,
        logical_prices=_FLAG,
    )
    _create_input("rules", ["offer"], show=_TEXT, min_price=_REAL, max_price=_REAL)
    _create_input("correlations", ["segment", "ancillary_a", "ancillary_b"], correlation=_REAL)
    _create_input("transitions", ["segment", "from_offer", "to_offer"], weight=_REAL)


_TEXT, _REAL, _FLAG = sa.String, sa.Double, sa.Boolean


def _required(*names: str) -> list[sa.Column]:
    return [sa.Column(name, _TEXT, nullable=False) for name in names]


def _create_input(table: str, keys: list[str], **cells: type[sa.types.TypeEngine]) -> None:
    others = [sa.Column(name, kind) for name, kind in cells.items()]
    _create_rows(table, sa.Column("context", _TEXT), *_required(*keys), *others)


def _create_rows(table: str, *columns: sa.Column) -> None:
    op.create_table(
        table,
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        *columns,
    )
