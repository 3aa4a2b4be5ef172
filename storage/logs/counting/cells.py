"""A grid's columns as their declared kinds. Each distinct cell is read once."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from mccm.arrays import Flags, Integers
from storage.columns import numbers, whole
from storage.logs.counting import spellings
from storage.logs.counting.tables import LOG, NEVER_SOLD, UNDONE
from storage.reading import Column, Faults, Kind, Table
from storage.reading.cells import read_column
from storage.reading.faults import UnreadableError, quoted
from storage.reading.frames import frame_grid
from storage.reading.grid import Cells, Grid, spell
from storage.reading.header import declared, plain_name
from storage.reading.headings import is_remark, match_columns, stated_signs
from storage.reading.interpret import points_are_decimal

_IDS = ("request", "shopper", "quote")
_SAYS_STATE = re.compile(
    r"status|state$|refund|cancel|void|revers|chargeback|fail|success|fraud|delet|(^|_)(test|valid)"
    r"|^((transaction|txn|event|record|row|line|entry|order|sale|purchase)_)?(type|kind)$"
    r"|(^|_)(action|event|result|outcome|chosen|bought|sold)$"
)
_SAYS_AMOUNT = re.compile(
    r"(^|_)(amount|amt|total|revenue|price|paid|value|discount|net|gross|fee|charged?|units?|count"
    r"|quantity|qty|n|num|pax|passengers?|travell?ers?|seats|bags|items)(_|$)"
)
_OF_THE_VISIT = ("arm", "variant", "segment", "shopper")
_FLAGS = ({"0", "1"}, {"false", "true"}, {"no", "yes"}, {"n", "y"}, {"f", "t"})


@dataclass(frozen=True)
class Field:
    """A column as its distinct values, and each row's position among them.

    `faults` has the positions of values that cannot be read, and `why(position)`. `signs` and
    `thousands` are as in `Rows`, with one entry for each value.
    """

    codes: Integers
    values: pa.Array
    faults: list[tuple[Flags, Callable[[int], str]]] = field(default_factory=list)
    signs: pa.Array | None = None
    thousands: pa.Array | None = None

    def at(self, rows: Integers) -> pa.Array:
        return self.values.take(self.codes[rows])

    def per_row(self, blank: float | bool) -> NDArray[Any]:
        return numbers(self.values.fill_null(blank)).take(self.codes)

    def is_blank(self) -> Flags:
        if not self.values.null_count:
            return np.zeros(len(self.codes), bool)
        return numbers(self.values.is_null())[self.codes]


def read_fields(grid: Grid, table: Table, faults: Faults) -> dict[str, Field]:
    """The declared columns that the grid has. Raises `UnreadableError` if its header won't do."""
    is_read = [table.name != LOG.name or declared(text, table) for text in grid.header]
    distinct = [
        _distinct(cells if wanted else Cells(cells.values[:100]))
        for cells, wanted in zip(grid.columns, is_read, strict=True)
    ]
    own = Faults()
    shown = replace(grid, columns=[cells for _, cells in distinct])
    found = _match(shown, table, own)
    if found is None or own.count:
        raise UnreadableError(*own.messages)
    for notice in own.notices:
        faults.notice(notice)

    codes = {
        declared(text, table): each for text, (each, _) in zip(grid.header, distinct, strict=True)
    }
    is_decimal = cache(partial(points_are_decimal, grid, found))
    fields = {c.name: _read(codes[c], cells, c, is_decimal) for c, cells in found.items()}
    for name, sign in stated_signs(grid, table).items():
        stated, signs = pa.repeat(sign, len(fields[name].values)), fields[name].signs
        fields[name] = replace(fields[name], signs=pc.coalesce(signs, stated) if signs else stated)
    return fields


def _match(grid: Grid, table: Table, faults: Faults) -> dict[Column, Cells] | None:
    """Match the headings, and refuse a column beside the log that may change what a row means."""
    named = [number for number, text in enumerate(grid.header) if _has_a_name(text)]
    header, columns = [grid.header[n] for n in named], [grid.columns[n] for n in named]
    if table.name != LOG.name:
        remedy = (
            "it may change what a row means, and would be ignored. If it is one of "
            f"{', '.join(table.schema.names[2:])}, say so as in --column status=state. If not, "
            "apply it to the rows and remove it."
        )
        refused = {
            plain_name(text): remedy
            for text, cells in zip(header, columns, strict=True)
            if not declared(text, table) and _may_change_meaning(text, cells, table)
        }
        table = replace(table, refused=refused)
    return match_columns(replace(grid, header=header, columns=columns), table, faults)


def _has_a_name(heading: str) -> bool:
    return bool(name := plain_name(heading)) and not name.startswith("unnamed")


def _may_change_meaning(heading: str, distinct: Cells, table: Table) -> bool:
    """Whether a column tells of a purchase's state or amount, by its heading or by its cells."""
    values = distinct.values.drop_null()
    name = plain_name(re.sub("(?<=[a-z])(?=[A-Z])", "_", heading))
    if not len(values) or is_remark(heading) or name in _OF_THE_VISIT:
        return False
    words = {plain_name(spell(value)) for value in values[:50].to_pylist()}
    if not words.isdisjoint(UNDONE + NEVER_SOLD) or words in _FLAGS:
        return True
    if _SAYS_STATE.search(name):
        return len(words) > 1 or distinct.values.null_count > 0
    return "offer" in table.schema.names and bool(_SAYS_AMOUNT.search(name))


def _distinct(cells: Cells) -> tuple[Integers, Cells]:
    """Each row's position among a column's distinct cells, and those cells with the blank."""
    values = whole(cells.values)
    if pa.types.is_nested(values.type) or pa.types.is_null(values.type):
        values = whole(frame_grid(pa.table({"": values}), "").columns[0].values)
    encoded = values.dictionary_encode()
    values, codes = encoded.dictionary, encoded.indices
    if codes.null_count:
        codes = codes.fill_null(len(values))
        values = pa.concat_arrays([values, pa.nulls(1, values.type)])
    positions = numbers(codes)
    if cells.were_numbers is None:
        return positions, frame_grid(pa.table({"": values}), "").columns[0]
    first = np.unique(positions, return_index=True)[1]
    return positions, Cells(*(None if each is None else each.take(first) for each in cells))


def _read(codes: Integers, cells: Cells, column: Column, is_decimal: Callable[[], bool]) -> Field:
    if column.name in _IDS:
        return Field(codes, spellings.ids(whole(cells.values)))
    if column.kind is Kind.TIME:
        times = spellings.times(cells.values)
        is_unread = numbers(times.is_null()) & ~spellings.is_nothing(whole(cells.values))

        def why(position: int) -> str:
            text = quoted(spell(cells.values[position].as_py()))
            return f"{text} is not a time. Write it as in 2026-03-31 14:05:00."

        return Field(codes, times, [(is_unread, why)])
    typed = read_column(cells, column, is_decimal)
    values = whole(typed.values)
    signs, thousands = (each and whole(each) for each in (typed.signs, typed.thousands))
    values = spellings.without_point_zero(values) if column.kind is Kind.KEY else values
    return Field(codes, values, typed.faults, signs, thousands)
