"""Conditional formats that strike cells through. A file keeps the rule, and not its outcome."""

import operator
import re
from collections.abc import Callable, Iterator
from itertools import product
from typing import Any, NamedTuple

from storage.reading.workbook.cells import Area, Cell, SheetRows, cell_at, value_at

_OPERAND = r'\$?[A-Z]{1,3}\$?[0-9]+|"(?:[^"]|"")*"|-?[0-9]+(?:\.[0-9]+)?|TRUE|FALSE'
_COMPARISON = re.compile(rf"({_OPERAND})(?: *(<>|<=|>=|=|<|>) *({_OPERAND}))?")
_TESTS: dict[str, Callable[[Any, Any], bool]] = {
    "=": operator.eq,
    "<>": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}


class StrikeRule(NamedTuple):
    """Strikes the cells of `areas` where `formula` holds. It is written for the cell `origin`."""

    areas: list[Area]
    formula: str = ""
    origin: Cell = (0, 0)

    def outcomes(self, rows: SheetRows) -> Iterator[tuple[Cell, bool | None]]:
        """Whether each cell is struck. None if that takes more than one plain comparison."""
        found = _COMPARISON.fullmatch(self.formula.strip())
        width = len(rows[0]) if rows else 0
        for (top, left), (bottom, right) in self.areas:
            lines = range(top, min(bottom + 1, len(rows)))
            for cell in product(lines, range(left, min(right + 1, width))):
                yield cell, self._holds(found, rows, cell) if found else None

    def _holds(self, found: re.Match[str], rows: SheetRows, cell: Cell) -> bool | None:
        left = self._value(found[1], rows, cell)
        if not found[2]:
            return bool(left) if left == "" or isinstance(left, int | float) else None
        right = self._value(found[3], rows, cell)
        if isinstance(left, str) and isinstance(right, str):
            return _TESTS[found[2]](left.casefold(), right.casefold())
        ranks = _rank(left), _rank(right)
        return None if None in ranks else _TESTS[found[2]](*ranks)

    def _value(self, operand: str, rows: SheetRows, cell: Cell) -> Any:
        if operand.startswith('"'):
            return operand[1:-1].replace('""', '"')
        if operand in ("TRUE", "FALSE"):
            return operand == "TRUE"
        if operand[0] in "-0123456789":
            return float(operand)
        row, column = cell_at(operand)
        row += 0 if "$" in operand[1:] else cell[0] - self.origin[0]
        column += 0 if operand.startswith("$") else cell[1] - self.origin[1]
        return value_at(rows, (row, column))


def _rank(value: Any) -> tuple[int, float] | None:
    """A spreadsheet puts every text above every number, and reads a blank as 0."""
    if isinstance(value, str):
        return bool(value), 0
    return (0, value) if isinstance(value, int | float) else None
