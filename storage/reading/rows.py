"""A table once read: typed columns, and where each row came from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from storage.reading.declaration import Table
from storage.reading.faults import Faults

BLANK = -1


class Coded(NamedTuple):
    """Text as numbers: `codes` index `names`, which are in order of first appearance."""

    codes: NDArray[np.int32]
    """BLANK for a blank cell."""
    names: pa.StringArray

    @classmethod
    def of(cls, text: pa.ChunkedArray) -> "Coded":
        encoded = text.dictionary_encode().combine_chunks()
        return cls(encoded.indices.fill_null(BLANK).to_numpy(), encoded.dictionary)

    def spread(self, by_name: Any, blank: object) -> NDArray[Any]:
        """A value for each cell, from a value for each name."""
        values = np.asarray(by_name, np.asarray(blank).dtype)
        return np.append(values, np.asarray(blank))[self.codes]


@dataclass
class Rows:
    """`data` has every declared column, then any attributes. A blank cell is null.

    So that later checks can still run, a cell at fault is NaN in a column of floats and null in any
    other, and a row without a key that it needs is left out.
    """

    table: Table
    data: pa.Table
    source: str
    lines: NDArray[np.integer]
    unit: str = "row"
    signs: Mapping[str, pa.ChunkedArray] = field(default_factory=dict)
    """The currency sign written in each cell, for the columns that have any."""
    is_faulty: bool = False
    """Whether reading it found a fault."""
    codes: dict[str, Coded] = field(default_factory=dict, repr=False)
    """The columns that `coded` need not work out again."""

    @classmethod
    def of(cls, table: Table, data: pa.Table | None = None, source: str = "") -> "Rows":
        """Rows that are already typed, or none at all."""
        data = table.schema.empty_table() if data is None else data
        return cls(table, data, source or table.name, np.arange(1, len(data) + 1, dtype=np.int32))

    def __len__(self) -> int:
        return len(self.data)

    def coded(self, column: str) -> Coded:
        if column not in self.codes:
            self.codes[column] = Coded.of(self.data[column])
        return self.codes[column]

    def cell(self, row: int, column: str) -> Any:
        return self.data[column][int(row)].as_py()

    def line(self, row: int) -> str:
        """Such as `line 14`."""
        return f"{self.unit} {self.lines[row]}"

    def place(self, row: int, column: str = "") -> str:
        """Such as `valuations.csv line 14, relevance`."""
        place = f"{self.source} {self.line(row)}"
        return f"{place}, {column}" if column else place

    def blame(self, faults: Faults, broken: Any, column: str, why: Callable[[int], str]) -> None:
        """Add a fault for each row where `broken` is true. `why(row)` gives cause and remedy."""
        rows = np.flatnonzero(broken)
        faults.add_each(rows, lambda row: f"{self.place(row, column)}: {why(int(row))}")
