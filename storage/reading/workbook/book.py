"""A workbook's sheets as grids of cells, each holding what a person would read in it."""

import io
import os
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile, ZipFile

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from storage.reading.declaration import Table
from storage.reading.faults import Faults, UnreadableError, listed, quoted
from storage.reading.grid import Cells, Grid, spell, transpose
from storage.reading.header import SEARCHED_ROWS, find_header, score
from storage.reading.headings import is_remark
from storage.reading.workbook import ods, xls, xlsb, xlsx
from storage.reading.workbook.cells import Area, Cell, SheetRows, cell_name, column_name, value_at
from storage.reading.workbook.markup import Markup

_DAMAGE = (CalamineError, BadZipFile, ParseError, zlib.error, struct.error, OSError, ValueError)

_STRUCK = "it is struck through, but would still apply. Delete it, or take the line off."
_STRUCK_IN_PART = "part of it is struck through, but would still be read. Delete that part."
_STRUCK_BY_RULE = (
    "it is struck through by a conditional format, but would still apply. Delete it, or the format."
)
_MAYBE_STRUCK = (
    "it may be struck through by a conditional format, whose rule mccm cannot work out. Delete "
    "what should not apply, and then the format."
)


class Workbook:
    """The worksheets of one .xlsx, .xlsm, .xlsb, .xls or .ods file."""

    def __init__(self, path: Path) -> None:
        self.path, self._content = path, path.read_bytes()
        with self._refusing_damage(path.name):
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(self._content))
        sheets = self._book.sheets_metadata
        self.sheets = [sheet.name for sheet in sheets if sheet.typ == SheetTypeEnum.WorkSheet]
        self._hidden = {sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible}

    def source(self, sheet: str) -> str:
        return f"{self.path.name} sheet {quoted(sheet)}"

    def sheet_like(self, table: Table) -> str:
        """The sheet whose header fits `table` best."""
        scores = {
            sheet: max(
                (score(row, table) for row in self._values(sheet, SEARCHED_ROWS)[0]), default=0
            )
            for sheet in self.sheets
        }
        best = [sheet for sheet in scores if scores[sheet] == max(scores.values())]
        if not best or (len(best) > 1 and scores[best[0]]):
            raise UnreadableError(
                f"{self.path.name}: it is unclear which sheet holds the {table.name}. "
                f"Name that sheet {table.name}."
            )
        return best[0]

    def grid(self, sheet: str, table: Table, faults: Faults) -> Grid | None:
        """The sheet's cells, or None if it is empty."""
        (rows, merged), markup, source = (
            self._values(sheet),
            self._markup(sheet),
            self.source(sheet),
        )
        if not markup.lost and not any(cell != "" for row in rows for cell in row):
            return None
        _fill_merged(rows, merged + markup.merged)
        header, start, title = find_header(rows, table, source, "row", faults)
        read = {
            number for number, text in enumerate(header) if text.strip() and not is_remark(text)
        }
        _refuse_struck(rows, markup, start, read, source, faults)
        _refuse_lost(markup, start, read, source)
        if sheet in self._hidden:
            faults.notice(f"{source} is hidden, but was read. Delete it if it should not apply.")
        _notice_hidden(rows, markup, start, read, source, faults)
        units = _apply_styles(rows, markup)
        columns = [
            Cells.of(column)._replace(units=_text_column(units.get(number), start))
            for number, column in enumerate(transpose(rows[start:], len(header)))
        ]
        return Grid(source, "row", header, columns, np.arange(start, len(rows)) + 1, title=title)

    def _values(self, name: str, most: int | None = None) -> tuple[SheetRows, list[Area]]:
        """Rows from A1, and the merged ranges that calamine knows of."""
        with self._refusing_damage(self.source(name)), _without_stderr():
            sheet = self._book.get_sheet_by_name(name)
            return sheet.to_python(False, most), sheet.merged_cell_ranges or []

    def _markup(self, sheet: str) -> Markup:
        """The format is told from the content, since a file's ending may be wrong."""
        with self._refusing_damage(self.source(sheet)):
            if not self._content.startswith(b"PK"):
                return xls.read_markup(self._content, sheet)
            with ZipFile(io.BytesIO(self._content)) as archive:
                if "content.xml" in archive.namelist():
                    return ods.read_markup(archive, sheet)
                is_binary = "xl/workbook.bin" in archive.namelist()
                return (xlsb if is_binary else xlsx).read_markup(archive, sheet)

    @contextmanager
    def _refusing_damage(self, place: str) -> Iterator[None]:
        try:
            yield
        except (*_DAMAGE, LookupError, OverflowError) as error:
            raise UnreadableError(
                f"{self.path.name} cannot be read as a workbook ({error}). "
                "Save it again as .xlsx, without a password."
            ) from None
        except BaseException as error:
            if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
                raise
            raise UnreadableError(
                f"{place} cannot be read ({error}). Look for a huge number that is formatted as a "
                "date or a duration, and format it as a number."
            ) from None


@contextmanager
def _without_stderr() -> Iterator[None]:
    """Rust prints a panic's stack before Python can catch it."""
    with Path(os.devnull).open("wb") as nowhere:
        saved = os.dup(2)
        os.dup2(nowhere.fileno(), 2)
        try:
            yield
        finally:
            os.dup2(saved, 2)
            os.close(saved)


def _fill_merged(rows: SheetRows, merged: list[Area]) -> None:
    """Give each cell of a merged range the value shown. Titles and footnotes are not spread."""
    for (top, left), (bottom, right) in merged:
        value = value_at(rows, (top, left))
        words = sum(word.isalpha() for word in value.split()) if isinstance(value, str) else 0
        is_prose = words > 1 or (words == 1 and right - left > 1)
        for row in rows[top : bottom + 1]:
            for column in range(left, min(right + 1, len(row))):
                row[column] = "" if is_prose and column > left else value


def _refuse_lost(markup: Markup, start: int, read: set[int], source: str) -> None:
    """Refuse the whole sheet, since reading such cells as blank or 0 would set off other faults."""
    lost = [
        (row, column)
        for row, column in sorted(markup.lost)
        if row == start - 1 or (row >= start and column in read)
    ]
    if lost:
        raise UnreadableError(*(f"{source} cell {cell_name(at)}: {markup.lost[at]}" for at in lost))


def _refuse_struck(
    rows: SheetRows, markup: Markup, start: int, read: set[int], source: str, faults: Faults
) -> None:
    """A line through a cell means to a person that it is gone. Each row is named once."""
    causes: dict[Cell, str] = {}
    for rule in markup.strike_rules:
        for cell, is_struck in rule.outcomes(rows):
            if is_struck is not False:
                causes[cell] = _STRUCK_BY_RULE if is_struck else causes.get(cell, _MAYBE_STRUCK)
    causes |= dict.fromkeys(markup.struck_in_part, _STRUCK_IN_PART)
    causes |= {cell: _STRUCK for cell, style in markup.styles.items() if style.is_struck}
    firsts: dict[int, Cell] = {}
    for cell in sorted(causes):
        if cell[0] >= start and cell[1] in read and value_at(rows, cell) != "":
            firsts.setdefault(cell[0], cell)
    faults.add_each(
        list(firsts.values()), lambda cell: f"{source} cell {cell_name(cell)}: {causes[cell]}"
    )


def _notice_hidden(
    rows: SheetRows, markup: Markup, start: int, read: set[int], source: str, faults: Faults
) -> None:
    hidden_rows = [
        str(row + 1)
        for span in markup.hidden_rows
        for row in range(max(span.start, start), min(span.stop, len(rows)))
        if any(cell != "" for cell in rows[row])
    ]
    hidden_columns = [
        column_name(column)
        for column in sorted(read)
        if any(column in span for span in markup.hidden_columns)
        and any(row[column] != "" for row in rows[start:])
    ]
    for unit, names in {"row": hidden_rows, "column": hidden_columns}.items():
        if names:
            what = f"{unit} {names[0]} is" if len(names) == 1 else f"{unit}s {listed(names)} are"
            faults.notice(f"{source}: {what} hidden, but read. Delete what should not apply.")


def _apply_styles(rows: SheetRows, markup: Markup) -> dict[int, list[str | None]]:
    """Turn numbers that show as `007` or `25k` into that text. Gives each column's units."""
    units: dict[int, list[str | None]] = {}
    for (row, column), style in markup.styles.items():
        value = value_at(rows, (row, column))
        if isinstance(value, bool) or not isinstance(value, int | float):
            continue
        if style.suffix or (style.digits and value >= 0 and value % 1 == 0):
            rows[row][column] = spell(value).zfill(style.digits) + style.suffix
        if style.unit:
            if column not in units:
                units[column] = [None] * len(rows)
            units[column][row] = style.unit
    return units


def _text_column(texts: list[str | None] | None, start: int) -> pa.ChunkedArray | None:
    return None if texts is None else pa.chunked_array([texts[start:]], pa.string())
