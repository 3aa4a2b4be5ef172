"""Find a table's header, and match its names to the declared columns."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import cache

import pyarrow.compute as pc

from storage.reading.declaration import Column, Kind, Table
from storage.reading.faults import Faults, UnreadableError, listed, quoted
from storage.reading.grid import Cells, Grid

SEARCHED_ROWS = 100
"""How far down a header may be."""

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
_UNNAMED = re.compile(r"(unnamed_?:?_\d+|index_level_\d+)?")
_CURRENCY_IN_BRACKETS = re.compile(r"\s*[(\[]\s*([A-Z]{3}|[$€£¥])\s*[)\]]\s*$")


def plain_name(text: str) -> str:
    """A column's or table's name without its case and spacing: `Max Offers` is `max_offers`."""
    text = unicodedata.normalize("NFKC", text).lower()
    return re.sub(r"[\s\x00-\x1f\u200b\ufeff_-]+", "_", text).strip("_")


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is probably a slip for."""
    known = list(known)
    shuffled = [other for other in known if sorted(other) == sorted(name)]
    return next(iter(shuffled or get_close_matches(name, known, 1, cutoff=0.8)), None)


def score(row: Sequence[object], table: Table) -> int:
    """How many of the table's columns a row names."""
    names = {_squeezed(cell) for cell in row if isinstance(cell, str)}
    return len({column.name for name, column in _spellings(table).items() if name in names})


def find_header(rows: Sequence[Sequence[object]], table: Table, source: str) -> int:
    """The first of the rows that name most columns. What stands above it is a title."""
    scores = [score(row, table) for row in rows[:SEARCHED_ROWS]]
    if not any(scores):  # a header whose every name is a slip deserves to hear of them
        scores = [_slips(row, table) for row in rows[:SEARCHED_ROWS]]
    if not any(scores):
        raise UnreadableError(
            f"{source}: no header was found. Put the names of the columns in the first row: "
            f"{', '.join(table.schema.names)}."
        )
    return scores.index(max(scores))


def match_columns(grid: Grid, table: Table, faults: Faults) -> dict[Column, Cells] | None:
    """The cells of each column that the grid has, or None if it lacks or repeats one."""
    spellings = _spellings(table)
    known = [spellings.get(_squeezed(text)) for text in grid.header]
    absent = [column for column in table.columns if column not in known]
    found: dict[Column, Cells] = {}
    missing = [column for column in absent if column.required]
    is_usable = not missing
    for number, (text, column) in enumerate(zip(grid.header, known, strict=True)):
        cells, name = grid.columns[number], plain_name(text)
        place = f"{grid.source}, column {quoted(text.strip())}"
        if column is None and (meant := _meant(name, table, absent)):
            remedy = f"Write {meant.name}, or a less similar name if it is something else."
            faults.add(f"{place}: no such column. {remedy}")
            missing = [other for other in missing if other != meant]
            is_usable &= meant.kind is not Kind.KEY
            continue
        is_blank = cells.values.null_count == len(cells.values)
        if column is None and (name in _REMARKS or (is_blank and not table.has_attributes)):
            continue
        if column is None and _UNNAMED.fullmatch(name):
            if not is_blank and not _is_index(cells, grid.header[:number]):
                faults.notice(f"{grid.source}: column {number + 1} has no name, and was ignored.")
            continue
        if column is None and not table.has_attributes:
            names = ", ".join(table.schema.names)
            faults.notice(f"{place} was ignored. The columns of {table.name} are {names}.")
            continue
        column = column or Column(name, Kind.TEXT)
        if column in found:
            faults.add(f"{place}: {column.name} is given twice. Keep one.")
            is_usable = False
        found[column] = cells
    for column in missing:
        has = listed(quoted(text.strip()) for text in grid.header if text.strip())
        faults.add(f"{grid.source}: there is no column {column.name}. Add it beside {has}.")
    return found if is_usable else None


def header_signs(grid: Grid, table: Table) -> dict[Column | None, str]:
    """The currencies that headings such as `mean (EUR)` state."""
    stated = {text: _CURRENCY_IN_BRACKETS.search(text) for text in grid.header}
    return {_spellings(table).get(_squeezed(text)): m[1] for text, m in stated.items() if m}


def _slips(row: Sequence[object], table: Table) -> int:
    names = (plain_name(cell) for cell in row if isinstance(cell, str))
    return sum(nearest(name, table.schema.names) is not None for name in names)


def _squeezed(text: str) -> str:
    text = _CURRENCY_IN_BRACKETS.sub("", unicodedata.normalize("NFKC", text))
    return plain_name(text).replace("_", "")


@cache
def _spellings(table: Table) -> dict[str, Column]:
    return {_squeezed(name): c for c in table.columns for name in (c.name, *c.aliases)}


def _meant(name: str, table: Table, absent: Sequence[Column]) -> Column | None:
    """The column that a name is nearly, or holds with other words, as `unit_cost` does."""
    candidates = table.columns if table.has_attributes else absent
    if slip := nearest(name, (column.name for column in candidates)):
        return table[slip]
    words = "_" + re.sub(r"\W+", "_", name) + "_"
    return next((column for column in absent if f"_{column.name}_" in words), None)


def _is_index(cells: Cells, names_before: Sequence[str]) -> bool:
    if any(not _UNNAMED.fullmatch(plain_name(name)) for name in names_before):
        return False
    return not cells.is_text or pc.all(pc.utf8_is_digit(cells.values)).as_py()
