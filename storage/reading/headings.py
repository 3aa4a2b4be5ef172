"""Match a header's names to the declared columns, and decide what becomes of the others."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from itertools import compress

import pyarrow.compute as pc

from storage.reading import marks
from storage.reading.cells import ACCEPTED_CURRENCIES
from storage.reading.declaration import Column, Kind, Table
from storage.reading.faults import Faults, either, listed, quoted
from storage.reading.grid import Cells, Grid
from storage.reading.header import (
    CURRENCY_HEADINGS,
    CURRENCY_IN_BRACKETS,
    declared,
    nearest,
    plain_name,
)
from storage.reading.percentages import with_percent_signs

ATTRIBUTE = "attribute:"
"""Before a heading, it makes the column an attribute or a selector, whatever its name is."""

_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks"}
# These could be attributes of a context, but cannot narrow a row of another table unless they are.
_BOOKKEEPING = {"description", "reason", "author", "updated_by", "updated_at", "last_updated"}
_UNNAMED = re.compile(r"(unnamed_?:?_\d+|index_level_\d+)?")
_CURRENCY_IN_TITLE = re.compile(r"(?:\b(?i:in|currency:?) |\()([A-Z]{3}\b|[$€£¥])")
_SCALE_IN_TITLE = re.compile(
    r"\bin (\w+ )?(cents|pence|thousands|minor units)\b|['’(]000s?\b", re.IGNORECASE
)
_CURRENCY_SELECTOR = Column("currency", Kind.CURRENCY)


def match_columns(grid: Grid, table: Table, faults: Faults) -> dict[Column, Cells] | None:
    """The cells of each column that the grid has, or None if it lacks or repeats one."""
    grid = replace(grid, header=_with_prefixes(grid, table))
    known = [declared(text, table) for text in grid.header]
    absent = [column for column in table.columns if column not in known]
    meant = [
        None if column else _meant(text, table, absent)
        for text, column in zip(grid.header, known, strict=True)
    ]
    missing = [c for c in absent if c.heading or (c.required and c.if_absent is None)]
    if table.layout and (fault := _wrong_layout(grid, table, known, meant, missing)):
        faults.add(f"{grid.source}: {fault} {table.layout}")
        return None

    found: dict[Column, Cells] = {}
    is_usable = not missing
    for number, (text, cells) in enumerate(zip(grid.header, grid.columns, strict=True)):
        place = f"{grid.source}, column {quoted(text.strip())}"
        if not known[number] and (remedy := table.refused.get(plain_name(text))):
            faults.add(f"{place}: {remedy}")
        elif slip := meant[number]:
            remedy = f"Write {slip.name}, or a less similar name if it is something else."
            faults.add(f"{place}: no such column. {remedy}")
            is_usable &= slip.kind is not Kind.KEY and slip.name not in table.needs_one_of
        elif column := known[number] or _undeclared(grid, number, table, faults):
            if column.is_share:
                cells = with_percent_signs(grid, text, cells, column, faults)
            if column in found and not found[column].values.equals(cells.values):
                faults.add(f"{place}: {column.name} is given twice. Keep one.")
                is_usable = False
            found[column] = cells
    for column in missing:
        if column not in meant:
            faults.add(f"{grid.source}: {_lacks([column])} Add it beside {_headings(grid)}.")
    if table.has_attributes:
        _refuse_currencies_as_attributes(grid, found, table, faults)
    _refuse_scale_in_title(grid, found, faults)
    return found if is_usable else None


def is_remark(heading: str) -> bool:
    """Whether a column is for people to read, as `notes` is."""
    return plain_name(heading) in _REMARKS


def is_taken(name: str, table: Table) -> bool:
    """Whether an attribute or selector of this name needs the prefix `attribute:` in a table."""
    is_special = name in _REMARKS or name in CURRENCY_HEADINGS or _UNNAMED.fullmatch(name)
    return bool(is_special or declared(name, table) or _meant(name, table, table.columns))


def stated_signs(grid: Grid, table: Table) -> dict[str, str]:
    """The currency of each amount that a heading, as in `mean (EUR)`, or the title states."""
    in_title = set(_CURRENCY_IN_TITLE.findall(grid.title)) & {*ACCEPTED_CURRENCIES, *"$€£¥"}
    signs = {}
    for text in grid.header:
        if (column := declared(text, table)) and column.kind is Kind.AMOUNT:
            if match := CURRENCY_IN_BRACKETS.search(text):
                signs[column.name] = match[1]
            elif len(in_title) == 1:
                signs[column.name] = min(in_title)
    return signs


def _with_prefixes(grid: Grid, table: Table) -> list[str]:
    """The header, with `attribute:` and a plain name for each column that is sure to be one."""
    if not (table.has_attributes or table.has_selectors):
        return grid.header
    names = [re.sub("^attribute_?:_?", ATTRIBUTE, plain_name(text)) for text in grid.header]
    unprefixed = {name for name in table.known_attributes if ATTRIBUTE + name not in names}
    return [
        ATTRIBUTE + name if name in unprefixed else name if name.startswith(ATTRIBUTE) else text
        for name, text in zip(names, grid.header, strict=True)
    ]


def _wrong_layout(
    grid: Grid,
    table: Table,
    known: Sequence[Column | None],
    meant: Sequence[Column | None],
    missing: Sequence[Column],
) -> str | None:
    """What shows that a file has another shape than the table's, if anything does."""
    named = Counter(column for column in (*known, *meant) if column)
    lacking = [column for column in missing if column not in named]
    if table.needs_one_of and not any(table[name] in named for name in table.needs_one_of):
        lacking += [table[name] for name in table.needs_one_of if table[name] not in lacking]
    if lacking:
        return f"{_lacks(lacking)} It has {_headings(grid)}."
    if repeated := [c.name for c, count in named.items() if count > 1 and c.is_numeric]:
        return f"there are several columns of {repeated[0]}, among {_headings(grid)}."
    return None


def _lacks(columns: Sequence[Column]) -> str:
    names = (quoted(c.heading) if c.heading else c.name for c in columns)
    return f"there is no column {either(names)}."


def _headings(grid: Grid) -> str:
    return listed(quoted(text.strip()) for text in grid.header if text.strip())


def _meant(text: str, table: Table, absent: Sequence[Column]) -> Column | None:
    """The column that a heading is nearly, or holds with other words, as `unit_cost` does."""
    name = plain_name(text)
    if name.startswith(ATTRIBUTE) or name in table.known_selectors:
        return None
    unmatched = table.columns if table.has_attributes else absent
    candidates = [column for column in unmatched if not column.heading and not column.exact]
    if slip := nearest(name, (column.name for column in candidates)):
        return table[slip]
    words = "_" + re.sub(r"\W+", "_", name) + "_"
    return next((c for c in candidates if c in absent and f"_{c.name}_" in words), None)


def _undeclared(grid: Grid, number: int, table: Table, faults: Faults) -> Column | None:
    """The attribute or selector that a column is. If it is neither, say so unless that is plain."""
    cells, name = grid.columns[number], plain_name(grid.header[number])
    if name in _REMARKS:
        return None
    if _UNNAMED.fullmatch(name):
        if not cells.is_empty and not _is_margin(grid, number):
            place = f"{grid.source}: column {number + 1} has no name"
            if table.has_attributes or table.has_selectors or table.refuses_others:
                faults.add(f"{place}. Give it one: notes, if it holds only remarks.")
            else:
                faults.notice(f"{place}, and was ignored.")
        return None
    if table.has_attributes:
        return Column(name, Kind.TEXT)
    if cells.is_empty or (name in _BOOKKEEPING and name not in table.known_selectors):
        return None
    if table.has_selectors:
        return _CURRENCY_SELECTOR if name in CURRENCY_HEADINGS else Column(name, Kind.TEXT)
    place = f"{grid.source}, column {quoted(grid.header[number].strip())}"
    columns = f"The columns of {table.name} are {', '.join(table.schema.names)}."
    if table.refuses_others:
        faults.add(f"{place}: no such column. {columns} Remove it, or head it notes.")
    else:
        faults.notice(f"{place} was ignored. {columns}", once_for=(table.name, name))
    return None


def _is_margin(grid: Grid, number: int) -> bool:
    """Whether an unnamed column has nothing beside the table's rows, or only numbers them."""
    is_named = [not _UNNAMED.fullmatch(plain_name(text)) for text in grid.header]
    filled = [cells.values.is_valid() for cells in compress(grid.columns, is_named)]
    cells = grid.columns[number]
    beside = cells.values.filter(reduce(pc.or_, filled)).drop_null() if filled else cells.values
    if not len(beside) or any(is_named[:number]):
        return not len(beside)
    return not cells.is_text or pc.all(pc.utf8_is_digit(beside)).as_py()


def _refuse_currencies_as_attributes(
    grid: Grid, found: dict[Column, Cells], table: Table, faults: Faults
) -> None:
    """With no currency given, an attribute full of currencies is probably meant to be it."""
    if any(c.kind is Kind.CURRENCY and not cells.is_empty for c, cells in found.items()):
        return
    for column, cells in found.items():
        if column in table.columns or column.name.startswith(ATTRIBUTE) or not cells.is_text:
            continue
        texts = (text.strip() for text in cells.values.unique().drop_null()[:200].to_pylist())
        values = {text.upper() for text in texts if not marks.means_nothing(text, column)}
        if values and values != {"ALL"} and values <= {*ACCEPTED_CURRENCIES, *"$€£¥"}:
            faults.add(
                f"{grid.source}, column {quoted(column.name)} holds currencies, such as "
                f"{min(values)}. Name it currency, or add a currency column beside it."
            )


def _refuse_scale_in_title(grid: Grid, found: dict[Column, Cells], faults: Faults) -> None:
    scale = _SCALE_IN_TITLE.search(grid.title)
    if scale and any(c.kind is Kind.AMOUNT and not cells.is_empty for c, cells in found.items()):
        faults.add(
            f"{grid.source}: its title says {quoted(scale[0])}, but amounts are read as they "
            "stand. Write them in whole units of the currency, and take that out of the title."
        )
