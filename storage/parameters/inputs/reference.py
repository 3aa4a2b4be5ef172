"""The declarations in words, for the example tables. docs/inputs.md is held to the same words."""

from typing import NamedTuple

from storage.reading import Column, Kind
from storage.reading.faults import either

_LARGEST_BOUND_SHOWN = 100

BASICS = (
    "Edit these tables, then check and store them with `mccm load`, or price them with `mccm run`.",
    "A row with a blank context is the default for every context. A row that names a context "
    "overrides the default cell by cell: its blank cells keep the default's values.",
    "In place of context, a row may give currency or any attribute of contexts, such as route. It "
    "then applies to every context that has those values.",
    "Amounts are in the context's currency. An offer is written as in bag+seat.",
    "An attribute such as 4-21, 22+ or 2027-06-01..2027-08-31 is a range. A spreadsheet that opens "
    "a CSV file turns 4-21 into a date, so edit ranges in a text editor, or in the workbook from "
    "`mccm init NAME.xlsx`.",
)


class Described(NamedTuple):
    """One column's line in the reference."""

    column: str
    holds: str
    if_blank: str
    meaning: str

    def __str__(self) -> str:
        return f"{self.meaning} Holds: {self.holds}. If blank: {self.if_blank}."


def describe(column: Column) -> Described:
    aliases = f" Also read as {either(column.aliases)}." if column.aliases else ""
    return Described(column.name, _holds(column), _if_blank(column), column.about + aliases)


def _holds(column: Column) -> str:
    if not column.is_numeric:
        return either(column.words or [column.kind.value])
    text = column.kind.value
    if abs(column.low) <= 1:  # larger bounds only keep out nonsense
        text += f" {'from' if column.low_is_allowed else 'above'} {column.low:g}"
    if column.high <= 1 or (column.kind is Kind.COUNT and column.high <= _LARGEST_BOUND_SHOWN):
        text += " to" if column.low_is_allowed else ", up to"
        text += f" {'' if column.high_is_allowed else 'below '}{column.high:g}"
    return ", or ".join([text, *column.words])


def _if_blank(column: Column) -> str:
    if isinstance(column.default, bool):
        return "yes" if column.default else "no"
    if column.default is not None:
        return str(column.default).removesuffix(".0")
    return column.blank or ("a fault" if column.required else "none")
