"""From a log's rows to those of `quotes` and `pages`.

A log repeats a visit's cells on the row of every offer. A stretch of adjacent rows that agree in
those cells becomes one row of `quotes`. It refers to a row of `pages` for all that it shares with
other visits.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from hashlib import blake2b

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.limits import MAX_AMOUNT
from storage.columns import lists, numbers
from storage.hashing import ZERO, Words, column_words, mix
from storage.logs.counting import spellings
from storage.logs.counting.cells import Field
from storage.logs.counting.reasons import Reason
from storage.logs.counting.rows import UNDATED, Block, RowCheck, first_faults
from storage.lookup.visits import PLACEHOLDERS
from storage.reading import Faults

_LABELS = ("context", "segment", "currency", "arm", "run_id")
_OF_A_VISIT = ("request", "shopper", "quote", "time", "arm_share", *_LABELS)
_REMEMBERED = 200_000


class SeenPages:
    """The pages that were lately passed on. To pass one on twice only costs time."""

    def __init__(self) -> None:
        self._ids: set[int] = set()

    def first_of_each_new(self, pages: Words) -> Integers:
        ids, first = np.unique(pages, return_index=True)
        seen = self._ids = self._ids if len(self._ids) < _REMEMBERED else set()
        is_new = np.array([each not in seen for each in ids.tolist()], bool)
        seen.update(ids[is_new].tolist())
        return first[is_new]


def quotes_of(
    block: Block, seen: SeenPages, has_purchases: bool, faults: Faults
) -> tuple[pa.Table, pa.Table]:
    """The block's rows of `quotes`, and those of `pages` that are not yet `seen`."""
    fields = block.fields
    in_minor = "price_minor" in fields and np.isnan(block.amounts("price")).all()
    price_name = "price_minor" if in_minor else "price"
    (offers, named), price = block.offers(), block.amounts(price_name) + 0.0
    is_available, is_nothing = block.flags("available", True), offers.is_blank()
    is_shown = is_available & ~is_nothing & block.is_data
    if (~is_available).any():
        faults.notice("Rows that were not available count as not shown.")

    is_first = np.arange(block.size) == 0
    for name in set(_OF_A_VISIT) & set(fields):
        is_first[1:] |= fields[name].codes[1:] != fields[name].codes[:-1]
    first, stretch = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    checks = [*block.cell_checks(), named]
    checks += _row_checks(block, price_name, price, is_nothing, stretch, has_purchases)
    at_fault, detail = first_faults(checks, block.is_data, stretch, first)

    time = block.at("time", first, spellings.TIME)
    day = time.cast(pa.date32()).fill_null(UNDATED)
    page = _page_ids(block, first, day, offers, price_name, price, is_shown)
    shopper = block.at("shopper", first)
    shopper = pc.if_else(spellings.is_nothing(shopper), None, shopper)
    is_placeholder = pc.is_in(pc.ascii_lower(shopper), pa.array(sorted(PLACEHOLDERS)))
    advice = "shopper: it is '", shopper, "'. Leave it blank where nobody is known.", ""
    quotes = pa.table(
        {
            "day": day,
            "place": block.places[at_fault],
            "request": block.at("request", first),
            "shopper": shopper,
            "quote": block.at("quote", first),
            "time": time,
            "page": page,
            "reason": pc.if_else(
                is_placeholder,
                Reason.PLACEHOLDER.value,
                pc.if_else(detail.is_valid(), Reason.BAD_ROW.value, None),
            ),
            "detail": pc.if_else(is_placeholder, pc.binary_join_element_wise(*advice), detail),
            "sales": _sales(block, offers, is_shown, stretch),
        }
    )
    distinct = seen.first_of_each_new(page)
    pages = _pages(block, first, distinct, offers, price_name, price, is_shown)
    pages = pages.append_column("day", day.take(distinct)).append_column("page", [page[distinct]])
    return quotes.filter(np.logical_or.reduceat(block.is_data, first)), pages


def drop_unreadable_times(block: Block, faults: Faults, source: str) -> None:
    """Times decide no price, so where most cannot be read the rows are taken without any."""
    if field := block.fields.get("time"):
        ((is_unread, why),) = field.faults
        if is_unread[field.codes].mean() > 0.5:
            faults.notice(f"{source}, time: {why(int(is_unread.argmax()))} No time was read.")
            del block.fields["time"]


def _row_checks(
    block: Block,
    price_name: str,
    price: Floats,
    is_nothing: Flags,
    stretch: Integers,
    has_purchases: bool,
) -> Iterator[RowCheck]:
    def about(text: str) -> Callable[[int], str]:
        return lambda row: text.format(block.at("offer", np.array([row]))[0], price[row])

    is_available, is_chosen = block.flags("available", True), block.flags("chosen", False)
    is_shown, is_bought = is_available & ~is_nothing, is_chosen & ~is_nothing
    # A blank is clear where only the sales are marked, or only what was not available.
    if "chosen" in block.fields and not has_purchases and not block.flags("chosen", True).all():
        is_unclear = block.fields["chosen"].is_blank() & is_available
        yield RowCheck(is_unclear, "chosen", about("the cell is blank. Write 1 or 0."))
    if is_available.all() and block.flags("available", False).any():
        is_unclear = block.fields["available"].is_blank() & ~(price > 0) & ~is_nothing
        yield RowCheck(is_unclear, "available", about("the cell is blank. Write 1 or 0."))
    yield RowCheck(is_shown & np.isnan(price), price_name, about("{} has no price."))
    is_outside = is_shown & ((price < 0) | (price > MAX_AMOUNT))
    reason = f"{{}} is at {{:g}}. Give a price from 0 to {MAX_AMOUNT:,.0f}."
    yield RowCheck(is_outside, price_name, about(reason))
    if price_name == "price_minor":
        reason = "{} is at {:g}, which is no whole number of cents."
        yield RowCheck(is_shown & (price % 1 > 0), price_name, about(reason))
    yield RowCheck(is_bought & ~is_available, "chosen", about("{} was bought, but not available."))
    if is_nothing.any():
        reason = "{} means no purchase, but an offer was chosen too."
        has_bought = np.bincount(stretch, is_bought)[stretch] > 0
        yield RowCheck(is_nothing & is_chosen & has_bought, "chosen", about(reason))
        reason = "{} means no purchase, but is at {:g}. Rename it, or write 0."
        yield RowCheck(is_nothing & (price > 0), price_name, about(reason))


def _page_ids(
    block: Block,
    first: Integers,
    day: pa.Array,
    offers: Field,
    price_name: str,
    price: Floats,
    is_shown: Flags,
) -> Words:
    """A hash of each stretch's day, labels, offers and prices, whatever the order of its rows."""

    def words(text: pa.Array) -> Words:
        return np.frombuffer(b"".join(map(_word, text.fill_null("").to_pylist())), np.uint64)

    rows = mix(mix(ZERO, words(offers.values))[offers.codes], price.view(np.uint64))
    if (signs := block.fields[price_name].signs) is not None:
        rows += words(signs)[block.fields[price_name].codes]
    page = mix(np.add.reduceat(rows * is_shown, first), column_words(day.cast(pa.int32())))
    page = mix(page, column_words(block.at("arm_share", first, pa.float64())))
    for name in _LABELS:
        field = block.fields.get(name)
        page = mix(
            page, words(field.values)[field.codes[first]] if field else words(pa.array([""]))
        )
    return page + np.uint64(price_name == "price_minor")


@lru_cache(maxsize=1 << 16)
def _word(text: str) -> bytes:
    return blake2b(text.encode(), digest_size=8).digest()


def _pages(
    block: Block,
    first: Integers,
    wanted: Integers,
    offers: Field,
    price_name: str,
    price: Floats,
    is_shown: Flags,
) -> pa.Table:
    """The pages that the `wanted` stretches show, each with its offers in order and only once."""
    sizes = np.diff(first, append=block.size)[wanted]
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
        cells, found = texts.take(block.fields[price_name].codes[rows]), np.full(len(wanted), -1)
        written = np.flatnonzero(numbers(cells.is_valid()))[::-1]
        found[page[written]] = written
        return cells.take(pa.array(found, mask=found < 0))

    differs = np.diff(price[rows], prepend=0) != 0
    kept, counts = rows[~repeats], np.bincount(page[~repeats], minlength=len(wanted))
    return pa.table(
        {name: block.at(name, first[wanted]) for name in _LABELS}
        | {
            "arm_share": block.at("arm_share", first[wanted], pa.float64()),
            "offers": lists(counts, offers.at(kept)),
            "prices": lists(counts, pa.array(price[kept])),
            "places": lists(counts, pa.array(block.places[kept])),
            "place": block.places[first[wanted]],
            "in_minor": np.full(len(wanted), price_name == "price_minor"),
            "sign": first_text(block.fields[price_name].signs),
            "thousands": first_text(block.fields[price_name].thousands),
            "has_copies": any_of(repeats & ~differs),
            "has_two_prices": any_of(repeats & differs),
        }
    )


def _sales(block: Block, offers: Field, is_shown: Flags, stretch: Integers) -> pa.Array:
    """For each stretch, what its own rows say was bought or refunded."""
    is_sale = block.flags("chosen", False)
    units: Floats = np.ones(block.size)
    paid: Floats = np.full(block.size, np.nan)
    if "quantity" in block.fields or "paid" in block.fields:
        units, paid = block.sold(np.zeros(block.size, bool))
        is_sale = is_sale | (units < 0) | (paid < 0)
    rows = np.flatnonzero(is_sale & is_shown)
    columns = offers.at(rows), pa.array(units[rows]), pa.array(paid[rows], from_pandas=True)
    sales = pa.StructArray.from_arrays(columns, ["offer", "units", "paid"])
    return lists(np.bincount(stretch[rows], minlength=stretch[-1] + 1), sales)
