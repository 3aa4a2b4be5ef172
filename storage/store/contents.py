"""A version's rows, moved in and out as Arrow, and the digest by which they are recognised."""

import hashlib
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import sqlalchemy as sa

from storage.inputs import TABLES
from storage.store.schema import ATTRIBUTES, ROWS

Tables = Mapping[str, pa.Table]

_BATCH_ROWS = 2**17  # DuckDB doubles its buffers as they fill, so a power of two wastes none


def insert_tables(connection: sa.Connection, version: int, tables: Tables) -> None:
    # Keys repeat, so a dictionary serves them as well, and trying FSST takes a fifth of the time.
    connection.exec_driver_sql("SET disabled_compression_methods = 'fsst'")
    for name, table in TABLES.items():
        data = tables[name].add_column(0, "position", pa.arange(0, len(tables[name])))
        _insert(connection, ROWS[name], version, data.select(["position", *table.schema.names]))
        for attribute in table.attributes(tables[name]):
            cells = tables[name][attribute]
            stated = {"position": data.column(0), "name": pa.repeat(attribute, len(cells))}
            _insert(connection, ATTRIBUTES, version, pa.table(stated | {"value": cells}))


def select_tables(connection: sa.Connection, version: int) -> dict[str, pa.Table]:
    tables = {
        name: _select(connection, ROWS[name], version, table.schema.names).cast(table.schema)
        for name, table in TABLES.items()
    }
    stated = _select(connection, ATTRIBUTES, version, ["name", "value"])
    for name in select_attribute_names(connection, version):
        cells = stated["value"].filter(pc.equal(stated["name"], name))
        if len(cells) == len(tables["contexts"]):  # or else rows were edited, as the digest shows
            tables["contexts"] = tables["contexts"].append_column(name, cells)
    return tables


def select_attribute_names(connection: sa.Connection, version: int) -> list[str]:
    names = sa.select(ATTRIBUTES.c.name).where(ATTRIBUTES.c.version == version).distinct()
    return sorted(connection.scalars(names))


def digest(tables: Tables) -> str:
    """SHA-256 of the cells in their order, however Arrow happens to have laid them out.

    A blank declared column adds nothing, so a later format can add one and keep these digests.
    """
    columns = {
        f"{name}\0{column}\0".encode(): data[column]
        for name, data in sorted(tables.items())
        for column in sorted(data.column_names)
        if data[column].null_count < len(data) or column in TABLES[name].attributes(data)
    }
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        digests = zip(columns, pool.map(_column_digest, columns.values()), strict=True)
        return hashlib.sha256(b"".join(label + own for label, own in digests)).hexdigest()


def _column_digest(column: pa.ChunkedArray) -> bytes:
    is_filled, lengths, values = hashlib.sha256(), hashlib.sha256(), hashlib.sha256()
    for chunk in column.chunks:
        is_filled.update(chunk.is_valid().to_numpy(zero_copy_only=False))
        cells = chunk.drop_null()
        if cells.type != pa.string():
            values.update(cells.to_numpy(zero_copy_only=False))
        elif len(cells):
            _, offsets, text = cells.buffers()
            ends = np.frombuffer(offsets, np.int32, len(cells) + 1, 4 * cells.offset)
            lengths.update(np.diff(ends).data)
            values.update(text[int(ends[0]) : int(ends[-1])])
    return is_filled.digest() + lengths.digest() + values.digest()


def _insert(connection: sa.Connection, table: sa.Table, version: int, data: pa.Table) -> None:
    incoming = sa.table("incoming", *map(sa.column, data.column_names))
    rows = sa.select(sa.literal(version), incoming)
    _driver(connection).register(incoming.name, data)
    connection.execute(table.insert().from_select(["version", *data.column_names], rows))
    _driver(connection).unregister(incoming.name)


def _select(connection: sa.Connection, table: sa.Table, version: int, names: list[str]) -> pa.Table:
    """DuckDB keeps rows in the order of insertion. Sorting them would double time and memory."""
    query = sa.select(*(table.c[name] for name in names)).where(table.c.version == version)
    sql = query.compile(connection, compile_kwargs={"literal_binds": True})
    return _driver(connection).execute(str(sql)).to_arrow_table(_BATCH_ROWS)


def _driver(connection: sa.Connection) -> Any:
    """DuckDB's own connection, within the same transaction. It alone speaks Arrow."""
    return connection.connection.driver_connection
