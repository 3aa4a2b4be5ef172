"""Give tied markets their family's pages in place of their own."""

from dataclasses import replace

import numpy as np

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.batch import ALL_SEGMENTS, NEVER, NO_CAP, MarketBatch, PricedBatch, Records, pack
from mccm.bounds import anchor_pages, learned_bounds, required_pages, rule_bounds, rules_of
from mccm.calm import is_held
from mccm.errors import MarketError
from mccm.figures import fill_figures
from mccm.implied_rules import with_implied_rules
from mccm.ladders.chains import RUNG, WHOLE_PAGE, Ladders
from mccm.ladders.conforming import nearest_tied
from mccm.ladders.kernels.entry import search_families
from mccm.ladders.kernels.layout import ANCHORED, BEST, DRAFTS, MEMBER, UNTIED, allocate_family
from mccm.ladders.rules import with_shared_rules
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS
from mccm.market import paper_market
from mccm.search.kernels.layout import PAGE
from mccm.sizes import fill_price_lists, of_each_size
from mccm.subsets import join, list_keys, offer_keys, on_sale, pages_of, take_sets
from mccm.walkers.kernels.entry import walker_baselines

_LEAST_WEIGHT = 1e-6
"""A price list that nobody is expected to see still has this weight, so that it has best prices."""


def price_tied(batch: MarketBatch, ladders: Ladders, untied: PricedBatch) -> PricedBatch:
    """The sets of `price_batch`, with those of tied markets priced again, family by family."""
    batch = with_implied_rules(batch)
    shared = with_shared_rules(batch, ladders)
    lists = walker_baselines(shared)
    lists = lists[ladders.ties(lists["market"])]
    best = take_sets(untied, np.flatnonzero(untied.sets["is_best"]))
    best = take_sets(best, np.searchsorted(list_keys(best.sets), list_keys(lists)))

    pages = _search(_with_room_for_ladders(shared, ladders, lists), ladders, lists, best)
    fill_figures(batch, pages)
    tied = of_each_size(batch, pages)
    fill_price_lists(batch, tied)
    own = np.searchsorted(list_keys(lists), list_keys(tied.sets))
    tied.sets["untied_revenue"] = best.sets["expected_revenue"][own]
    return join([take_sets(untied, np.flatnonzero(~ladders.ties(untied.sets["market"]))), tied])


def tie_arms(batch: MarketBatch, ladders: Ladders, pages: PricedBatch) -> None:
    """Move the prices of exploring pages until those of each arm meet the ladders."""
    batch, sets = with_implied_rules(batch), pages.sets
    keys = sets["unavailable"], sets["segment"], sets["set_rank"]
    pages.offers["price"] = nearest_tied(batch, ladders, pages, *rule_bounds(batch, pages), *keys)[
        0
    ]


def compile_family_search() -> None:
    """Load the family search from the disk cache, or compile it."""
    batch = pack([replace(paper_market(), keep=1, max_offers=1)] * 2)
    ladders = Ladders.of(
        np.ones(2), np.array([(market, 0, 0, WHOLE_PAGE) for market in (0, 1)], RUNG)
    )
    lists = walker_baselines(batch)
    bags = pages_of(lists, np.arange(len(lists)), np.ones(len(lists), int), 1000)
    tie_arms(batch, ladders, _search(batch, ladders, lists, bags))


def _with_room_for_ladders(batch: MarketBatch, ladders: Ladders, lists: Records) -> MarketBatch:
    """Ladders are rules. A family that cannot meet them within the range of tested prices loses
    that range, and then the limit on a night's step."""
    keys = lists["unavailable"], lists["segment"]
    for relax in (_without_limits, _without_anchors) if is_held(batch).any() else ():
        fits = np.ones(len(lists), bool)
        for pages in (_known_pages(batch, lists), _single_offers(batch, lists)):
            fits &= nearest_tied(batch, ladders, pages, *learned_bounds(batch, pages), *keys)[1]
        if fits.all():
            break
        batch = relax(batch, np.isin(ladders.family, ladders.family[lists["market"][~fits]]))
    return batch


def _known_pages(batch: MarketBatch, lists: Records) -> PricedBatch:
    """Each list's required offers and, as far as a page has room, its anchored ones."""
    required = offer_keys(required_pages(batch, lists))
    keys = np.union1d(required, offer_keys(anchor_pages(batch, lists)))
    keys = keys[np.lexsort((~np.isin(keys, required), keys >> MAX_ANCILLARIES))]
    page, offer = np.divmod(keys, 1 << MAX_ANCILLARIES)
    fits = _slots(np.bincount(page))[1] < MAX_OFFERS
    return pages_of(lists, page[fits], offer[fits], 0)


def _single_offers(batch: MarketBatch, lists: Records) -> PricedBatch:
    page, place = np.nonzero(on_sale(batch, lists)[:, None] >> np.arange(MAX_ANCILLARIES) & 1)
    singles = pages_of(lists, page, 1 << place, 0)
    shown = rules_of(batch, singles)["show"] != NEVER
    return pages_of(lists, page[shown], 1 << place[shown], 0)


def _without_limits(batch: MarketBatch, markets: Flags) -> MarketBatch:
    ancillaries, rows = batch.ancillaries.copy(), markets[batch.owners("ancillaries")]
    ancillaries["lowest_price"][rows], ancillaries["highest_price"][rows] = 0, NO_CAP
    return batch._replace(ancillaries=ancillaries)


def _without_anchors(batch: MarketBatch, markets: Flags) -> MarketBatch:
    starts = batch.starts.copy()
    starts["anchors"][1:] = np.cumsum(batch.counts("anchors") * ~markets)
    return batch._replace(starts=starts, anchors=batch.anchors[~markets[batch.owners("anchors")]])


def _search(batch: MarketBatch, ladders: Ladders, lists: Records, best: PricedBatch) -> PricedBatch:
    """The family's page for each price list, without its figures."""
    members, drafts = _members(batch, ladders, lists), np.zeros((len(lists), DRAFTS), PAGE)
    _write_draft(drafts[:, UNTIED], best)
    _write_draft(drafts[:, ANCHORED], anchor_pages(batch, lists))

    repeats = (lists["segment"] == ALL_SEGMENTS) & (batch.counts("segments")[lists["market"]] == 1)
    rows = np.flatnonzero(~repeats)
    order, groups = ladders.grouped(
        lists["market"][rows], lists["unavailable"][rows], lists["segment"][rows]
    )
    rows = rows[order]
    members, found = members[rows], drafts[rows]
    busiest = np.repeat(
        np.maximum.reduceat(members["weight"], groups["first"]), groups["end"] - groups["first"]
    )
    members["weight"] = np.maximum(members["weight"] / busiest, _LEAST_WEIGHT)
    arrays = allocate_family(batch, ladders.rungs, groups)
    try:
        search_families(batch, groups, lists[rows], members, found, arrays)
    except MarketError as error:
        raise type(error)(f"{error}.", int(arrays[1][0]["market"][0])) from None

    pages = drafts[:, BEST]
    pages[rows] = found[:, BEST]
    pages[repeats] = pages[np.flatnonzero(repeats) - 1]
    page, slot = _slots(pages["size"])
    return pages_of(lists, page, pages["offers"][page, slot], pages["prices"][page, slot])


def _members(batch: MarketBatch, ladders: Ladders, lists: Records) -> Records:
    members, market = np.zeros(len(lists), MEMBER), lists["market"]
    members["market"], members["page_group"] = market, ladders.page_group[market]
    shoppers = ladders.volume[market] * _shares(batch, lists)
    members["weight"] = np.maximum(shoppers / (1 + batch.settings["tax_rate"][market]), 1e-300)

    known = _known_pages(batch, lists)
    members["bounded"], place = known.sets["set_size"], _slots(known.sets["set_size"])
    members["offers"][place] = known.offers["offer"]
    members["floors"][place], members["caps"][place] = learned_bounds(batch, known)
    return members


def _shares(batch: MarketBatch, lists: Records) -> Floats:
    """The share of its market's shoppers that each price list is for."""
    own = batch.segments["weight"][batch.starts["segments"][lists["market"]] + lists["segment"]]
    return np.where(lists["segment"] == ALL_SEGMENTS, 1.0, own)


def _slots(sizes: Integers) -> tuple[Integers, Integers]:
    """The page and the slot of each offer."""
    return np.repeat(np.arange(len(sizes)), sizes), spans(np.zeros_like(sizes), sizes)


def _write_draft(drafts: Records, pages: PricedBatch) -> None:
    drafts["size"], place = pages.sets["set_size"], _slots(pages.sets["set_size"])
    drafts["offers"][place] = pages.offers["offer"]
    drafts["asks"][place] = drafts["prices"][place] = pages.offers["price"]
