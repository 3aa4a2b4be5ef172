"""SQL on Arrow tables, for joins and sums that need no database of their own."""

import duckdb
import pyarrow as pa

_SETTINGS: dict[str, str | bool | int | float | list[str]] = {
    "autoinstall_known_extensions": False,
    "python_enable_replacements": False,
    "threads": 1,  # so that a sum of floats is the same on any machine
}


def query(sql: str, /, **tables: pa.Table) -> pa.Table:
    """Run one statement, in which each of `tables` goes by its keyword."""
    with duckdb.connect(config=_SETTINGS) as connection:
        for name, table in tables.items():
            connection.register(name, table)
        return connection.execute(sql).to_arrow_table()


def numbered(table: pa.Table) -> pa.Table:
    """The table with a column `position`, by which a query can keep the order of its rows."""
    return table.append_column("position", pa.arange(0, len(table)))
