"""Write the same sheets in each workbook format, with the markup that hides what a cell is."""

import re
import struct
from dataclasses import dataclass, field
from datetime import date
from zipfile import ZipFile

import xlsxwriter
import xlwt
from odf import number, opendocument, style, table, text

ENDINGS = ["xlsx", "xls", "xlsb", "ods"]


@dataclass(frozen=True)
class Shown:
    """A value with a number format, or a line through it."""

    value: object
    format: str = "General"
    is_struck: bool = False


@dataclass(frozen=True)
class Formula:
    """A formula that was never calculated."""

    text: str


@dataclass(frozen=True)
class Corrected:
    """Text with a line through its first part."""

    old: str
    new: str


class NotAvailable:
    """The error #N/A."""


@dataclass
class Page:
    """Rows and columns count from 0. A merged range is (top, left, bottom, right)."""

    rows: list
    merged: list = field(default_factory=list)
    hidden_rows: list = field(default_factory=list)
    hidden_columns: list = field(default_factory=list)
    is_hidden: bool = False
    struck_if: tuple | None = None
    """A range like a merged one, and the formula under which a conditional format strikes it."""

    def cells(self):
        for row, values in enumerate(self.rows):
            for column, value in enumerate(values):
                if isinstance(value, date):
                    yield row, column, Shown((value - date(1899, 12, 30)).days, "d-mmm")
                elif value not in (None, ""):
                    yield row, column, value if isinstance(value, Shown) else Shown(value)


def write_book(path, sheets):
    """`sheets` holds a Page or a list of rows for each name. The ending picks the format."""
    pages = {name: p if isinstance(p, Page) else Page(p) for name, p in sheets.items()}
    {".xlsx": _xlsx, ".xls": _xls, ".xlsb": _xlsb, ".ods": _ods}[path.suffix](path, pages)
    return path


def _xlsx(path, pages):
    with xlsxwriter.Workbook(path, {"strings_to_formulas": False}) as book:
        for name, page in pages.items():
            sheet, struck = book.add_worksheet(name), book.add_format({"font_strikeout": True})
            if page.struck_if:
                rule = {"type": "formula", "criteria": page.struck_if[1], "format": struck}
                sheet.conditional_format(*page.struck_if[0], rule)
            for cells in page.merged:
                sheet.merge_range(*cells, None)
            for row, column, cell in page.cells():
                look = book.add_format(
                    {"num_format": cell.format, "font_strikeout": cell.is_struck}
                )
                if isinstance(cell.value, Formula):
                    sheet.write_formula(row, column, cell.value.text, look)
                elif isinstance(cell.value, Corrected):
                    sheet.write_rich_string(row, column, struck, cell.value.old, cell.value.new)
                elif cell.value is NotAvailable:
                    sheet.write_formula(row, column, "NA()", look, "#N/A")
                else:
                    sheet.write(row, column, cell.value, look)
            for row in page.hidden_rows:
                sheet.set_row(row, options={"hidden": True})
            for column in page.hidden_columns:
                sheet.set_column(column, column, options={"hidden": True})
            if page.is_hidden:
                sheet.hide()


def _xls(path, pages):
    book = xlwt.Workbook()
    for name, page in pages.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for top, left, bottom, right in page.merged:
            sheet.merge(top, bottom, left, right)
        for row, column, cell in page.cells():
            look = xlwt.easyxf(f"font: struck_out {int(cell.is_struck)}", cell.format)
            if cell.value is NotAvailable:
                sheet.row(row).set_cell_error(column, 42)
            elif isinstance(cell.value, Corrected):
                runs = [(cell.value.old, xlwt.easyfont("struck_out 1")), cell.value.new]
                sheet.write_rich_text(row, column, runs)
            else:
                is_formula = isinstance(cell.value, Formula)
                value = xlwt.Formula(cell.value.text) if is_formula else cell.value
                sheet.write(row, column, value, look)
        for row in page.hidden_rows:
            sheet.row(row).hidden = True
        for column in page.hidden_columns:
            sheet.col(column).hidden = True
        sheet.visibility = int(page.is_hidden)
        if page.struck_if:  # xlwt has no conditional formats
            whole, (top, left, bottom, right) = sheet.get_biff_data(), page.struck_if[0]
            area = struct.pack("<4H", top, bottom, left, right)
            more = struct.pack("<4H8sH8s", 0x1B0, 22, 1, 0, area, 1, area)
            more += struct.pack("<HHBBHHIH68xI46x", 0x1B1, 130, 2, 0, 0, 0, 1 << 26, 0, 0x80)
            sheet.get_biff_data = (whole[:-4] + more + whole[-4:]).__bytes__
    book.save(path)


def _record(kind, data=b""):
    def varint(n):
        return bytes([n]) if n < 128 else bytes([n & 127 | 128]) + varint(n >> 7)

    return varint(kind) + varint(len(data)) + data


def _wide(words):
    return struct.pack("<I", len(words)) + words.encode("utf-16-le")


def _xlsb(path, pages):
    """No library writes this format, so these are its records, as few as calamine needs."""
    looks = {("General", False): 0}
    book, links, strings = _record(131), "", []
    with ZipFile(path, "w") as archive:
        for n, (name, page) in enumerate(pages.items(), 1):
            book += _record(
                156, struct.pack("<II", page.is_hidden, n) + _wide(f"r{n}") + _wide(name)
            )
            links += f'<Relationship Id="r{n}" Target="worksheets/sheet{n}.bin"/>'
            archive.writestr(f"xl/worksheets/sheet{n}.bin", _xlsb_sheet(page, looks, strings))
        archive.writestr("xl/workbook.bin", book + _record(144) + _record(157) + _record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        count, numbered = struct.pack("<I", len(looks)), list(enumerate(looks, 164))
        parts = [_record(615, count)]
        parts += [_record(44, struct.pack("<H", n) + _wide(code)) for n, (code, _) in numbered]
        parts += [_record(43, struct.pack("<HH", 220, flags)) for flags in (0, 8)]
        parts += [_record(617, count)]
        parts += [_record(47, struct.pack("<HHH10x", 0, n, struck)) for n, (_, struck) in numbered]
        parts += [_record(507, struct.pack("<4xHHHBHHB", 2, 28, 5, 1, 29, 5, 1))]
        archive.writestr("xl/styles.bin", b"".join(parts))
        total = _record(159, struct.pack("<II", len(strings), len(strings)))
        archive.writestr("xl/sharedStrings.bin", total + b"".join(strings))


def _xlsb_sheet(page, looks, strings):
    size = struct.pack("<IIII", 0, len(page.rows) - 1, 0, max(map(len, page.rows)) - 1)
    parts, last_row = [_record(129), _record(148, size)], None
    parts += [_record(60, struct.pack("<IIIIH", c, c, 2000, 0, 1)) for c in page.hidden_columns]
    parts.append(_record(145))
    for row, column, cell in page.cells():
        if row != last_row:
            parts.append(_record(0, struct.pack("<I7xB5x", row, 16 * (row in page.hidden_rows))))
        last_row, value = row, cell.value
        at = struct.pack("<II", column, looks.setdefault((cell.format, cell.is_struck), len(looks)))
        if value is NotAvailable or isinstance(value, bool):
            parts.append(
                _record(3, at + b"\x2a")
                if value is NotAvailable
                else _record(4, at + bytes([value]))
            )
        elif isinstance(value, Corrected):
            parts.append(_record(7, at + struct.pack("<I", len(strings))))
            runs = struct.pack("<I4H", 2, 0, 1, len(value.old), 0)
            strings.append(_record(19, b"\1" + _wide(value.old + value.new) + runs))
        elif isinstance(value, str):
            parts.append(_record(6, at + _wide(value)))
        else:
            parts.append(_record(5, at + struct.pack("<d", value)))
    parts.append(_record(146))
    parts += [_record(176, struct.pack("<IIII", t, b, left, r)) for t, left, b, r in page.merged]
    if page.struck_if:
        top, left, bottom, right = page.struck_if[0]
        parts.append(_record(461, struct.pack("<7I", 1, 0, 1, top, bottom, left, right)))
        parts.append(_record(463, struct.pack("<3I", 2, 1, 0)))
    return b"".join(parts)


def _ods(path, pages):
    book = opendocument.OpenDocumentSpreadsheet()
    hidden = style.Style(name="hidden", family="table")
    hidden.addElement(style.TableProperties(display="false"))
    gone, run = (
        style.Style(name="gone", family="table-cell"),
        style.Style(name="run", family="text"),
    )
    for each in (gone, run):
        each.addElement(style.TextProperties(textlinethroughstyle="solid"))
        book.styles.addElement(each)
    struck = style.Style(name="struck", family="table-cell", parentstylename="gone")
    digits = number.NumberStyle(name="digits")
    digits.addElement(number.Number(minintegerdigits=3))
    padded = style.Style(name="padded", family="table-cell", datastylename="digits")
    for each in (hidden, struck, digits, padded):
        book.automaticstyles.addElement(each)
    for name, page in pages.items():
        sheet = table.Table(name=name, **({"stylename": "hidden"} if page.is_hidden else {}))
        cells = {(row, column): cell for row, column, cell in page.cells()}
        spans = {(t, left): (b - t + 1, r - left + 1) for t, left, b, r in page.merged}
        width = max(map(len, page.rows))
        for column in range(width):
            sheet.addElement(table.TableColumn(visibility=_visibility(column, page.hidden_columns)))
        for row in range(len(page.rows)):
            sheet.addElement(line := table.TableRow(visibility=_visibility(row, page.hidden_rows)))
            for at in ((row, column) for column in range(width)):
                line.addElement(_ods_cell(cells.get(at), *spans.get(at, (1, 1))))
        if page.struck_if:
            _ods_condition(book, sheet, *page.struck_if)
        book.spreadsheet.addElement(sheet)
    book.save(path)


def _ods_condition(book, sheet, area, formula):
    top, left, bottom, right = area
    condition = "of:is-true-formula({})".format(re.sub(r"\$?[A-Z]\$?\d+", r"[.\g<0>]", formula))
    base = f"'a sheet'.{chr(65 + left)}{top + 1}"
    look = style.Style(name="conditional", family="table-cell")
    look.addElement(style.Map(condition=condition, applystylename="gone", basecelladdress=base))
    book.automaticstyles.addElement(look)
    for line in sheet.getElementsByType(table.TableRow)[top : bottom + 1]:
        for cell in line.childNodes[left : right + 1]:
            cell.setAttribute("stylename", "conditional")


def _visibility(position, hidden):
    return "collapse" if position in hidden else "visible"


def _ods_cell(cell, height, width):
    if cell is None:
        return table.TableCell()
    if isinstance(cell.value, Formula):
        return table.TableCell(formula=f"of:={cell.value.text}")
    if isinstance(cell.value, Corrected):
        element = table.TableCell(valuetype="string")
        element.addElement(line := text.P())
        line.addElement(text.Span(stylename="run", text=cell.value.old))
        line.addText(cell.value.new)
        return element
    value, shown = cell.value, str(cell.value)
    if value is NotAvailable:
        given, shown = {"formula": "of:=NA()", "valuetype": "string", "stringvalue": ""}, "#N/A"
    elif isinstance(value, str):
        given = {"valuetype": "string"}
    elif isinstance(value, bool):
        given = {"valuetype": "boolean", "booleanvalue": shown.lower()}
    elif cell.format == "d-mmm":
        day = date.fromordinal(date(1899, 12, 30).toordinal() + value)
        given = {"valuetype": "date", "datevalue": day.isoformat()}
    elif "£" in cell.format:
        given = {"valuetype": "currency", "currency": "GBP", "value": value}
    else:
        given = {"valuetype": "percentage" if "%" in cell.format else "float", "value": value}
    if cell.is_struck or cell.format == "000":
        given["stylename"] = "struck" if cell.is_struck else "padded"
    element = table.TableCell(numberrowsspanned=height, numbercolumnsspanned=width, **given)
    element.addElement(text.P(text=shown))
    return element
