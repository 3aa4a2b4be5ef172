"""The markup of .xls: binary records in an OLE file, as Microsoft's [MS-XLS] describes them."""

import io
from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate, dropwhile, takewhile
from struct import unpack_from

from olefile import OleFileIO

from storage.reading.workbook.cells import Cell, areas_of
from storage.reading.workbook.conditions import StrikeRule
from storage.reading.workbook.markup import (
    BUILT_IN_FORMATS,
    Markup,
    Style,
    error_text,
    style_of,
)

_BEGIN, _END, _SHEET, _FONT, _FORMAT, _STYLE = 0x809, 0x0A, 0x85, 0x31, 0x41E, 0xE0
_ROW, _COLUMNS, _FORMULA, _FLAG_OR_ERROR, _SEVERAL_NUMBERS = 0x208, 0x7D, 0x06, 0x205, 0xBD
_STRINGS, _CONTINUED, _STRING_CELL, _CONDITIONAL_AREAS, _CONDITION = 0xFC, 0x3C, 0xFD, 0x1B0, 0x1B1
_CELLS = (0x203, 0x27E, _STRING_CELL, _FORMULA, _FLAG_OR_ERROR)
_RECALCULATION_ID, _WRITER = 0x1C1, 0x5C
_ERROR_RESULT, _EMPTY_RESULT = 2, 3


def read_markup(content: bytes, sheet: str) -> Markup:
    with OleFileIO(io.BytesIO(content)) as container:
        if not container.exists("Workbook"):
            raise ValueError("it is older than Excel 97")
        stream = container.openstream("Workbook").read()
    book = list(_records(stream, 0))
    starts = {_text(data, 7, data[6]): _number(data, 0, "I") for k, data in book if k == _SHEET}
    struck_fonts = [bool(data[2] & 8) for kind, data in book if kind == _FONT]
    struck_fonts.insert(4, False)  # the format has no font number 4
    struck_strings = _struck_strings(book, struck_fonts) if any(struck_fonts) else set()
    styles, markup, areas = _styles(book, struck_fonts), Markup(), []
    # Excel writes the one record, and LibreOffice signs the other. Libraries cannot calculate.
    is_calculated = any(
        kind == _RECALCULATION_ID or (kind == _WRITER and b"Calc" in data) for kind, data in book
    )
    for kind, data in _records(stream, starts[sheet]):
        if kind == _ROW and _number(data, 12) & 0x20:
            markup.hidden_rows.append(range(_number(data, 0), _number(data, 0) + 1))
        elif kind == _COLUMNS and _number(data, 8) & 1:
            markup.hidden_columns.append(range(_number(data, 0), _number(data, 2) + 1))
        elif kind == _SEVERAL_NUMBERS:
            for column, at in enumerate(range(4, len(data) - 2, 6), _number(data, 2)):
                markup.add_style((_number(data, 0), column), styles[_number(data, at)])
        elif kind in _CELLS:
            row, column, style = unpack_from("<HHH", data)
            markup.add_style((row, column), styles[style])
            if kind == _FORMULA:
                _check_result(data[6:14], (row, column), is_calculated, markup)
            elif kind == _FLAG_OR_ERROR and data[7]:
                markup.add_error((row, column), error_text(data[6]))
            elif kind == _STRING_CELL and _number(data, 6, "I") in struck_strings:
                markup.struck_in_part.add((row, column))
        elif kind == _CONDITIONAL_AREAS:
            areas = areas_of(data[14:], "H")
        elif kind == _CONDITION and _strikes(data):
            markup.strike_rules.append(StrikeRule(areas))
    return markup


def _struck_strings(book: list[tuple[int, bytes]], struck_fonts: list[bool]) -> set[int]:
    """The numbers of the shared strings that are struck in part."""
    records = dropwhile(lambda record: record[0] != _STRINGS, book)
    pieces = [data for _, data in takewhile(lambda r: r[0] in (_STRINGS, _CONTINUED), records)]
    data, ends = b"".join(pieces), list(accumulate(map(len, pieces)))
    found, at = set(), 8
    for number in range(_number(data, 4, "I") if data else 0):
        length, flags = unpack_from("<HB", data, at)
        runs, extra = _number(data, at + 3) if flags & 8 else 0, 0
        at += 5 if flags & 8 else 3
        if flags & 4:
            extra, at = _number(data, at, "I"), at + 4
        # Where a record ends inside the text, the next says again how wide the characters are.
        end = ends[bisect_left(ends, at)]
        while at + (length << (flags & 1)) > end:
            length -= (end - at) >> (flags & 1)
            flags, at, end = data[end], end + 1, ends[bisect_left(ends, end + 1)]
        at += length << (flags & 1)
        if any(struck_fonts[font] for font in unpack_from(f"<{2 * runs}H", data, at)[1::2]):
            found.add(number)
        at += 4 * runs + extra
    return found


def _strikes(condition: bytes) -> bool:
    """Whether a conditional format has a font, and turns that font's line on."""
    parts, font = _number(condition, 6, "I"), 12
    if parts & 1 << 25:  # a number format comes first
        font += _number(condition, font) if condition[10] & 1 else 2
    return bool(parts & 1 << 26 and condition[font + 68] & ~condition[font + 88] & 0x80)


def _check_result(result: bytes, cell: Cell, is_calculated: bool, markup: Markup) -> None:
    """A formula's result is a float, unless it ends in two full bytes and starts with a kind."""
    kind = result[0] if result.endswith(b"\xff\xff") else None
    if kind == _ERROR_RESULT:
        markup.add_error(cell, error_text(result[2]))
    elif not is_calculated and (kind == _EMPTY_RESULT or not any(result)):
        markup.add_uncalculated(cell)


def _records(stream: bytes, at: int) -> Iterator[tuple[int, bytes]]:
    """The kind and data of each record of one part, less those of the charts inside it."""
    depth = 0
    while True:
        kind, size = unpack_from("<HH", stream, at)
        depth += (kind == _BEGIN) - (kind == _END)
        if not depth:
            return
        if depth == 1:
            yield kind, stream[at + 4 : at + 4 + size]
        at += 4 + size


def _styles(book: list[tuple[int, bytes]], struck: list[bool]) -> list[Style]:
    formats = BUILT_IN_FORMATS | {
        _number(data, 0): _text(data, 4, _number(data, 2)) for kind, data in book if kind == _FORMAT
    }
    return [
        style_of(formats.get(_number(data, 2), ""), is_struck=struck[_number(data, 0)])
        for kind, data in book
        if kind == _STYLE
    ]


def _number(data: bytes, at: int, size: str = "H") -> int:
    return int(unpack_from(f"<{size}", data, at)[0])


def _text(data: bytes, at: int, length: int) -> str:
    """A byte that says whether characters are one byte wide or two, and then the characters."""
    width, encoding = (2, "utf-16-le") if data[at] & 1 else (1, "latin-1")
    return data[at + 1 : at + 1 + width * length].decode(encoding)
