"""What given pages earn from each market's mix of walkers and comparers.

Pages come in order of market. `a_la_carte` is a flag for each page, or one for all. If it is left
out, each page is of its market's own kind.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mccm.arrays import Flags, Floats, Integers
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

    page, segment, share = _audiences(batch, pages)
    comparers = settings["comparers"]
    own = comparers[page] > 0
    kinds = np.broadcast_to(a_la_carte, count)[page[own]]
    walked, walkers_buying = _purchases(batch, pages, prices, page, segment, share, None)
    compared, comparers_buying = _purchases(
        batch, pages, prices, page[own], segment[own], share[own], kinds
    )
    earned = [_sums(page_of, bought * margins, count) for bought in (walked, compared)]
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


def _purchases(
    batch: MarketBatch,
    pages: PricedBatch,
    prices: Floats,
    page: Integers,
    segment: Integers,
    share: Floats,
    a_la_carte: Flags | None,
) -> tuple[Floats, Floats]:
    """What these audiences buy by offer, and their conversion by page. They are comparers if the
    kind of each one's page is given, and otherwise walkers, to whom it makes no difference."""
    rows = offer_rows(pages, page)
    seen = PricedBatch(pages.sets[page], pages.offers[rows])
    seen.sets["segment"] = segment
    if a_la_carte is None:
        bought = walker_purchases(batch, seen, prices[rows])
        buying = _sums(page_numbers(seen), bought, len(page))
    else:
        bought, buying = comparer_purchases(batch, seen, a_la_carte, prices[rows])
    bought *= np.repeat(share, seen.sets["set_size"])
    return _sums(rows, bought, len(prices)), _sums(page, share * buying, len(pages.sets))


def _sums(owner: Integers, amounts: Floats, count: int) -> Floats:
    return np.bincount(owner, amounts, count).astype(float)
