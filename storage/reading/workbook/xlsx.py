"""The markup of .xlsx and .xlsm: XML files in a zip archive."""

import io
import re
from collections.abc import Iterator
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from storage.reading.workbook.cells import Cell, areas_in, cell_at, cell_name
from storage.reading.workbook.conditions import StrikeRule
from storage.reading.workbook.markup import BUILT_IN_FORMATS, PLAIN, Markup, Style, style_of

_TRUE = ("1", "true")
_ANY_MARKUP = re.compile(
    rb"""[<:](f[ >/]|strike|cfRule)|hidden=.[1t]|t=.e["']|(ht|width)=.0(\.0)?["']"""
)
_SIGNS = {
    "equal": "=",
    "notEqual": "<>",
    "lessThan": "<",
    "lessThanOrEqual": "<=",
    "greaterThan": ">",
    "greaterThanOrEqual": ">=",
}


def read_markup(archive: ZipFile, sheet: str) -> Markup:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    entry = {each.get("name"): each for each in book.iterfind("{*}sheets/{*}sheet")}[sheet]
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    xml = read_linked(archive, "xl/_rels/workbook.xml.rels", link)
    looks = ElementTree.XML(read_optional(archive, "xl/styles.xml") or "<none/>")
    styles, struck_strings, markup = _styles(looks), _struck_strings(archive), Markup()
    if not styles and not struck_strings and not _ANY_MARKUP.search(xml):
        return markup
    # Programs that cannot calculate save 0 for each formula, and ask for a calculation on opening.
    is_uncalculated = any(c.get("fullCalcOnLoad") in _TRUE for c in book.iterfind("{*}calcPr"))
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}col") and _is_hidden(element, "width"):
            first, last = int(element.attrib["min"]), int(element.attrib["max"])
            markup.hidden_columns.append(range(first - 1, last))
        elif element.tag.endswith("}conditionalFormatting"):
            markup.strike_rules += _strike_rules(element, looks.findall("{*}dxfs/{*}dxf"))
        elif element.tag.endswith("}row"):
            row = int(element.get("r", row + 2)) - 1
            if _is_hidden(element, "ht"):
                markup.hidden_rows.append(range(row, row + 1))
            column = -1
            for cell in element:
                column = cell_at(cell.attrib["r"])[1] if "r" in cell.attrib else column + 1
                markup.add_style((row, column), styles.get(cell.get("s", "0"), PLAIN))
                is_shared = struck_strings and cell.get("t") == "s"
                if (is_shared and cell.findtext("{*}v") in struck_strings) or (
                    cell.get("t") == "inlineStr" and _has_struck_run(cell)
                ):
                    markup.struck_in_part.add((row, column))
                if len(cell) > 1 or cell.get("t") == "e" or (len(cell) and cell[0].tag[-1] == "f"):
                    _check_value(cell, (row, column), is_uncalculated, markup)
            element.clear()
    return markup


def read_linked(archive: ZipFile, links: str, link: str) -> bytes:
    """The part of the archive that a workbook's list of `links` gives for a sheet."""
    targets = {e.attrib["Id"]: e.attrib["Target"] for e in ElementTree.XML(archive.read(links))}
    return archive.read("xl/" + targets[link].removeprefix("/").removeprefix("xl/"))


def read_optional(archive: ZipFile, name: str) -> bytes:
    """A part of the archive, or nothing. Programs differ in the case of its name."""
    found = [own for own in archive.namelist() if own.lower() == name.lower()]
    return archive.read(found[0]) if found else b""


def _strikes(look: Element) -> bool:
    """Whether a font, a run of text or a conditional format has a line through it."""
    return any(each.get("val", "1") in _TRUE for each in look.iterfind(".//{*}strike"))


def _has_struck_run(text: Element) -> bool:
    runs = text.iterfind(".//{*}r")
    return any(_strikes(run) and run.findtext("{*}t", "").strip() for run in runs)


def _struck_strings(archive: ZipFile) -> set[str]:
    """The numbers of the shared strings that are struck in part."""
    xml = read_optional(archive, "xl/sharedStrings.xml")
    strings = ElementTree.XML(xml).iterfind("{*}si") if b"strike" in xml else ()
    return {str(number) for number, text in enumerate(strings) if _has_struck_run(text)}


def _strike_rules(formatting: Element, shared_looks: list[Element]) -> Iterator[StrikeRule]:
    """A rule refers to a look by its number, or since Excel 2010 may hold its own."""
    areas = areas_in(formatting.get("sqref") or formatting.findtext("{*}sqref", ""))
    for rule in formatting.iterfind("{*}cfRule"):
        look = shared_looks[int(rule.attrib["dxfId"])] if "dxfId" in rule.attrib else rule
        if areas and _strikes(look):
            origin = min(top for (top, _), _ in areas), min(left for (_, left), _ in areas)
            formula = rule.findtext("{*}formula") or rule.findtext("{*}f", "")
            if rule.get("type") == "cellIs" and rule.get("operator") in _SIGNS:
                formula = cell_name(origin) + _SIGNS[rule.attrib["operator"]] + formula
            elif rule.get("type") != "expression":
                formula = ""
            yield StrikeRule(areas, formula, origin)


def _is_hidden(element: Element, size: str) -> bool:
    return element.get("hidden") in _TRUE or float(element.get(size, 1)) == 0


def _check_value(cell: Element, at: Cell, is_uncalculated: bool, markup: Markup) -> None:
    formula, value = cell.find("{*}f"), cell.findtext("{*}v", "")
    if cell.get("t") == "e":
        markup.add_error(at, value)
    elif formula is not None:
        has_no_value = not value and cell.get("t") not in ("str", "inlineStr")
        if has_no_value or (is_uncalculated and value in ("", "0")):
            last = areas_in(formula.attrib["ref"])[0][1] if formula.get("t") == "array" else at
            for each in product(range(at[0], last[0] + 1), range(at[1], last[1] + 1)):
                markup.add_uncalculated(each, formula.text or "")


def _styles(root: Element) -> dict[str, Style]:
    """The styles that are not plain, by the number that cells give."""
    formats = BUILT_IN_FORMATS | {
        int(each.attrib["numFmtId"]): each.get("formatCode", "")
        for each in root.iterfind("{*}numFmts/{*}numFmt")
    }
    struck = {n for n, font in enumerate(root.iterfind("{*}fonts/{*}font")) if _strikes(font)}
    styles = (
        style_of(
            formats.get(int(each.get("numFmtId", 0)), ""),
            is_struck=int(each.get("fontId", 0)) in struck,
        )
        for each in root.iterfind("{*}cellXfs/{*}xf")
    )
    return {str(number): style for number, style in enumerate(styles) if style != PLAIN}
