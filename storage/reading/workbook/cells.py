"""The places of a sheet, by their numbers and by their names."""

import re
from struct import iter_unpack
from typing import Any

Cell = tuple[int, int]
"""A row and a column, from 0."""

Area = tuple[Cell, Cell]
"""The first and the last cell of a rectangle."""

SheetRows = list[list[Any]]

_BEYOND = 1 << 30


def value_at(rows: SheetRows, cell: Cell) -> Any:
    row, column = cell
    return rows[row][column] if 0 <= row < len(rows) and 0 <= column < len(rows[row]) else ""


def cell_name(cell: Cell) -> str:
    """Such as `B2`."""
    return f"{column_name(cell[1])}{cell[0] + 1}"


def column_name(column: int) -> str:
    return (column_name(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def cell_at(name: str) -> Cell:
    """The cell that `B2` or `$B$2` names. A row or a column that is left out is -1."""
    name = name.replace("$", "")
    letters, column = name.rstrip("0123456789"), 0
    for letter in letters:
        column = column * 26 + ord(letter) - ord("A") + 1
    return int(name[len(letters) :] or 0) - 1, column - 1


def areas_in(names: str) -> list[Area]:
    """The rectangles of a list such as `A2:C9 E2 G:G`, or in OpenDocument `'my sheet'.A2`."""
    areas = []
    for name in re.sub(r"\$?(?:'(?:[^']|'')*'|[^ :.']*)\.", "", names).split():
        first, last = cell_at(name.partition(":")[0]), cell_at(name.rpartition(":")[2])
        bottom, right = (_BEYOND if number < 0 else number for number in last)
        areas.append(((max(first[0], 0), max(first[1], 0)), (bottom, right)))
    return areas


def areas_of(data: bytes, size: str) -> list[Area]:
    """The rectangles of a binary format, whose numbers have this size in `struct`'s notation."""
    corners = iter_unpack(f"<4{size}", data)
    return [((top, left), (bottom, right)) for top, bottom, left, right in corners]
