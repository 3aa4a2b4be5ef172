"""Some rows of a file, each with its place and any fault, and the purchases among them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Floats, Integers
from mccm.offers import START
from storage.columns import numbers
from storage.logs.counting import spellings
from storage.logs.counting.cells import Field
from storage.logs.counting.reasons import Reason
from storage.logs.counting.tables import NEVER_SOLD, SOLD, UNDONE
from storage.reading.faults import quoted
from storage.reading.header import plain_name

UNDATED = date.max
"""The day of rows without a time. It sorts last."""

LINE_BITS = 32
"""A place is a file's number, shifted by so many bits, plus a line."""

_EXPLAINED = 50
"""Only so many of a grid's faults are put in words, as few can become an example."""


class RowCheck(NamedTuple):
    rows: Flags
    column: str
    why: Callable[[int], str]


class Block:
    """Some rows of a file: their fields, and each row's place."""

    def __init__(self, fields: Mapping[str, Field], places: Integers, is_overfull: Flags) -> None:
        self.fields, self.places, self._is_overfull = dict(fields), places, is_overfull
        self.size = len(places)
        self.is_data = is_overfull | ~np.logical_and.reduce([f.is_blank() for f in fields.values()])
        if "offer" in fields:  # files that were joined repeat their header
            is_heading = pc.equal(pc.ascii_lower(fields["offer"].values), "offer").fill_null(False)
            self.is_data &= ~numbers(is_heading)[fields["offer"].codes]

    def at(self, name: str, rows: Integers, kind: pa.DataType | None = None) -> pa.Array:
        """A column's values in these rows. They are text unless `kind` says otherwise."""
        if name not in self.fields:
            return pa.nulls(len(rows), kind or pa.string())
        return self.fields[name].at(rows)

    def flags(self, name: str, blank: bool) -> Flags:
        field = self.fields.get(name)
        return field.per_row(blank) if field else np.full(self.size, blank)

    def amounts(self, name: str) -> Floats:
        """A column of numbers, with NaN for a blank."""
        if name not in self.fields:
            return np.full(self.size, np.nan)
        field = self.fields[name]
        return replace(field, values=field.values.cast(pa.float64())).per_row(np.nan)

    def cell_checks(self) -> Iterator[RowCheck]:
        yield RowCheck(self._is_overfull, "", lambda _: "the row has more cells than the header.")
        for name, field in self.fields.items():
            for is_broken, why in field.faults:
                if is_broken.any():
                    yield RowCheck(is_broken[field.codes], name, _of_cell(why, field))
        for name in ("request", "offer", "fare_margin"):
            if name in self.fields and self.fields[name].values.null_count:
                yield RowCheck(self.fields[name].is_blank(), name, lambda _: "the cell is blank.")

    def offers(self) -> tuple[Field, RowCheck]:
        """The offers, with null for buying nothing, and the check of their names."""
        field = self.fields["offer"]
        written = field.values.to_pylist()
        names = [text and spellings.offer_name(text) for text in written]
        parts = [name.lower().split("+") if name else [] for name in names]
        is_malformed = np.array([len(set(own) - {"", START}) < len(own) for own in parts], bool)

        def why(row: int) -> str:
            text = quoted(written[field.codes[row]])
            return f"{text} must name each ancillary once, as in bag+seat, and none {START!r}."

        offers = Field(field.codes, pa.array(names, pa.string()))
        return offers, RowCheck(is_malformed[field.codes], "offer", why)

    def sold(self, is_undone: Flags) -> tuple[Floats, Floats]:
        """Each row's units and what it paid, or NaN. Both are below zero for a refund."""
        quantity, paid = self.amounts("quantity"), self.amounts("paid")
        units = np.where(np.isnan(quantity), ~(paid < 0), quantity)
        units = np.where(is_undone, -np.abs(units), units)
        return units, np.where(units < 0, -np.abs(paid), paid)


def _of_cell(why: Callable[[int], str], field: Field) -> Callable[[int], str]:
    return lambda row: why(int(field.codes[row]))


def first_faults(
    checks: list[RowCheck], is_data: Flags, group: Integers, first: Integers
) -> tuple[Integers, pa.Array]:
    """For each group of rows: a faulty one or else its first, and what is wrong or null."""
    row, detail = first.copy(), np.full(len(first), None, object)
    for check in reversed(checks):
        if not check.rows.any():
            continue
        broken = np.flatnonzero(check.rows & is_data)
        groups, firsts = np.unique(group[broken], return_index=True)
        row[groups], detail[groups] = broken[firsts], f"{check.column}: the cell cannot be used."
        for each in groups[:_EXPLAINED]:
            detail[each] = f"{check.column}: {check.why(int(row[each]))}"
    return row, pa.array(detail, pa.string())


def purchases_of(block: Block) -> pa.Table:
    """The block's rows of `purchases`. A booking is one with no offer, and pays its fare margin."""
    rows, checks = np.arange(block.size), list(block.cell_checks())
    is_undone = block.flags("refunded", False) | block.flags("cancelled", False)
    is_no_sale = block.flags("test", False)
    if status := block.fields.get("status"):
        words = np.array([plain_name(text or SOLD[0]) for text in status.values.to_pylist()])
        is_undone = is_undone | np.isin(words, UNDONE)[status.codes]
        is_no_sale = is_no_sale | np.isin(words, NEVER_SOLD)[status.codes]

        def why(row: int) -> str:
            word = quoted(words[status.codes[row]])
            return f"{word} is unknown. Write paid, failed, refunded, cancelled or test."

        is_unknown = ~np.isin(words, SOLD + UNDONE + NEVER_SOLD)[status.codes]
        checks.append(RowCheck(is_unknown, "status", why))

    is_wanted, offer = block.is_data, pa.nulls(block.size, pa.string())
    if "offer" in block.fields:
        (offers, named), (units, paid) = block.offers(), block.sold(is_undone)
        paid = np.where(np.isnan(paid), units * block.amounts("price"), paid)
        is_wanted = is_wanted & (~offers.is_blank() | block.fields["offer"].is_blank())
        checks, offer = [*checks, named], offers.at(rows).fill_null("")
    else:
        units = np.where(is_undone, -1.0, 1.0)
        paid = units * block.amounts("fare_margin")

    _, detail = first_faults(checks, is_wanted, rows, rows)
    reason = pc.if_else(detail.is_valid(), Reason.BAD_PURCHASE.value, None)
    table = pa.table(
        {name: block.at(name, rows) for name in ("request", "quote", "context", "currency")}
        | {"place": block.places, "offer": offer, "units": units}
        | {"paid": pa.array(paid, from_pandas=True), "detail": detail}
        | {"reason": pc.if_else(is_no_sale, Reason.NOT_A_SALE.value, reason)}
    )
    return table.filter(is_wanted)
