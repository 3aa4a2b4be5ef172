"""The store's tables. Those that hold input rows follow from their declarations."""

import pyarrow as pa
import sqlalchemy as sa

from storage.parameters.inputs import TABLES
from storage.parameters.inputs.guard_record import GUARD
from storage.reading import Table

FORMAT_VERSION = 3
"""A migration that changes what is stored raises this, here and in `store_format`."""

METADATA = sa.MetaData()

STORE_FORMAT = sa.Table("store_format", METADATA, sa.Column("version", sa.Integer, nullable=False))

VERSIONS = sa.Table(
    "versions",
    METADATA,
    sa.Column("number", sa.Integer, primary_key=True, autoincrement=False),
    sa.Column("loaded_at", sa.DateTime, nullable=False),  # UTC
    sa.Column("source", sa.String, nullable=False),
    sa.Column("digest", sa.String, nullable=False),
)

_TYPES = {
    pa.string(): sa.String,
    pa.float64(): sa.Double,
    pa.int64(): sa.BigInteger,
    pa.bool_(): sa.Boolean,
}


def _rows(name: str, *columns: sa.Column) -> sa.Table:
    """Declare a table whose rows belong to versions.

    It has no keys in the database: a load has checked them, and an index would slow it.
    """
    return sa.Table(
        name,
        METADATA,
        sa.Column("version", sa.Integer, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        *columns,
    )


def _columns(table: Table) -> list[sa.Column]:
    return [
        sa.Column(c.name, _TYPES[c.type], nullable=bool(c.blank) or not c.required)
        for c in table.columns
    ]


ROWS = {name: _rows(name, *_columns(table)) for name, table in TABLES.items()}

ATTRIBUTES = _rows(
    "context_attributes",  # `position` is that of the row in `contexts`
    sa.Column("name", sa.String, nullable=False),
    sa.Column("value", sa.String),
)

SELECTORS = _rows(
    "selectors",  # `position` is that of the row in `input_table`
    sa.Column("input_table", sa.String, nullable=False),
    sa.Column("name", sa.String, nullable=False),
    sa.Column("value", sa.String),
)

CURRENCIES = _rows(
    "currencies",
    sa.Column("currency", sa.String, nullable=False),
    sa.Column("decimals", sa.BigInteger, nullable=False),
)

GUARD_ROWS = _rows(GUARD.name, *_columns(GUARD))

LAYERS = _rows("layers", sa.Column("file", sa.LargeBinary, nullable=False))
