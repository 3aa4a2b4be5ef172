"""Selectors: cells such as `route` or `currency` by which a row picks its contexts."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Floats, Integers, factorise
from storage.columns import BLANK, Coded
from storage.parameters.inputs.attributes import attribute_headings
from storage.ranges import parse_point, parse_range
from storage.reading import Rows

_MATCHES = pa.schema({"selector": pa.int32(), "context": pa.int32(), "is_partial": pa.bool_()})


class Selectors:
    """One table's distinct selectors, and the contexts that each picks.

    `number` has each row's selector, or BLANK. `sizes` has how many cells each selector fills.
    `matches` pairs selectors with their contexts, in that order. `partial` has the pairs in which
    the selector covers only part of the context's range, so that it neither applies nor does not.
    """

    def __init__(self, rows: Rows, values: Mapping[str, pa.Array]) -> None:
        """`values` has each context's currency and attributes, by name."""
        self.rows = rows
        self.headings = attribute_headings(rows.table, rows.data)
        self.number: Integers = np.broadcast_to(np.int32(BLANK), len(rows))
        self.sizes = np.zeros(0, np.int64)
        self.matches = self.partial = _MATCHES.empty_table()
        if self.headings:
            self._match({name: rows.coded(each) for name, each in self.headings.items()}, values)

    def cells(self, row: int) -> dict[str, str]:
        """The selector of one row, by attribute."""
        cells = {name: self.rows.cell(row, heading) for name, heading in self.headings.items()}
        return {name: cell for name, cell in cells.items() if cell is not None}

    def _match(self, cells: Mapping[str, Coded], values: Mapping[str, pa.Array]) -> None:
        self.number, first_rows = _number_selectors(list(cells.values()))
        codes = np.array([column.codes[first_rows] for column in cells.values()])
        self.sizes = (codes != BLANK).sum(axis=0)
        # The joins' columns are numbered, because users' names could clash with ours.
        stated = [Coded.of(values[name]) for name in cells]
        links = [_links(own.names, c.names) for own, c in zip(cells.values(), stated, strict=True)]
        contexts = pa.table({str(column): each.codes for column, each in enumerate(stated)})
        contexts = contexts.append_column("context", pa.arange(0, len(contexts)))
        found = pa.concat_tables([_MATCHES.empty_table(), *_joined(codes, links, contexts)])
        found = found.sort_by([("selector", "ascending"), ("context", "ascending")])
        self.matches = found.filter(pc.invert(found["is_partial"]))
        self.partial = found.filter(found["is_partial"])


def number_alike(columns: list[Coded], rows: int) -> Integers:
    """A number for each row, equal where all its cells are."""
    number: Integers = np.zeros(rows, np.int64)
    for column in columns:
        _, number = factorise(number.astype(np.int64) * (len(column.names) + 1) + column.codes + 1)
    return number


def _number_selectors(columns: list[Coded]) -> tuple[Integers, Integers]:
    """Each row's selector or BLANK, and the first row of each selector."""
    number = number_alike(columns, len(columns[0].codes))
    chosen = np.flatnonzero(np.any([column.codes != BLANK for column in columns], axis=0))
    _, first, selector = np.unique(number[chosen], return_index=True, return_inverse=True)
    number = np.full(len(number), BLANK, np.int32)
    number[chosen] = selector
    return number, chosen[first]


def _joined(codes: Integers, links: list[pa.Table], contexts: pa.Table) -> Iterator[pa.Table]:
    """The matches of each group of selectors that fill the same columns."""
    patterns, pattern_of = np.unique(codes != BLANK, axis=1, return_inverse=True)
    for number, is_filled in enumerate(patterns.T):
        chosen, columns = np.flatnonzero(pattern_of == number), np.flatnonzero(is_filled)
        found = pa.table({"selector": chosen, "is_partial": np.zeros(len(chosen), bool)})
        for column in columns:
            wanted = codes[column][found["selector"].to_numpy()]
            found = found.append_column("wanted", pa.array(wanted))
            found = found.join(links[column], "wanted", join_type="inner")
            is_partial = pc.or_(found["is_partial"], found["overlaps"])
            found = found.drop_columns(["wanted", "is_partial", "overlaps"])
            found = found.append_column("is_partial", is_partial)
            found = found.rename_columns({"stated": str(column)})
        found = found.join(contexts, [str(column) for column in columns], join_type="inner")
        yield found.select(_MATCHES.names).cast(_MATCHES)


def _links(wanted: pa.Array, stated: pa.Array) -> pa.Table:
    """Pair the distinct values of a selector column with those of the contexts that they pick.

    A value picks the same text, in any case if no context has it exactly. A range also picks the
    values and the ranges inside it. `overlaps` marks a context's range that is only partly inside.
    """
    is_exact = pc.is_in(wanted, stated).to_numpy(zero_copy_only=False)
    same = _lowered(wanted, "wanted").join(_lowered(stated, "stated"), "text", join_type="inner")
    ours, theirs = same["wanted"].to_numpy(), same["stated"].to_numpy()
    is_equal = pc.equal(wanted.take(ours), stated.take(theirs)).to_numpy(zero_copy_only=False)
    kept = is_equal | ~is_exact[ours]
    links = [(ours[kept], theirs[kept], np.zeros(kept.sum(), bool))]

    low, high, of_dates = bounds_of(wanted)
    their_low, their_high, their_dates = bounds_of(stated)
    for value in np.flatnonzero((low < high) | (~is_exact & (low == high))):
        meets = (their_low <= high[value]) & (their_high >= low[value])
        meets &= their_dates == of_dates[value]
        is_inside = meets & (their_low >= low[value]) & (their_high <= high[value])
        # A context's own range may overlap others freely, and `7` is not the text `007`.
        picked = (is_inside & (low[value] < high[value])) | (meets & ~is_inside & ~is_exact[value])
        picked[theirs[ours == value]] = False
        links.append((np.full(picked.sum(), value), np.flatnonzero(picked), ~is_inside[picked]))
    ours, theirs, overlaps = map(np.concatenate, zip(*links, strict=True))
    return pa.table(
        {"wanted": ours.astype(np.int32), "stated": theirs.astype(np.int32), "overlaps": overlaps}
    )


def _lowered(values: pa.Array, name: str) -> pa.Table:
    return pa.table({"text": pc.utf8_lower(values), name: pa.arange(0, len(values))})


def bounds_of(values: pa.Array) -> tuple[Floats, Floats, Flags]:
    """Each value's `Range`, as arrays. Text that is no range, number or date has NaN for ends."""
    bounds = np.full((3, len(values)), np.nan)
    numeric = np.flatnonzero(pc.match_substring_regex(values, r"^[^\pL]*$"))
    for position, text in zip(numeric, values.take(numeric).to_pylist(), strict=True):
        if read := parse_range(text) or parse_point(text):
            bounds[:, position] = read.low, read.high, read.of_dates
    return bounds[0], bounds[1], bounds[2] == 1
