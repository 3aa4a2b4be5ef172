"""Times where they are wanted, and dates that a spreadsheet made of something else."""

import re
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from storage.reading.declaration import Column, Kind
from storage.reading.faults import quoted
from storage.reading.grid import Cells

_MONTH = "(jan|feb|m[aä]r|mrz|apr|ma[yi]|jun|jul|aug|sept?|o[ck]t|nov|de[cz])"
_DAY_AND_MONTH = rf"[0-9]{{1,2}}(-|\. ?){_MONTH}"
_DATE = (
    rf"{_DAY_AND_MONTH}|{_MONTH}[- ][0-9]{{1,2}}|[0-9]{{1,4}}([-/.][0-9]{{1,4}}){{2}}( [0-9:]+)?"
)
_SERIAL = "4[0-9]{4}"  # a date from 2009 to 2036, once it is formatted as a number
_RANGE = r"[0-9]{1,3} ?(\+|[-–] ?[0-9]{1,3})"
_HEADINGS_OF_DATES = {"date", "dates", "datum", "month"}
_UNITS_BY_DIGITS = {10: "s", 13: "ms", 16: "us"}


def parse_all(cells: pa.ChunkedArray, to: pa.DataType) -> pa.ChunkedArray | None:
    """A whole column of times at once, or None if its cells need reading one by one."""
    if pa.types.is_timestamp(cells.type) or pa.types.is_date(cells.type):
        return cells.cast(to, safe=False)
    if cells.type == pa.string():
        for written in (pa.timestamp("ns", "UTC"), pa.timestamp("ns"), pa.int64()):
            with suppress(pa.ArrowInvalid):
                cells.slice(0, 100).cast(written)  # a cast that fails is slow
                return parse_all(cells.cast(written), to)
    if pa.types.is_integer(cells.type):
        digits = {len(str(end.as_py())) for end in pc.min_max(cells).values()}
        if len(digits) == 1 and (unit := _UNITS_BY_DIGITS.get(min(digits))):
            return cells.cast(pa.int64()).cast(pa.timestamp(unit)).cast(to)
    return None


def accidental(cells: Cells, column: Column) -> NDArray[np.bool_] | None:
    """The cells that a spreadsheet seems to have turned into dates, as it does with `4-21`.

    A sheet's dates are meant only where they fill a column whose heading says so. In a text file
    the signs are a day without a year, or a date among ranges.
    """
    may_hold_dates = not _HEADINGS_OF_DATES.isdisjoint(re.split("[_:]", column.name))
    if cells.were_dates is not None:
        are_all = cells.were_dates.sum() + cells.values.null_count == len(cells.values)
        return None if are_all and may_hold_dates else cells.were_dates
    if column.kind is not Kind.TEXT or not cells.is_text:
        return None
    spellings = cells.values.unique()
    if not len(suspects := _matching(spellings, f"{_DATE}|{_SERIAL}")):
        return None
    if not len(_matching(spellings, _RANGE)):
        suspects = suspects[:0] if may_hold_dates else _matching(suspects, _DAY_AND_MONTH)
    return np.asarray(pc.is_in(cells.values, suspects))


def why_not(cells: Cells, row: int) -> str:
    return (
        f"{quoted(cells.values[row].as_py())} is a date or time, which a spreadsheet makes of a "
        "typed 4-21 or 1.5. Format the column as text, and type the cell again. If the column is "
        "meant to hold dates, put the word date in its heading."
    )


def _matching(text: pa.Array, pattern: str) -> pa.Array:
    return text.filter(pc.match_substring_regex(text, rf"^\s*({pattern})\s*$", ignore_case=True))
