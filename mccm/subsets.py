"""Take markets and pages out of a batch, and put pages together again."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.batch import (
    ALL_SEGMENTS,
    PARTS,
    PRICED_OFFER,
    PRICED_SET,
    MarketBatch,
    PricedBatch,
    Records,
    assemble,
)
from mccm.errors import MarketError
from mccm.limits import MAX_ANCILLARIES, MAX_SEGMENTS
from mccm.offers import bankers_rank

Amount = TypeVar("Amount", bound=np.number)

LIST_FIELDS = ("market", "segment", "unavailable")
"""The fields that name a price list."""


def part_rows(batch: MarketBatch, part: str, markets: Integers) -> tuple[Integers, Records]:
    """The rows that these markets have in a part, and each row's position in `markets`."""
    counts = batch.counts(part)[markets]
    rows = getattr(batch, part)[spans(batch.starts[part][markets], counts)]
    return np.repeat(np.arange(len(markets)), counts), rows


def take_markets(batch: MarketBatch, markets: Integers) -> MarketBatch:
    """A batch of these markets alone."""
    parts = {part: part_rows(batch, part, markets)[1] for part in PARTS}
    counts = {part: batch.counts(part)[markets] for part in PARTS}
    return assemble(batch.settings[markets], parts, counts)


def price_some(
    price: Callable[[MarketBatch], PricedBatch], batch: MarketBatch, markets: Integers
) -> PricedBatch:
    """Price some of a batch's markets. The result, or the error, numbers them as the batch does."""
    try:
        priced = price(take_markets(batch, markets))
    except MarketError as error:
        raise type(error)(str(error), int(markets[error.market])) from None
    priced.sets["market"] = markets[priced.sets["market"]]
    return priced


def ancillary_bits(batch: MarketBatch) -> Integers:
    """For each row of `batch.ancillaries`, the mask of that ancillary alone."""
    first = batch.starts["ancillaries"][batch.owners("ancillaries")]
    return 1 << np.arange(len(first)) - first


def ancillary_masks(batch: MarketBatch, flags: Flags) -> Integers:
    """For each market, the mask of its flagged ancillaries."""
    bits = ancillary_bits(batch) * flags
    return np.bincount(batch.owners("ancillaries"), bits, len(batch.settings)).astype(np.int64)


def has_any(batch: MarketBatch, flags: Flags) -> Flags:
    """For each market, whether any of its ancillaries is flagged."""
    return np.diff(np.searchsorted(np.flatnonzero(flags), batch.starts["ancillaries"])) > 0


def on_sale(batch: MarketBatch, lists: Records) -> Integers:
    """For each price list, the mask of the ancillaries that are sold and available."""
    return (
        ancillary_masks(batch, batch.ancillaries["sold"])[lists["market"]] & ~lists["unavailable"]
    )


def pages_of(lists: Records, page: Integers, offers: Integers, prices: ArrayLike) -> PricedBatch:
    """A page for each price list, with no figures yet. `page` says whose each offer is."""
    sets, lines = np.zeros(len(lists), PRICED_SET), np.zeros(len(offers), PRICED_OFFER)
    for name in LIST_FIELDS:
        sets[name] = lists[name]
    sets["set_size"] = np.bincount(page, minlength=len(lists))
    sets["upper_bound"] = sets["untied_revenue"] = np.nan
    lines["offer"], lines["price"] = offers, prices
    return PricedBatch(sets, lines[np.lexsort((bankers_rank(lines["offer"]), page))])


def page_numbers(pages: PricedBatch) -> Integers:
    """The page of each offer."""
    return np.repeat(np.arange(len(pages.sets)), pages.sets["set_size"])


def offer_keys(pages: PricedBatch) -> Integers:
    """A number for each page and offer."""
    return page_numbers(pages) << MAX_ANCILLARIES | pages.offers["offer"]


def offer_rows(pages: PricedBatch, rows: Integers) -> Integers:
    """Where the offers of these pages are."""
    sizes = pages.sets["set_size"]
    return spans((np.cumsum(sizes) - sizes)[rows], sizes[rows])


def take_sets(priced: PricedBatch, rows: Integers) -> PricedBatch:
    """These sets, in this order, with their offers."""
    return PricedBatch(priced.sets[rows], priced.offers[offer_rows(priced, rows)])


def join(pieces: Sequence[PricedBatch]) -> PricedBatch:
    """Sets in order of price list. Within one they keep the order of the pieces."""
    joined = PricedBatch(*map(np.concatenate, zip(*pieces, strict=True)))
    return take_sets(joined, np.argsort(list_keys(joined.sets), kind="stable"))


def with_lone_lists_repeated(batch: MarketBatch, priced: PricedBatch) -> PricedBatch:
    """Add the list `*` of each market that has one segment. It is a copy of that segment's."""
    repeated = take_sets(
        priced, np.flatnonzero(batch.counts("segments")[priced.sets["market"]] == 1)
    )
    repeated.sets["segment"] = ALL_SEGMENTS
    return join([priced, repeated])


def ranked(pages: PricedBatch) -> PricedBatch:
    """Put the sets in order, rank those of each size by revenue, and mark each list's best.

    A set that is marked as best already stays so, and is the first of its size."""
    merit = -pages.sets["expected_revenue"], ~pages.sets["is_best"]
    keys, sizes = list_keys(pages.sets), pages.sets["set_size"]
    is_best, by_merit = np.zeros(len(keys), bool), np.lexsort((sizes, *merit, keys))
    is_best[by_merit[np.diff(keys[by_merit], prepend=-1) != 0]] = True

    order = np.lexsort((*merit, sizes, keys))
    is_first = (np.diff(keys[order], prepend=-1) != 0) | (np.diff(sizes[order], prepend=-1) != 0)
    priced, place = take_sets(pages, order), np.arange(len(order))
    priced.sets["set_rank"] = place - np.maximum.accumulate(place * is_first) + 1
    priced.sets["is_best"] = is_best[order]
    return priced


def list_keys(rows: Records) -> Integers:
    """A number for each row's price list, which rises in the order that lists are published."""
    segment = np.where(rows["segment"] == ALL_SEGMENTS, MAX_SEGMENTS, rows["segment"])
    availability = rows["market"].astype(np.int64) << MAX_ANCILLARIES | rows["unavailable"]
    return availability * (MAX_SEGMENTS + 1) + segment


def by_ancillary(batch: MarketBatch, amounts: ArrayLike) -> Floats:
    """An amount for each row of `batch.ancillaries`, as a table by market and ancillary."""
    owner, table = batch.owners("ancillaries"), np.zeros((len(batch.settings), MAX_ANCILLARIES))
    table[owner, np.arange(len(owner)) - batch.starts["ancillaries"][owner]] = amounts
    return table


def over_parts(
    pages: PricedBatch, amounts: NDArray[Amount], row: Integers, combine: np.ufunc = np.add
) -> NDArray[Amount]:
    """For each offer, `amounts[row[page], k]` combined over its ancillaries k, starting from 0."""
    own, masks = np.repeat(row, pages.sets["set_size"]), pages.offers["offer"]
    total = np.zeros(len(masks), amounts.dtype)
    for k in range(int(masks.max(initial=0)).bit_length()):
        combine(total, amounts[own, k], out=total, where=masks >> k & 1 == 1)
    return total
