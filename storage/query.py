"""SQL on Arrow tables, for joins and sums that need no database of their own."""

from collections.abc import Sequence

import duckdb
import pyarrow as pa
import pyarrow.compute as pc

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


def overlaid(
    base: pa.Table, top: pa.Table, keys: Sequence[str], cleared: Sequence[str] = ()
) -> pa.Table:
    """`base` with the filled cells of `top` written over it, and then the other rows of `top`.

    A blank key matches a blank. The `cleared` columns are blank in every row that `top` has.
    """
    same = " AND ".join(f"b.{key} IS NOT DISTINCT FROM t.{key}" for key in keys)
    rows = query(
        f"SELECT b.position below, t.position above FROM b FULL JOIN t ON {same} ORDER BY ALL",
        b=numbered(base.select(keys)),
        t=numbered(top.select(keys)),
    )
    columns = {name: base[name].take(rows["below"]) for name in base.column_names}
    for name in cleared:
        columns[name] = pc.if_else(rows["above"].is_valid(), None, columns[name])
    for name in top.column_names:
        above = top[name].take(rows["above"]).cast(columns[name].type)
        columns[name] = pc.coalesce(above, columns[name])
    return pa.table(columns)
