"""The markup of .ods: OpenDocument XML in a zip archive."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from zipfile import ZipFile

from storage.reading import marks
from storage.reading.workbook.cells import Area, Cell, areas_in, cell_name
from storage.reading.workbook.conditions import StrikeRule
from storage.reading.workbook.markup import Markup, Style, style_of

_CELL = "table-cell"


def read_markup(archive: ZipFile, sheet: str) -> Markup:
    content = ElementTree.fromstring(archive.read("content.xml"))
    shared = [ElementTree.XML(archive.read(n)) for n in archive.namelist() if n == "styles.xml"]
    styles, markup = _Styles([*shared, content]), Markup()
    table = {_get(each, "name"): each for each in content.iterfind(".//{*}table")}[sheet]
    column_styles = []
    for columns, element in _numbered(table.iterfind(".//{*}table-column"), "columns"):
        column_styles += [_get(element, "default-cell-style-name")] * len(columns)
        if _get(element, "visibility") in ("collapse", "filter"):
            markup.hidden_columns.append(columns)
    for rows, row in _numbered(table.iterfind(".//{*}table-row"), "rows"):
        if _get(row, "visibility") in ("collapse", "filter"):
            markup.hidden_rows.append(rows)
        for columns, cell in _numbered(row, "columns"):
            if len(cell) or _get(cell, "value-type") or _get(cell, "formula"):
                for at in product(rows, columns):
                    of_column = column_styles[at[1]] if at[1] < len(column_styles) else ""
                    inherited = _get(row, "default-cell-style-name") or of_column
                    style, conditions = styles.of_cell(_get(cell, "style-name") or inherited)
                    _add_cell(cell, at, style, markup)
                    markup.strike_rules += [_strike_rule(each, [(at, at)]) for each in conditions]
                    if _has_struck_run(cell, styles):
                        markup.struck_in_part.add(at)
    for formatting in table.iterfind(".//{*}conditional-format"):  # LibreOffice's own notation
        areas = areas_in(_get(formatting, "target-range-address"))
        for condition in formatting:
            if areas and styles.strikes(_CELL, _get(condition, "apply-style-name")):
                markup.strike_rules.append(_strike_rule(condition, areas))
    return markup


def _add_cell(cell: Element, at: Cell, style: Style, markup: Markup) -> None:
    unit = "%" if _get(cell, "value-type") == "percentage" else _get(cell, "currency")
    markup.add_style(at, style._replace(unit=unit or style.unit))
    height, width = (int(_get(cell, f"number-{n}-spanned") or 1) for n in ("rows", "columns"))
    if height * width > 1:
        markup.merged.append((at, (at[0] + height - 1, at[1] + width - 1)))
    if formula := _get(cell, "formula"):
        shown = cell.find("{*}p")
        text = "" if shown is None else "".join(shown.itertext())
        if marks.is_error(text) or text.startswith("Err:"):
            markup.add_error(at, text)
        elif shown is None and _get(cell, "value") in ("", "0"):
            markup.add_uncalculated(at, formula.partition("=")[2])


def _numbered(elements: Iterable[Element], unit: str) -> Iterator[tuple[range, Element]]:
    """Each row, column or cell with its numbers. One element stands for a run of equal ones."""
    start = 0
    for element in elements:
        numbers = range(start, start + int(_get(element, f"number-{unit}-repeated") or 1))
        yield numbers, element
        start = numbers.stop


class _Styles:
    """A document's styles. What one does not say, it takes from its parent."""

    def __init__(self, documents: list[Element]) -> None:
        self._formats = {
            _get(element, "name"): "".join(map(_as_in_excel, element))
            for document, kind in product(documents, ("number", "currency"))
            for element in document.iterfind(f".//{{*}}{kind}-style")
        }
        self._elements = {
            (_get(element, "family"), _get(element, name)): element
            for document in documents
            for element in document.iterfind(".//{*}style")
            for name in ("display-name", "name")
            if _get(element, name)
        }
        self.of_cell = cache(self._of_cell)

    def strikes(self, family: str, name: str) -> bool:
        for style in self._lineage(family, name):
            for look, key in product(style, ("style", "type")):
                if line := _get(look, f"text-line-through-{key}"):
                    return line != "none"
        return False

    def _of_cell(self, name: str) -> tuple[Style, list[Element]]:
        """A cell's style, and its conditions that strike the cell."""
        lineage = self._lineage(_CELL, name or "Default")
        formats = filter(None, (_get(style, "data-style-name") for style in lineage))
        is_struck = self.strikes(_CELL, name or "Default")
        conditions = [each for style in lineage[:1] for each in style.iterfind("{*}map")]
        return (
            style_of(self._formats.get(next(formats, ""), ""), is_struck=is_struck),
            [each for each in conditions if self.strikes(_CELL, _get(each, "apply-style-name"))],
        )

    def _lineage(self, family: str, name: str) -> list[Element]:
        found: list[Element] = []
        while (style := self._elements.get((family, name))) is not None and style not in found:
            found.append(style)
            name = _get(style, "parent-style-name")
        return found


def _has_struck_run(cell: Element, styles: _Styles) -> bool:
    return any(
        styles.strikes(family, _get(run, "style-name")) and "".join(run.itertext()).strip()
        for path, family in (("{*}p", "paragraph"), ("{*}p//{*}span", "text"))
        for run in cell.iterfind(path)
    )


def _strike_rule(condition: Element, areas: list[Area]) -> StrikeRule:
    """Read a condition such as `formula-is([.$D2]="old")` or `cell-content()>5`."""
    text = _get(condition, "condition") or _get(condition, "value")
    origin = (areas_in(_get(condition, "base-cell-address")) or areas)[0][0]
    text = text.removeprefix("of:").removeprefix("cell-content()").replace("!=", "<>", 1)
    if formula := re.fullmatch(r"(?:formula-is|is-true-formula)\((.*)\)", text):
        text = formula[1]
    elif text.startswith(("=", "<", ">")):
        text = cell_name(origin) + text
    text = re.sub(r"\[\.([$\w]+)\]|(TRUE|FALSE)\(\)", r"\1\2", text)
    return StrikeRule(areas, text, origin)


def _as_in_excel(part: Element) -> str:
    """One part of a number's style, as Excel would write it in a format."""
    if part.tag.endswith("}number"):
        digits = "0" * int(_get(part, "min-integer-digits") or 1)
        return digits + "," * bool(_get(part, "display-factor"))
    return f'"{text}"' if (text := (part.text or "").strip(" -()")) else ""


def _get(element: Element, name: str) -> str:
    """An attribute, in whichever namespace."""
    return next((value for key, value in element.items() if key.endswith("}" + name)), "")
