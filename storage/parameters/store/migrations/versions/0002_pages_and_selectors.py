"""Format 2: today's prices, tiers, à la carte pages, price tests, selectors and the guard.

It changes no stored row. The new columns are blank in earlier versions, so their digests hold.
"""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_TEXT, _REAL, _COUNT = sa.String, sa.Double, sa.BigInteger


def upgrade() -> None:
    _add_columns("valuations", current_price=_REAL, take_rate=_REAL, elasticity=_REAL)
    _add_columns("ancillaries", tier=_COUNT)
    _add_columns(
        "contexts",
        max_bundles=_COUNT,
        comparers=_REAL,
        max_from_current=_REAL,
        control_share=_REAL,
        explore_share=_REAL,
        explore_spread=_REAL,
    )
    _create_rows("selectors", _required("input_table"), _required("name"), *_columns(value=_TEXT))
    _create_rows("currencies", _required("currency"), _required("decimals", _COUNT))
    _create_rows(
        "guard",
        *_columns(context=_TEXT),
        _required("offer"),
        *_columns(show=_TEXT, min_price=_REAL, max_price=_REAL),
        *_columns(outcome=_TEXT, lowest_seen=_REAL, highest_seen=_REAL),
        *_columns(own_show=_TEXT, own_min_price=_REAL, own_max_price=_REAL),
    )
    op.execute("UPDATE store_format SET version = 2")


def _columns(**kinds: type[sa.types.TypeEngine]) -> list[sa.Column]:
    return [sa.Column(name, kind) for name, kind in kinds.items()]


def _required(name: str, kind: type[sa.types.TypeEngine] = _TEXT) -> sa.Column:
    return sa.Column(name, kind, nullable=False)


def _add_columns(table: str, **kinds: type[sa.types.TypeEngine]) -> None:
    for column in _columns(**kinds):
        op.add_column(table, column)


def _create_rows(table: str, *columns: sa.Column) -> None:
    op.create_table(
        table, _required("version", sa.Integer), _required("position", sa.Integer), *columns
    )
