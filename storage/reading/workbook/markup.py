"""What a sheet says about its cells besides their values, none of which calamine reports."""

import re
from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

from storage.reading.faults import quoted
from storage.reading.numbers import SIGN
from storage.reading.workbook.cells import Area, Cell
from storage.reading.workbook.conditions import StrikeRule

BUILT_IN_FORMATS = {9: "0%", 10: "0.00%"}
"""Those that matter here. A file spells out any other format that shows a sign."""

_ERRORS = {0: "#NULL!", 7: "#DIV/0!", 15: "#VALUE!", 23: "#REF!", 29: "#NAME?", 36: "#NUM!"}
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|([^0#?.,@ ()+-])')
_SCALE = re.compile(r"(?i)\b(k|m|mn|bn|tsd|mio)\b")


class Style(NamedTuple):
    """How a cell's looks change what a person reads in it."""

    unit: str = ""
    """A currency sign, or % if the number is shown a hundred times as large."""
    suffix: str = ""
    """Text such as k that is shown after the number, and makes it read as another."""
    digits: int = 0
    """How many digits are shown, where zeros pad a whole number as in 007."""
    is_struck: bool = False


PLAIN = Style()


@dataclass
class Markup:
    """One sheet's markup."""

    styles: dict[Cell, Style] = field(default_factory=dict)
    """Only those that are not plain."""
    lost: dict[Cell, str] = field(default_factory=dict)
    """Why a cell has no value, although calamine reads it as blank or 0."""
    merged: list[Area] = field(default_factory=list)
    """Only where calamine does not give them."""
    struck_in_part: set[Cell] = field(default_factory=set)
    strike_rules: list[StrikeRule] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    hidden_columns: list[range] = field(default_factory=list)

    def add_style(self, cell: Cell, style: Style) -> None:
        if style != PLAIN:
            self.styles[cell] = style

    def add_error(self, cell: Cell, text: str) -> None:
        self.lost[cell] = f"{quoted(text)} is an error. Mend the formula."

    def add_uncalculated(self, cell: Cell, formula: str = "") -> None:
        self.lost[cell] = (
            f"the formula {quoted(formula) + ' ' if formula else ''}was never calculated. Open the "
            "workbook in a spreadsheet, recalculate it and save it, or write the value instead."
        )


@cache
def style_of(number_format: str, *, is_struck: bool = False) -> Style:
    """Read a format such as `[$£-809]#,##0.00`. Its first section is for positive numbers."""
    section = re.sub("(?i)general", "0", number_format.partition(";")[0])
    pieces = _LITERAL.findall(section)
    text = "".join(map("".join, pieces)).strip()
    if any(bare == "%" for *_, bare in pieces):
        return Style(unit="%", is_struck=is_struck)
    if text == "%" or (_SCALE.search(text) and not re.search("[0#],+(?![0#,])|[:/]", section)):
        return Style(suffix=text, is_struck=is_struck)
    unit = text if re.fullmatch(SIGN, text) else ""
    return Style(
        unit, digits=len(section) * bool(re.fullmatch("00+", section)), is_struck=is_struck
    )


def error_text(code: int) -> str:
    """The error that the binary formats store as `code`."""
    return _ERRORS.get(code, "#N/A")
