"""Cells as a file holds them, before anything is known of their meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from numbers import Real
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


class Cells(NamedTuple):
    """One column: all numbers, or text with null for blank.

    Where a sheet mixes the two, its numbers are spelled out, and `were_numbers` marks them.
    """

    values: pa.ChunkedArray
    were_numbers: NDArray[np.bool_] | None = None

    @classmethod
    def of(cls, values: Sequence[object]) -> "Cells":
        """A column of Python values, as a sheet or a pandas column of objects holds."""
        numbers = [isinstance(value, Real | Decimal) for value in values]
        text = pa.chunked_array([[spell(value) or None for value in values]], pa.string())
        return cls(text, np.array(numbers, bool))

    @property
    def is_text(self) -> bool:
        return bool(self.values.type == pa.string())


@dataclass(frozen=True)
class Grid:
    """A header and the columns under it. Row i is on `unit` number `lines[i]` of `source`."""

    source: str
    unit: str
    header: list[str]
    columns: list[Cells]
    lines: NDArray[np.int64]
    separator: str = ""


def spell(value: object) -> str:
    """A cell as text. The number 7 is `7`, however it was stored."""
    if value is None:
        return ""
    if isinstance(value, float | np.floating):
        return str(int(value)) if value.is_integer() and -1e21 < value < 1e21 else str(value)
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return str(value)


def transpose(rows: Iterable[Sequence[object]], width: int) -> list[Sequence[object]]:
    """The first `width` columns of rows that may be short."""
    padded = [row if len(row) == width else [*row, *[""] * width][:width] for row in rows]
    return list(zip(*padded, strict=True)) or [()] * width
