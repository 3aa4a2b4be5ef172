"""What given pages earn from each market's mix of walkers and comparers.

Pages come in order of market. `a_la_carte` is a flag for each page, or one for all. If it is left
out, each page is of its market's own kind.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccm.arrays import Floats, Integers
from mccm.batch import ALL_SEGMENTS, LIST_PAGE, MarketBatch, PricedBatch
from mccm.comparers.kernels.entry import comparer_purchases
from mccm.subsets import by_ancillary, offer_rows, over_parts, page_numbers, part_rows
from mccm.walkers.kernels.purchases import walker_purchases


class Appraisal(NamedTuple):
    """Figures by page, and then by offer. Amounts are in major units, and revenue is net of tax."""

    revenue: Floats
    conversion: Floats
    walker_revenue: Floats
    comparer_revenue: Floats  # 0 where the market has no comparers
    probabilities: Floats
    costs: Floats


def appraise(
    batch: MarketBatch,
    pages: PricedBatch,
    a_la_carte: ArrayLike | None = None,
    prices: Floats | None = None,
) -> Appraisal:
    """The pages' figures at their own prices, or at other `prices` in ticks."""
    market, count = pages.sets["market"], len(pages.sets)
    settings, page_of = batch.settings[market], page_numbers(pages)
    if a_la_carte is None:
        a_la_carte = settings["max_bundles"] != LIST_PAGE
    prices = np.array(pages.offers["price"] if prices is None else prices, float)
    costs = over_parts(pages, by_ancillary(batch, batch.ancillaries["cost"]), market)
    margins = prices / (10.0 ** settings["decimals"] * (1 + settings["tax_rate"]))[page_of] - costs

    def by_kind(page: Integers, segment: Integers, share: Floats, compare: bool) -> list[Floats]:
        """One kind of shopper's purchases by offer, and their conversion by page."""
        rows = offer_rows(pages, page)
        seen = PricedBatch(pages.sets[page], pages.offers[rows])
        seen.sets["segment"] = segment
        if compare:
            kinds = np.broadcast_to(a_la_carte, count)[page]
            bought, buying = comparer_purchases(batch, seen, kinds, prices[rows])
        else:
            bought = walker_purchases(batch, seen, prices[rows])
            buying = np.bincount(page_numbers(seen), bought, len(page))
        bought *= np.repeat(share, seen.sets["set_size"])
        return [np.bincount(rows, bought, len(prices)), np.bincount(page, share * buying, count)]

    audiences, comparers = _audiences(batch, pages), settings["comparers"]
    has_comparers = comparers[audiences[0]] > 0
    walked, walkers_buying = by_kind(*audiences, compare=False)
    compared, comparers_buying = by_kind(*(a[has_comparers] for a in audiences), compare=True)
    earned = [np.bincount(page_of, bought * margins, count) for bought in (walked, compared)]
    return Appraisal(
        revenue=(1 - comparers) * earned[0] + comparers * earned[1],
        conversion=(1 - comparers) * walkers_buying + comparers * comparers_buying,
        walker_revenue=earned[0],
        comparer_revenue=earned[1],
        probabilities=(1 - comparers[page_of]) * walked + comparers[page_of] * compared,
        costs=costs,
    )


def fill_figures(
    batch: MarketBatch, pages: PricedBatch, a_la_carte: ArrayLike | None = None
) -> None:
    """Write the pages' revenues and conversions, and their offers' costs and probabilities."""
    (sets, lines), found = pages, appraise(batch, pages, a_la_carte)
    has_comparers = batch.settings["comparers"][sets["market"]] > 0
    sets["expected_revenue"], sets["conversion"] = found.revenue, found.conversion
    sets["walker_revenue"] = np.where(has_comparers, found.walker_revenue, np.nan)
    sets["comparer_revenue"] = np.where(has_comparers, found.comparer_revenue, np.nan)
    lines["probability"], lines["cost"] = found.probabilities, found.costs


def _audiences(batch: MarketBatch, pages: PricedBatch) -> tuple[Integers, Integers, Floats]:
    """Each page with each segment that sees it, and that segment's share of those who do."""
    page, segments = part_rows(batch, "segments", pages.sets["market"])
    segment, own = np.arange(len(page)) - np.searchsorted(page, page), pages.sets["segment"][page]
    share = np.where(own == ALL_SEGMENTS, segments["weight"], own == segment)
    return page[share > 0], segment[share > 0], share[share > 0]
