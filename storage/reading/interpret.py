"""From a grid of cells to the typed rows of a declared table."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import cache, partial, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.reading.asides import find_asides
from storage.reading.cells import Typed, is_blank, read_column
from storage.reading.declaration import Column, Kind, Table
from storage.reading.faults import Faults
from storage.reading.grid import Cells, Grid, may_hold
from storage.reading.headings import match_columns, stated_signs
from storage.reading.rows import Rows

# A mark that cannot be between thousands: it follows a lone 0, or precedes other than three digits.
_DECIMAL = r"(^|[^0-9])0[{0}][0-9]|[0-9][{0}]([0-9]{{1,2}}|[0-9]{{4,}})([^0-9,]|$)"
_BLANK = "the cell is blank. Fill it in, or remove the row if it is not data."


def interpret(grid: Grid, table: Table, faults: Faults) -> Rows | None:
    """The grid's rows less those that are empty or not data, or None if its header will not do."""
    found = match_columns(grid, table, faults)
    if found is None:
        return None
    are_decimal: Callable[[], bool] = cache(partial(points_are_decimal, grid, found))
    with ThreadPoolExecutor(pa.cpu_count()) as pool:
        read = partial(read_column, points_are_decimal=are_decimal)
        typed = dict(zip(found, pool.map(read, found.values(), found), strict=True))
    for column, sign in stated_signs(grid, table).items():
        stated, each = pa.chunked_array([pa.repeat(sign, len(grid.lines))]), typed[table[column]]
        each.signs = stated if each.signs is None else pc.coalesce(each.signs, stated)

    data = {
        column.name: typed[column].values if column in typed else _absent(column, len(grid.lines))
        for column in table.columns
    }
    data |= {c.name: typed[c].values for c in sorted(typed, key=lambda column: column.name)}
    given = frozenset(column.name for column in typed)
    rows = Rows(table, pa.table(data), grid.source, grid.lines, grid.unit, given=given)
    keep = _usable(rows, typed, ~find_asides(grid, rows, typed, faults), faults)
    rows.signs = {c.name: t.signs.filter(keep) for c, t in typed.items() if t.signs is not None}
    rows.thousands = {
        c.name: t.thousands.filter(keep) for c, t in typed.items() if t.thousands is not None
    }
    if not keep.any():
        return replace(rows, data=table.schema.empty_table(), lines=grid.lines[keep])
    if not keep.all():
        return replace(rows, data=rows.data.filter(keep), lines=grid.lines[keep])
    return replace(rows, codes={c.name: t.coded for c, t in typed.items() if t.coded is not None})


def _absent(column: Column, count: int) -> pa.Array:
    """The cells of a column that the file lacks."""
    if column.if_absent is not None:
        return pa.repeat(column.if_absent, count)
    zeros = pa.py_buffer(np.zeros(count + 1))  # unlike Arrow's, these cost nothing until touched
    return pa.Array.from_buffers(column.type, count, [zeros] * column.type.num_buffers, count)


def _usable(
    rows: Rows, typed: Mapping[Column, Typed], is_data: NDArray[np.bool_], faults: Faults
) -> NDArray[np.bool_]:
    """Report the cells at fault, and say which rows are not empty and have the keys they need."""
    blank = {column: is_blank(each.values) for column, each in typed.items()}
    keep = is_data.copy()
    for column, each in typed.items():
        for broken, why in each.faults:
            rows.blame(faults, broken & is_data, column.name, why)
            if column.kind is Kind.KEY:
                keep &= ~(broken & blank[column])
            blank[column] = blank[column] & ~broken
    is_empty = reduce(np.logical_and, blank.values(), np.ones_like(keep))
    for column in typed:
        if not column.may_be_blank:
            left_out = blank[column] & ~is_empty & is_data
            rows.blame(faults, left_out, column.name, lambda _: _BLANK)
            keep &= ~left_out | (column.kind is not Kind.KEY)
    return keep & ~is_empty


def points_are_decimal(grid: Grid, found: Mapping[Column, Cells]) -> bool:
    """Whether `1.250` means 1.25. It does unless the file has decimal commas, or may have."""
    numeric = [cells.values for c, cells in found.items() if c.is_numeric and cells.is_text]

    def uses(mark: str) -> bool:
        return any(
            may_hold(text, mark)
            and pc.any(pc.match_substring_regex(text, _DECIMAL.format(mark))).as_py()
            for text in numeric
        )

    return not uses(",") and (grid.separator in ("", ",") or uses("."))
