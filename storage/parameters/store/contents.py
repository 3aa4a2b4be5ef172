"""A version's rows, moved in and out as Arrow.

Reading never migrates. A table or column that an older format lacks is read as empty or blank.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from storage.parameters.inputs import TABLES
from storage.parameters.inputs.attributes import attribute_headings, with_attributes
from storage.parameters.inputs.guard_record import GUARD
from storage.parameters.inputs.layer_file import decode_layer, encode_layer
from storage.parameters.store.schema import (
    ATTRIBUTES,
    CURRENCIES,
    FORMAT_VERSION,
    GUARD_ROWS,
    LAYERS,
    ROWS,
    SELECTORS,
    STORE_FORMAT,
)

Tables = Mapping[str, pa.Table]

_BATCH_ROWS = 2**17  # DuckDB doubles its buffers as they fill, so a power of two wastes none


def insert_tables(connection: sa.Connection, version: int, tables: Tables) -> None:
    # Keys repeat, so a dictionary serves them as well, and trying FSST takes a fifth of the time.
    connection.exec_driver_sql("SET disabled_compression_methods = 'fsst'")
    for name, table in TABLES.items():
        data = tables[name]
        _insert(connection, ROWS[name], version, data.select(table.schema.names))
        for attribute, heading in attribute_headings(table, data).items():
            cells = pa.table({"value": data[heading]})
            if table.has_attributes:
                _insert(connection, ATTRIBUTES, version, cells, name=attribute)
            else:
                _insert(connection, SELECTORS, version, cells, input_table=name, name=attribute)


def insert_decimals(connection: sa.Connection, version: int, decimals: Mapping[str, int]) -> None:
    rows = pa.table({"currency": list(decimals), "decimals": list(decimals.values())})
    _insert(connection, CURRENCIES, version, rows)


def insert_guard(connection: sa.Connection, version: int, record: pa.Table) -> None:
    _insert(connection, GUARD_ROWS, version, record.select(GUARD.schema.names))


def insert_layer(connection: sa.Connection, version: int, layer: pa.Table) -> None:
    _insert(connection, LAYERS, version, pa.table({"file": [encode_layer(layer)]}))


def select_tables(connection: sa.Connection, version: int) -> dict[str, pa.Table]:
    attributes = _select(connection, ATTRIBUTES, _text("name", "value"), version)
    selectors = _select(connection, SELECTORS, _text("input_table", "name", "value"), version)
    tables = {}
    for name, table in TABLES.items():
        data = _select(connection, ROWS[name], table.schema, version)
        own = selectors.filter(pc.equal(selectors["input_table"], name))
        columns = _columns_by_name(attributes if table.has_attributes else own, len(data))
        tables[name] = with_attributes(table, data, columns)
    return tables


def select_attribute_names(connection: sa.Connection, version: int) -> list[str]:
    names = sa.select(ATTRIBUTES.c.name).where(ATTRIBUTES.c.version == version).distinct()
    return sorted(connection.scalars(names))


def select_context_names(connection: sa.Connection) -> list[str]:
    names = sa.union(*(sa.select(ROWS[table].c.context) for table in ("contexts", "valuations")))
    return sorted(filter(None, connection.scalars(names)))


def select_row_counts(connection: sa.Connection, version: int) -> dict[str, int]:
    counts = dict.fromkeys(ROWS, 0)
    for name, rows in ROWS.items():
        if _stored_columns(connection, rows, ["version"]):
            query = sa.select(sa.func.count()).where(rows.c.version == version)
            counts[name] = connection.scalar(query) or 0
    return counts


def select_decimals(connection: sa.Connection, version: int) -> dict[str, int]:
    """The decimals of each of a version's currencies. Format 1 did not store them."""
    schema = pa.schema({"currency": pa.string(), "decimals": pa.int64()})
    rows = _select(connection, CURRENCIES, schema, version).to_pylist()
    return {row["currency"]: row["decimals"] for row in rows}


def select_guard(connection: sa.Connection, version: int) -> pa.Table | None:
    record = _select(connection, GUARD_ROWS, GUARD.schema, version)
    return record if len(record) else None


def select_layer(connection: sa.Connection, version: int) -> pa.Table | None:
    files = _select(connection, LAYERS, pa.schema({"file": pa.binary()}), version)["file"]
    return decode_layer(files[0].as_py()) if len(files) else None


def select_latest_guards(connection: sa.Connection) -> pa.Table:
    """For each context, its rows of the latest guard record that has any."""
    rows, other = GUARD_ROWS.c, GUARD_ROWS.alias().c
    latest = sa.select(sa.func.max(other.version)).where(other.context == rows.context)
    return _select(connection, GUARD_ROWS, GUARD.schema, latest.scalar_subquery())


def _text(*names: str) -> pa.Schema:
    return pa.schema(dict.fromkeys(names, pa.string()))


def _columns_by_name(cells: pa.Table, rows: int) -> dict[str, pa.ChunkedArray]:
    """Gather the stored cells into a column for each name.

    A column of another length was edited in the store. It is left out, so that the digest fails.
    """
    names = cells["name"].unique().to_pylist()
    columns = {name: cells["value"].filter(pc.equal(cells["name"], name)) for name in names}
    return {name: column for name, column in columns.items() if len(column) == rows}


def _insert(
    connection: sa.Connection, table: sa.Table, version: int, data: pa.Table, **constants: str
) -> None:
    """Add rows, numbered in their order. `constants` are cells that all of them share."""
    if not len(data):
        return
    filled = [name for name in data.column_names if data[name].null_count < len(data)]
    data = data.select(filled).append_column("position", pa.arange(0, len(data)))
    incoming = sa.table("incoming", *map(sa.column, data.column_names))
    shared = {"version": version, **constants}
    rows = sa.select(*map(sa.literal, shared.values()), incoming)
    _driver(connection).register(incoming.name, data)
    connection.execute(table.insert().from_select([*shared, *data.column_names], rows))
    _driver(connection).unregister(incoming.name)


def _select(
    connection: sa.Connection,
    table: sa.Table,
    schema: pa.Schema,
    version: int | sa.ColumnElement[int],
) -> pa.Table:
    """Read one version's rows of a table.

    DuckDB keeps rows in the order of insertion. Sorting them would double the time and memory.
    """
    names = _stored_columns(connection, table, schema.names)
    if not names:
        return schema.empty_table()
    query = sa.select(*(table.c[name] for name in names)).where(table.c.version == version)
    sql = query.compile(connection, compile_kwargs={"literal_binds": True})
    rows = _driver(connection).execute(str(sql)).to_arrow_table(_BATCH_ROWS)
    columns = [rows[f.name] if f.name in names else pa.nulls(len(rows), f.type) for f in schema]
    return pa.table(columns, schema)


def _stored_columns(connection: sa.Connection, table: sa.Table, names: Sequence[str]) -> list[str]:
    """Those of `names` that the store's format has. In the current one, a lack is damage."""
    if connection.scalar(sa.select(STORE_FORMAT)) == FORMAT_VERSION:
        return list(names)
    query = sa.text("SELECT column_name FROM duckdb_columns WHERE table_name = :table")
    stored = set(connection.scalars(query, {"table": table.name}))
    return [name for name in names if name in stored]


def _driver(connection: sa.Connection) -> Any:
    """DuckDB's own connection, within the same transaction. It alone speaks Arrow."""
    return connection.connection.driver_connection
