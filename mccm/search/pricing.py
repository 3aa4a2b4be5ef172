"""Search for a batch's pages, give them their published figures, and rank them by those."""

import numpy as np

from mccm.baselines import fill_myopic_baselines
from mccm.batch import ALL_SEGMENTS, PRICED_OFFER, PRICED_SET, MarketBatch, PricedBatch, Records
from mccm.errors import MarketError
from mccm.figures import fill_figures
from mccm.limits import MAX_OFFERS
from mccm.search.kernels.entry import search_pages
from mccm.search.kernels.layout import allocate
from mccm.subsets import list_keys, ranked, take_sets, with_lone_lists_repeated
from mccm.walkers.kernels.entry import walker_baselines
from mccm.workload import workload


def price_by_search(batch: MarketBatch, *, segment: int | None = None) -> PricedBatch:
    """Price a batch that has no conflicts, and whose implied rules are written out."""
    lists = walker_baselines(batch)
    if segment is None:
        is_lone = batch.counts("segments")[lists["market"]] == 1
        lists = lists[~is_lone | (lists["segment"] != ALL_SEGMENTS)]
    else:
        lists = lists[lists["segment"] == segment]
    found = _search(batch, lists)
    fill_figures(batch, found)
    priced = ranked(_without_twins(found))
    fill_myopic_baselines(batch, priced, lists)
    priced.sets["upper_bound"] = priced.sets["untied_revenue"] = np.nan
    return with_lone_lists_repeated(batch, priced) if segment is None else priced


def _search(batch: MarketBatch, lists: Records) -> PricedBatch:
    work = workload(batch)
    out = PricedBatch(  # with room for today's page in each list
        np.zeros(int(work["sets"].sum()) + len(lists), PRICED_SET),
        np.zeros(int(work["rows"].sum()) + len(lists) * MAX_OFFERS, PRICED_OFFER),
    )
    keeps = np.minimum(batch.settings["keep"], work["list_sets"]).astype(np.int64)
    arrays = allocate(batch, int(keeps.max()))
    state = arrays[0][0]
    try:
        search_pages(batch, lists, keeps, arrays, out)
    except MarketError as error:
        raise type(error)(f"{error}.", int(state["market"])) from None
    return PricedBatch(out.sets[: state["pages_written"]], out.offers[: state["offers_written"]])


def _without_twins(found: PricedBatch) -> PricedBatch:
    """Today's page, which the search marks with a rank of 0, has the offers of its list's first
    page. Only the better of the two stays."""
    keys, revenue = list_keys(found.sets), found.sets["expected_revenue"]
    today = np.flatnonzero(found.sets["set_rank"] == 0)
    first = np.searchsorted(keys, keys[today])
    worse = np.where(revenue[today] > revenue[first], first, today)
    return take_sets(found, np.delete(np.arange(len(keys)), worse))
