"""From the rows of a file to those that are kept of it, each with its place and any fault.

A log repeats a visit's cells on the row of every offer. Adjacent rows that agree in those cells
become one row of `quotes`, which refers to a row of `pages` for all that it shares with other
visits.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from datetime import date
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.limits import MAX_AMOUNT
from mccm.offers import START
from storage.columns import lists, numbers
from storage.hashing import ZERO, Words, column_words, mix
from storage.logs.counting import spellings
from storage.logs.counting.cells import Field
from storage.logs.counting.reasons import Reason
from storage.logs.counting.tables import NEVER_SOLD, SOLD, UNDONE
from storage.lookup.visits import PLACEHOLDERS
from storage.reading import Faults
from storage.reading.faults import quoted
from storage.reading.header import plain_name

UNDATED = date.max
"""The day of rows without a time. It sorts last."""

LINE_BITS = 32
"""A place is a file's number, shifted by so many bits, plus a line."""

_LABELS = ("context", "segment", "currency", "arm", "run_id")
_OF_A_VISIT = ("request", "shopper", "quote", "time", "arm_share", *_LABELS)
_EXPLAINED = 50
"""Only so many of a grid's faults are put in words, as few can become an example."""


class _Check(NamedTuple):
    rows: Flags
    column: str
    why: Callable[[int], str]


class Sheet:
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

    def cell_checks(self) -> Iterator[_Check]:
        yield _Check(self._is_overfull, "", lambda _: "the row has more cells than the header.")
        for name, field in self.fields.items():
            for is_broken, why in field.faults:
                if is_broken.any():
                    yield _Check(is_broken[field.codes], name, _of_cell(why, field))
        for name in ("request", "offer", "fare_margin"):
            if name in self.fields:
                yield _Check(self.fields[name].is_blank(), name, lambda _: "the cell is blank.")

    def offers(self) -> tuple[Field, _Check]:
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
        return offers, _Check(is_malformed[field.codes], "offer", why)

    def sold(self, is_undone: Flags) -> tuple[Floats, Floats]:
        """Each row's units and what it paid, or NaN. Both are below zero for a refund."""
        quantity, paid = self.amounts("quantity"), self.amounts("paid")
        units = np.where(np.isnan(quantity), ~(paid < 0), quantity)
        units = np.where(is_undone, -np.abs(units), units)
        return units, np.where(units < 0, -np.abs(paid), paid)


def _of_cell(why: Callable[[int], str], field: Field) -> Callable[[int], str]:
    return lambda row: why(int(field.codes[row]))


def quotes_of(
    sheet: Sheet, has_purchases: bool, faults: Faults, source: str
) -> tuple[pa.Table, pa.Table]:
    """The sheet's rows of `quotes`, and the rows of `pages` that they refer to."""
    _drop_unreadable_times(sheet, faults, source)
    fields = sheet.fields
    in_minor = "price_minor" in fields and np.isnan(sheet.amounts("price")).all()
    price_name = "price_minor" if in_minor else "price"
    (offers, named), price = sheet.offers(), sheet.amounts(price_name) + 0.0
    is_available, is_nothing = sheet.flags("available", True), offers.is_blank()
    is_shown = is_available & ~is_nothing & sheet.is_data
    if (~is_available).any():
        faults.notice("Rows that were not available count as not shown.")

    is_first = np.arange(sheet.size) == 0
    for name in set(_OF_A_VISIT) & set(fields):
        is_first[1:] |= fields[name].codes[1:] != fields[name].codes[:-1]
    first, stretch = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    checks = [*sheet.cell_checks(), named]
    checks += _row_checks(sheet, price_name, price, is_nothing, stretch, has_purchases)
    at_fault, detail = _first_faults(checks, sheet.is_data, stretch, first)

    time = sheet.at("time", first, spellings.TIME)
    day = time.cast(pa.date32()).fill_null(UNDATED)
    page = _page_ids(sheet, first, day, offers, price_name, price, is_shown)
    shopper = sheet.at("shopper", first)
    shopper = pc.if_else(spellings.is_nothing(shopper), None, shopper)
    is_placeholder = pc.is_in(pc.ascii_lower(shopper), pa.array(sorted(PLACEHOLDERS)))
    advice = "shopper: it is '", shopper, "'. Leave it blank where nobody is known.", ""
    quotes = pa.table(
        {
            "day": day,
            "place": sheet.places[at_fault],
            "request": sheet.at("request", first),
            "shopper": shopper,
            "quote": sheet.at("quote", first),
            "time": time,
            "page": page,
            "reason": pc.if_else(
                is_placeholder,
                Reason.PLACEHOLDER.value,
                pc.if_else(detail.is_valid(), Reason.BAD_ROW.value, None),
            ),
            "detail": pc.if_else(is_placeholder, pc.binary_join_element_wise(*advice), detail),
            "sales": _sales(sheet, offers, is_shown, stretch),
        }
    )
    distinct = np.unique(page, return_index=True)[1]
    pages = _pages(sheet, first, distinct, offers, price_name, price, is_shown)
    pages = pages.append_column("day", day.take(distinct)).append_column("page", [page[distinct]])
    return quotes.filter(np.logical_or.reduceat(sheet.is_data, first)), pages


def _drop_unreadable_times(sheet: Sheet, faults: Faults, source: str) -> None:
    """Times decide no price, so where most cannot be read the rows are taken without any."""
    if field := sheet.fields.get("time"):
        ((is_unread, why),) = field.faults
        if is_unread[field.codes].mean() > 0.5:
            faults.notice(f"{source}, time: {why(int(is_unread.argmax()))} No time was read.")
            del sheet.fields["time"]


def _row_checks(
    sheet: Sheet,
    price_name: str,
    price: Floats,
    is_nothing: Flags,
    stretch: Integers,
    has_purchases: bool,
) -> Iterator[_Check]:
    def about(text: str) -> Callable[[int], str]:
        return lambda row: text.format(sheet.at("offer", np.array([row]))[0], price[row])

    is_available, is_chosen = sheet.flags("available", True), sheet.flags("chosen", False)
    is_shown, is_bought = is_available & ~is_nothing, is_chosen & ~is_nothing
    # A blank is clear where only the sales are marked, or only what was not available.
    if "chosen" in sheet.fields and not has_purchases and not sheet.flags("chosen", True).all():
        is_unclear = sheet.fields["chosen"].is_blank() & is_available
        yield _Check(is_unclear, "chosen", about("the cell is blank. Write 1 or 0."))
    if is_available.all() and sheet.flags("available", False).any():
        is_unclear = sheet.fields["available"].is_blank() & ~(price > 0) & ~is_nothing
        yield _Check(is_unclear, "available", about("the cell is blank. Write 1 or 0."))
    yield _Check(is_shown & np.isnan(price), price_name, about("{} has no price."))
    is_outside = is_shown & ((price < 0) | (price > MAX_AMOUNT))
    reason = f"{{}} is at {{:g}}. Give a price from 0 to {MAX_AMOUNT:,.0f}."
    yield _Check(is_outside, price_name, about(reason))
    if price_name == "price_minor":
        reason = "{} is at {:g}, which is no whole number of cents."
        yield _Check(is_shown & (price % 1 > 0), price_name, about(reason))
    yield _Check(is_bought & ~is_available, "chosen", about("{} was bought, but not available."))
    if is_nothing.any():
        reason = "{} means no purchase, but an offer was chosen too."
        has_bought = np.bincount(stretch, is_bought)[stretch] > 0
        yield _Check(is_nothing & is_chosen & has_bought, "chosen", about(reason))
        reason = "{} means no purchase, but is at {:g}. Rename it, or write 0."
        yield _Check(is_nothing & (price > 0), price_name, about(reason))


def _first_faults(
    checks: list[_Check], is_data: Flags, group: Integers, first: Integers
) -> tuple[Integers, pa.Array]:
    """For each group of rows: a faulty one or else its first, and what is wrong or null."""
    row, detail = first.copy(), np.full(len(first), None, object)
    for check in reversed(checks):
        broken = np.flatnonzero(check.rows & is_data)
        groups, firsts = np.unique(group[broken], return_index=True)
        row[groups], detail[groups] = broken[firsts], f"{check.column}: the cell cannot be used."
        for each in groups[:_EXPLAINED]:
            detail[each] = f"{check.column}: {check.why(int(row[each]))}"
    return row, pa.array(detail, pa.string())


def _page_ids(
    sheet: Sheet,
    first: Integers,
    day: pa.Array,
    offers: Field,
    price_name: str,
    price: Floats,
    is_shown: Flags,
) -> Words:
    """A hash of each stretch's day, labels, offers and prices, whatever the order of its rows."""

    def words(text: pa.Array) -> Words:
        return column_words(text.fill_null(""))

    rows = mix(mix(ZERO, words(offers.values))[offers.codes], price.view(np.uint64))
    if (signs := sheet.fields[price_name].signs) is not None:
        rows += words(signs)[sheet.fields[price_name].codes]
    page = mix(np.add.reduceat(rows * is_shown, first), column_words(day.cast(pa.int32())))
    page = mix(page, sheet.amounts("arm_share")[first].view(np.uint64))
    for name in _LABELS:
        field = sheet.fields.get(name, Field(np.zeros(sheet.size, np.int8), pa.array([""])))
        page = mix(page, words(field.values)[field.codes[first]])
    return page + np.uint64(price_name == "price_minor")


def _pages(
    sheet: Sheet,
    first: Integers,
    wanted: Integers,
    offers: Field,
    price_name: str,
    price: Floats,
    is_shown: Flags,
) -> pa.Table:
    """The pages that the `wanted` stretches show, each with its offers in order and only once."""
    sizes = np.diff(first, append=sheet.size)[wanted]
    rows, page = spans(first[wanted], sizes), np.repeat(np.arange(len(wanted)), sizes)
    rows, page = rows[is_shown[rows]], page[is_shown[rows]]
    rank = numbers(pc.rank(offers.values, tiebreaker="dense")).astype(np.int64)
    key = page * (len(rank) + 1) + rank[offers.codes[rows]]
    order = np.argsort(key, kind="stable")
    rows, repeats = rows[order], np.diff(key[order], prepend=-1) == 0

    def any_of(flags: Flags) -> Flags:
        return np.bincount(page, flags, len(wanted)) > 0

    def first_text(texts: pa.Array | None) -> pa.Array:
        if texts is None:
            return pa.nulls(len(wanted), pa.string())
        cells, found = texts.take(sheet.fields[price_name].codes[rows]), np.full(len(wanted), -1)
        written = np.flatnonzero(numbers(cells.is_valid()))[::-1]
        found[page[written]] = written
        return cells.take(pa.array(found, mask=found < 0))

    kept, counts = rows[~repeats], np.bincount(page[~repeats], minlength=len(wanted))
    return pa.table(
        {name: sheet.at(name, first[wanted]) for name in _LABELS}
        | {
            "arm_share": sheet.at("arm_share", first[wanted], pa.float64()),
            "offers": lists(counts, offers.at(kept)),
            "prices": lists(counts, pa.array(price[kept])),
            "places": lists(counts, pa.array(sheet.places[kept])),
            "place": sheet.places[first[wanted]],
            "in_minor": np.full(len(wanted), price_name == "price_minor"),
            "sign": first_text(sheet.fields[price_name].signs),
            "thousands": first_text(sheet.fields[price_name].thousands),
            "has_copies": any_of(repeats),
            "has_two_prices": any_of(repeats & (np.diff(price[rows], prepend=0) != 0)),
        }
    )


def _sales(sheet: Sheet, offers: Field, is_shown: Flags, stretch: Integers) -> pa.Array:
    """For each stretch, what its own rows say was bought or refunded."""
    is_sale = sheet.flags("chosen", False)
    units, paid = np.ones(sheet.size), np.full(sheet.size, np.nan)
    if "quantity" in sheet.fields or "paid" in sheet.fields:
        units, paid = sheet.sold(np.zeros(sheet.size, bool))
        is_sale = is_sale | (units < 0) | (paid < 0)
    rows = np.flatnonzero(is_sale & is_shown)
    columns = offers.at(rows), pa.array(units[rows]), pa.array(paid[rows], from_pandas=True)
    sales = pa.StructArray.from_arrays(columns, ["offer", "units", "paid"])
    return lists(np.bincount(stretch[rows], minlength=stretch[-1] + 1), sales)


def purchases_of(sheet: Sheet) -> pa.Table:
    """The sheet's rows of `purchases`. A booking is one with no offer, and pays its fare margin."""
    rows, checks = np.arange(sheet.size), list(sheet.cell_checks())
    is_undone = sheet.flags("refunded", False) | sheet.flags("cancelled", False)
    is_no_sale = sheet.flags("test", False)
    if status := sheet.fields.get("status"):
        words = np.array([plain_name(text or SOLD[0]) for text in status.values.to_pylist()])
        is_undone = is_undone | np.isin(words, UNDONE)[status.codes]
        is_no_sale = is_no_sale | np.isin(words, NEVER_SOLD)[status.codes]

        def why(row: int) -> str:
            word = quoted(words[status.codes[row]])
            return f"{word} is unknown. Write paid, failed, refunded, cancelled or test."

        is_unknown = ~np.isin(words, SOLD + UNDONE + NEVER_SOLD)[status.codes]
        checks.append(_Check(is_unknown, "status", why))

    is_wanted, offer = sheet.is_data, pa.nulls(sheet.size, pa.string())
    if "offer" in sheet.fields:
        (offers, named), (units, paid) = sheet.offers(), sheet.sold(is_undone)
        paid = np.where(np.isnan(paid), units * sheet.amounts("price"), paid)
        is_wanted = is_wanted & (~offers.is_blank() | sheet.fields["offer"].is_blank())
        checks, offer = [*checks, named], offers.at(rows).fill_null("")
    else:
        units = np.where(is_undone, -1.0, 1.0)
        paid = units * sheet.amounts("fare_margin")

    _, detail = _first_faults(checks, is_wanted, rows, rows)
    reason = pc.if_else(detail.is_valid(), Reason.BAD_PURCHASE.value, None)
    table = pa.table(
        {name: sheet.at(name, rows) for name in ("request", "quote", "context", "currency")}
        | {"place": sheet.places, "offer": offer, "units": units}
        | {"paid": pa.array(paid, from_pandas=True), "detail": detail}
        | {"reason": pc.if_else(is_no_sale, Reason.NOT_A_SALE.value, reason)}
    )
    return table.filter(is_wanted)
