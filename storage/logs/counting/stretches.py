"""A log's rows, with what adjacent rows say alike of their page kept only once.

A page has a row for each offer, so most of a log's cells repeat those above them. Leaving the
repeats out as each file is read makes a large log several times smaller and quicker to check.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Integers
from storage.columns import numbers, whole
from storage.logs.counting.tables import OFFER_COLUMNS, PAGE_CELLS
from storage.reading import Faults, Rows
from storage.reading.rows import stacked


@dataclass
class Stretches:
    """A stretch is a run of adjacent rows that differ only in OFFER_COLUMNS.

    `rows` has those columns for every row. `pages` has the other columns for each stretch, and
    `sizes` says how many rows it has.
    """

    rows: Rows
    pages: Rows
    sizes: Integers

    @classmethod
    def of(cls, rows: Rows) -> "Stretches":
        pages, sizes = page_cells(rows.data)
        offers = replace(rows, data=rows.data.select(OFFER_COLUMNS), codes={})
        return cls(offers, Rows.of(PAGE_CELLS, pages), sizes)

    @classmethod
    def joined(cls, files: Sequence["Stretches"], source: str) -> "Stretches":
        return cls(
            stacked([file.rows for file in files], source),
            stacked([file.pages for file in files], source),
            np.concatenate([file.sizes for file in files]),
        )

    @cached_property
    def starts(self) -> Integers:
        """Each stretch's first row."""
        return np.cumsum(self.sizes) - self.sizes

    def blame(self, faults: Faults, broken: Flags | Integers, column: str, reason: str) -> None:
        """Add a fault for each of these rows. `reason` may hold {offer} and {price}."""

        def describe(row: int) -> str:
            request = self.pages.cell(
                int(np.searchsorted(self.starts, row, "right")) - 1, "request"
            )
            cells = {name: self.rows.cell(row, name) for name in ("offer", "price")}
            return f"{self.rows.place(row, column)}: request {request} {reason.format(**cells)}"

        faults.add_each(np.flatnonzero(broken) if broken.dtype == bool else broken, describe)


def page_cells(data: pa.Table) -> tuple[pa.Table, Integers]:
    """What each stretch says of its page, with text decoded, and how many rows it has."""
    columns = {n: whole(data[n]) for n in data.column_names if n not in OFFER_COLUMNS}
    is_start = np.zeros(len(data), bool)
    is_start[:1] = True
    for column in columns.values():
        cells = column.indices if pa.types.is_dictionary(column.type) else column
        if cells.null_count < len(cells):
            above, below = cells[:-1], cells[1:]
            is_start[1:] |= numbers(pc.not_equal(above, below).fill_null(False))
            if cells.null_count:
                is_start[1:] |= numbers(pc.xor(above.is_null(), below.is_null()))
    starts = np.flatnonzero(is_start)
    firsts = {
        name: column.take(starts).cast(PAGE_CELLS[name].type) for name, column in columns.items()
    }
    return pa.table(firsts), np.diff(starts, append=len(data))
