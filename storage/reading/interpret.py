"""From a grid of cells to the typed rows of a declared table."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.reading.cells import Typed, is_blank, read_column
from storage.reading.declaration import Column, Kind, Table
from storage.reading.faults import Faults
from storage.reading.grid import Cells, Grid
from storage.reading.header import header_signs, match_columns
from storage.reading.rows import Rows

# A mark that cannot be between thousands: it follows a lone 0, or precedes other than three digits.
_DECIMAL = r"(^|[^0-9])0[{0}][0-9]|[0-9][{0}]([0-9]{{1,2}}|[0-9]{{4,}})([^0-9,]|$)"


def interpret(grid: Grid, table: Table, faults: Faults) -> Rows | None:
    """The grid's rows less the empty ones, or None if its header will not do."""
    found = match_columns(grid, table, faults)
    if found is None:
        return None
    points_are_decimal: Callable[[], bool] = cache(partial(_points_are_decimal, grid, found))
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        read = partial(read_column, points_are_decimal=points_are_decimal)
        typed = dict(zip(found, pool.map(read, found.values(), found), strict=True))
    for stated, sign in header_signs(grid, table).items():
        if stated in typed and stated.kind is Kind.AMOUNT and typed[stated].signs is None:
            typed[stated].signs = pa.chunked_array([pa.repeat(sign, len(grid.lines))])

    data = {column.name: pa.nulls(len(grid.lines), column.type) for column in table.columns}
    data |= {c.name: typed[c].values for c in sorted(typed, key=lambda column: column.name)}
    rows = Rows(table, pa.table(data), grid.source, grid.lines, grid.unit)
    keep = _usable(rows, typed, faults)
    rows.signs = {c.name: t.signs.filter(keep) for c, t in typed.items() if t.signs is not None}
    if not keep.any():
        return replace(rows, data=table.schema.empty_table(), lines=grid.lines[keep])
    if not keep.all():
        return replace(rows, data=rows.data.filter(keep), lines=grid.lines[keep])
    return replace(rows, codes={c.name: t.coded for c, t in typed.items() if t.coded is not None})


def _usable(rows: Rows, typed: Mapping[Column, Typed], faults: Faults) -> NDArray[np.bool_]:
    """Report the cells at fault, and say which rows are not empty and have the keys they need."""
    blank = {column: is_blank(each.values) for column, each in typed.items()}
    keep = np.ones(len(rows), bool)
    for column, each in typed.items():
        for broken, why in each.faults:
            rows.blame(faults, broken, column.name, why)
            blank[column] = blank[column] & ~broken
            keep &= ~broken | (column.kind is not Kind.KEY)
    is_empty = np.logical_and.reduce([np.ones_like(keep), *blank.values()])
    for column in typed:
        if column.required and not column.blank:
            left_out = blank[column] & ~is_empty
            rows.blame(faults, left_out, column.name, lambda _: "the cell is blank. Fill it in.")
            keep &= ~left_out | (column.kind is not Kind.KEY)
    return keep & ~is_empty


def _points_are_decimal(grid: Grid, found: Mapping[Column, Cells]) -> bool:
    """A decimal point is the rule, unless the file has decimal commas or looks as if it might."""
    numeric = [cells.values for c, cells in found.items() if c.is_numeric and cells.is_text]

    def uses(mark: str) -> bool:
        return any(
            _may_hold(text, mark)
            and pc.any(pc.match_substring_regex(text, _DECIMAL.format(mark))).as_py()
            for text in numeric
        )

    return not uses(",") and (grid.separator in ("", ",") or uses("."))


def _may_hold(text: pa.ChunkedArray, mark: str) -> bool:
    """A look at the raw bytes, which is many times quicker than one at each cell."""
    buffers = (chunk.buffers()[2] for chunk in text.chunks)
    return any(ord(mark) in np.frombuffer(buffer, np.uint8) for buffer in buffers if buffer)
