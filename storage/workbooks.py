"""Write tables as an .xlsx workbook, in which text stays text."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pyarrow as pa

from mccm.errors import InputError
from storage.disk import write_whole

if TYPE_CHECKING:
    from xlsxwriter.worksheet import Worksheet

MAX_ROWS = 1_048_575
"""The most rows that fit under a sheet's header."""

_MAX_COLUMNS = 16_384
_MAX_CHARACTERS = 32_767
_LARGEST_EXACT_INTEGER = 10**15
_FIRST_YEAR = 1900
_ROWS_WITH_A_MENU = 10_000
_FORMATS: dict[str, dict[str, Any]] = {
    "heading": {"bold": True, "bottom": 1, "bg_color": "#E8EEF4"},
    "text": {"num_format": "@"},  # or Excel makes 7 of a typed 007, and a date of 4-21
    "date": {"num_format": "yyyy-mm-dd"},
    "time": {"num_format": "yyyy-mm-dd hh:mm:ss"},
}


@dataclass(frozen=True)
class Sheet:
    """A table, and by column name: a comment on the heading, a menu for the cells, a width."""

    data: pa.Table
    comments: Mapping[str, str] = field(default_factory=dict)
    choices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    widths: Mapping[str, int] = field(default_factory=dict)


class _ExactFloat(float):
    """XlsxWriter formats a number to 16 digits, and some floats need 17 to read back the same."""

    def __format__(self, _: str) -> str:
        return float.__repr__(self).removesuffix(".0")


def write_workbook(sheets: Mapping[str, Sheet | pa.Table], path: Path) -> None:
    """Write one sheet for each table, whole or not at all. Times are in UTC."""
    from xlsxwriter import Workbook  # slow to import, and most commands write no workbook

    content = io.BytesIO()
    with Workbook(content, {"in_memory": True}) as book:
        formats = {name: book.add_format(style) for name, style in _FORMATS.items()}
        for name, each in sheets.items():
            sheet = each if isinstance(each, Sheet) else Sheet(each)
            _check_size(sheet.data, f"{path.name} sheet {name!r}")
            _fill(book.add_worksheet(name), sheet, formats)
    write_whole(path, content.getvalue())


def _check_size(data: pa.Table, place: str) -> None:
    if len(data) > MAX_ROWS or data.num_columns > _MAX_COLUMNS:
        raise InputError(
            f"{place} would pass a sheet's limit of {MAX_ROWS:,} rows and {_MAX_COLUMNS:,} "
            "columns. Write CSV instead."
        )


def _fill(page: "Worksheet", sheet: Sheet, formats: Mapping[str, Any]) -> None:
    page.freeze_panes(1, 0)
    data = sheet.data
    for number, (name, column) in enumerate(zip(data.column_names, data.columns, strict=True)):
        as_typed = formats["text"] if column.type == pa.string() else None
        page.set_column(number, number, sheet.widths.get(name, max(18, len(name) + 2)), as_typed)
        _write_text(page, 0, number, name, formats["heading"])
        if name in sheet.comments:
            page.write_comment(0, number, sheet.comments[name], {"width": 280, "height": 110})
        if sheet.choices.get(name):
            menu = {"validate": "list", "source": list(sheet.choices[name])}
            page.data_validation(1, number, _ROWS_WITH_A_MENU, number, menu)
        for row, value in enumerate(column.to_pylist(), 1):
            if value is not None:
                _write_cell(page, row, number, value, formats)


def _write_cell(
    page: "Worksheet", row: int, column: int, value: object, formats: Mapping[str, Any]
) -> None:
    if isinstance(value, bool):
        page.write_string(row, column, "yes" if value else "no")
    elif isinstance(value, int | float | Decimal) and _fits_a_cell(value):
        page.write_number(row, column, _ExactFloat(value))
    elif isinstance(value, date) and value.year < _FIRST_YEAR:
        _write_text(page, row, column, str(value), formats["text"])
    elif isinstance(value, datetime):
        in_utc = value.astimezone(UTC).replace(tzinfo=None) if value.tzinfo else value
        page.write_datetime(row, column, in_utc, formats["time"])
    elif isinstance(value, date):
        page.write_datetime(row, column, value, formats["date"])
    else:
        _write_text(page, row, column, str(value), formats["text"])


def _fits_a_cell(number: float | Decimal) -> bool:
    """A spreadsheet has no infinity, and would round a long whole number such as an id."""
    return math.isfinite(number) and (
        isinstance(number, float) or -_LARGEST_EXACT_INTEGER <= number <= _LARGEST_EXACT_INTEGER
    )


def _write_text(page: "Worksheet", row: int, column: int, text: str, style: Any) -> None:
    if len(text) > _MAX_CHARACTERS:
        raise InputError(
            f"Row {row + 1} of sheet {page.name!r} has a text of {len(text):,} characters, and a "
            f"cell holds {_MAX_CHARACTERS:,}. Write CSV instead."
        )
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup
        page.write_rich_string(row, column, text[:1], text[1:2], text[2:], style)
    else:
        page.write_string(row, column, text, style)
