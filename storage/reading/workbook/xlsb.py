"""The markup of .xlsb: binary records in a zip archive, as Microsoft's [MS-XLSB] describes them."""

from collections.abc import Iterator
from struct import unpack_from
from zipfile import ZipFile

from storage.reading.workbook.cells import areas_of
from storage.reading.workbook.conditions import StrikeRule
from storage.reading.workbook.markup import (
    BUILT_IN_FORMATS,
    PLAIN,
    Markup,
    Style,
    error_text,
    style_of,
)
from storage.reading.workbook.xlsx import read_linked, read_optional

_SHEET, _FONT, _FORMAT, _STYLE, _BEGIN_CELL_STYLES = 156, 43, 44, 47, 617
_ROW, _COLUMNS, _MERGE = 0, 60, 176
_CELLS, _ERRORS = range(2, 12), (3, 11)
_STRING, _STRING_CELL = 19, 7
_CONDITIONAL_AREAS, _CONDITION, _CONDITIONAL_LOOK, _STRIKE_PROPERTY = 461, 463, 507, 29


def read_markup(archive: ZipFile, sheet: str) -> Markup:
    links = {}
    for kind, data in _records(archive.read("xl/workbook.bin")):
        if kind == _SHEET:
            link = _text(data, 8)
            links[_text(data, 12 + 2 * len(link))] = link
    looks = list(_records(read_optional(archive, "xl/styles.bin")))
    struck_fonts = [bool(data[2] & 8) for kind, data in looks if kind == _FONT]
    striking = [_strikes(data) for kind, data in looks if kind == _CONDITIONAL_LOOK]
    struck_strings = _struck_strings(archive, struck_fonts) if any(struck_fonts) else set()
    styles, markup, row, areas = _styles(looks, struck_fonts), Markup(), 0, []
    for kind, data in _records(read_linked(archive, "xl/_rels/workbook.bin.rels", links[sheet])):
        if kind == _ROW:
            (row,) = unpack_from("<I", data)
            if data[11] & 0x10:
                markup.hidden_rows.append(range(row, row + 1))
        elif kind in _CELLS:
            column, style = unpack_from("<II", data)
            markup.add_style((row, column), styles.get(style & 0xFFFFFF, PLAIN))
            if kind in _ERRORS:
                markup.add_error((row, column), error_text(data[8]))
            elif kind == _STRING_CELL and unpack_from("<I", data, 8)[0] in struck_strings:
                markup.struck_in_part.add((row, column))
        elif kind == _COLUMNS and data[16] & 1:
            first, last = unpack_from("<II", data)
            markup.hidden_columns.append(range(first, last + 1))
        elif kind == _MERGE:
            markup.merged += areas_of(data, "I")
        elif kind == _CONDITIONAL_AREAS:
            areas = areas_of(data[12:], "I")
        elif kind == _CONDITION:
            (look,) = unpack_from("<I", data, 8)
            if look < len(striking) and striking[look]:
                markup.strike_rules.append(StrikeRule(areas))
    return markup


def _struck_strings(archive: ZipFile, struck_fonts: list[bool]) -> set[int]:
    """The numbers of the shared strings that are struck in part."""
    records, found = _records(read_optional(archive, "xl/sharedStrings.bin")), set()
    for number, data in enumerate(data for kind, data in records if kind == _STRING):
        if data[0] & 1:  # its text is followed by runs: where each starts, and its font
            at = 5 + 2 * unpack_from("<I", data, 1)[0]
            runs = unpack_from(f"<{2 * unpack_from('<I', data, at)[0]}H", data, at + 4)
            if any(struck_fonts[font] for font in runs[1::2]):
                found.add(number)
    return found


def _strikes(look: bytes) -> bool:
    """Whether a conditional format's list of properties has a line through the text."""
    at = 6
    for _ in range(unpack_from("<H", look, 4)[0]):
        kind, size = unpack_from("<HH", look, at)
        if kind == _STRIKE_PROPERTY:
            return bool(look[at + 4])
        at += size
    return False


def _records(stream: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(stream):
        kind, at = _varint(stream, at)
        size, at = _varint(stream, at)
        yield kind, stream[at : at + size]
        at += size


def _varint(stream: bytes, at: int) -> tuple[int, int]:
    """A number written in seven bits a byte, and where the next thing starts."""
    if stream[at] < 0x80:
        return stream[at], at + 1
    high, end = _varint(stream, at + 1)
    return high << 7 | stream[at] & 0x7F, end


def _styles(looks: list[tuple[int, bytes]], struck: list[bool]) -> dict[int, Style]:
    formats, styles = dict(BUILT_IN_FORMATS), list[Style]()
    for kind, data in looks:
        if kind == _FORMAT:
            formats[unpack_from("<H", data)[0]] = _text(data, 2)
        elif kind == _BEGIN_CELL_STYLES:
            styles.clear()  # those before are named styles, which cells do not refer to
        elif kind == _STYLE:
            number_format, font = unpack_from("<HH", data, 2)
            is_struck = font < len(struck) and struck[font]
            styles.append(style_of(formats.get(number_format, ""), is_struck=is_struck))
    return dict(enumerate(styles))


def _text(data: bytes, at: int) -> str:
    (length,) = unpack_from("<I", data, at)
    return data[at + 4 : at + 4 + 2 * length].decode("utf-16-le", errors="replace")
