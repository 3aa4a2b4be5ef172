"""Joins of Arrow tables by their text keys. They keep the order of rows, and a blank is a key."""

from collections.abc import Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc


def positions(rows: pa.Table, among: pa.Table, keys: Sequence[str]) -> pa.ChunkedArray:
    """For each row, the first of `among` with the same keys, or null."""
    return pc.index_in(_joined(rows, keys), _joined(among, keys))


def matching(rows: pa.Table, among: pa.Table, keys: Sequence[str]) -> pa.Table:
    return rows.filter(positions(rows, among, keys).is_valid())


def without(rows: pa.Table, among: pa.Table, keys: Sequence[str]) -> pa.Table:
    return rows.filter(positions(rows, among, keys).is_null())


def overlaid(base: pa.Table, top: pa.Table, keys: Sequence[str]) -> pa.Table:
    """`base` with the filled cells of `top` written over it, and then the other rows of `top`."""
    above = top.take(positions(base, top, keys))
    cells = {name: pc.coalesce(above[name], base[name]) for name in top.column_names}
    return stacked(replaced(base, **cells), without(top, base, keys))


def stacked(*tables: pa.Table) -> pa.Table:
    """One table under another. A column that one lacks is blank there."""
    return pa.concat_tables(tables, promote_options="default")


def replaced(table: pa.Table, /, **columns: Any) -> pa.Table:
    return pa.table(dict(zip(table.column_names, table.columns, strict=True)) | columns)


def _joined(rows: pa.Table, keys: Sequence[str]) -> pa.ChunkedArray:
    columns = (rows[key].cast(pa.string()) for key in keys)
    return pc.binary_join_element_wise(*columns, "\n", null_handling="replace")
