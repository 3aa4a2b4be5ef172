"""Price markets that a night has learned about: within its step, and within the tested limits.

A step starts from each price list's own page, but rules belong to a market. So each list is priced
as a market of its own, whose rules hold its bounds. Where its best page has other offers than the
night before, it is priced once more with the old ones, and they stay unless `min_gain` is met.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from mccm.arrays import Flags, Integers, spans
from mccm.batch import ALL_SEGMENTS, ALWAYS, NO_CAP, NO_GROUP, MarketBatch, PricedBatch, Records
from mccm.bounds import anchor_pages, learned_bounds, required_pages, rules_of
from mccm.errors import MarketError
from mccm.implied_rules import open_rules, with_rules
from mccm.limits import MAX_ANCILLARIES
from mccm.subsets import (
    LIST_FIELDS,
    ancillary_bits,
    ancillary_masks,
    by_ancillary,
    has_any,
    join,
    over_parts,
    page_numbers,
    price_some,
    ranked,
    take_markets,
    take_sets,
    with_lone_lists_repeated,
)

Pricer = Callable[..., PricedBatch]
"""Prices a batch under its rules: every list, or with `segment=` only that segment's."""


def is_held(batch: MarketBatch) -> Flags:
    """For each market, whether a step or tested limits hold its prices."""
    limited = (batch.ancillaries["lowest_price"] > 0) | (
        batch.ancillaries["highest_price"] < NO_CAP
    )
    return (batch.counts("anchors") > 0) | has_any(batch, limited)


def price_calmly(batch: MarketBatch, price: Pricer) -> PricedBatch:
    """Price every list of a batch whose implied rules are written out."""
    lists = _price_lists(batch)
    anchors = anchor_pages(batch, lists)
    pieces = _as_markets(batch, lists, anchors)
    try:
        found = _price_pieces(pieces, lists["segment"], np.arange(len(lists)), price)
        priced = _keep_offers(pieces, lists["segment"], anchors, found, price)
    except MarketError as error:
        raise type(error)(str(error), int(lists["market"][error.market])) from None
    own = lists[priced.sets["market"]]
    for name in LIST_FIELDS:
        priced.sets[name] = own[name]
    return with_lone_lists_repeated(batch, priced)


def _price_lists(batch: MarketBatch) -> Records:
    """Each availability of each market, for each segment and, if there are several, for `*`."""
    removable = ancillary_masks(batch, batch.ancillaries["removable"] & batch.ancillaries["sold"])
    market, gone = np.arange(len(removable)), np.zeros(len(removable), np.int64)
    for bit in 1 << np.arange(MAX_ANCILLARIES):
        more = removable[market] & bit != 0
        market, gone = np.append(market, market[more]), np.append(gone, gone[more] | bit)
    segments = batch.counts("segments")[market]
    counts = segments + (segments > 1)
    lists = np.zeros(counts.sum(), [(name, "i8") for name in LIST_FIELDS])
    lists["market"], lists["unavailable"] = np.repeat(market, counts), np.repeat(gone, counts)
    lists["segment"] = spans(np.where(segments > 1, ALL_SEGMENTS, 0), counts)
    return lists


def _as_markets(batch: MarketBatch, lists: Records, anchors: PricedBatch) -> MarketBatch:
    """A market for each price list, with that one availability, and its bounds as rules.

    The kernels apply the tested limits to all the other offers."""
    no_anchors = batch._replace(starts=batch.starts.copy())
    no_anchors.starts["anchors"] = 0
    pieces = take_markets(no_anchors, lists["market"])
    gone = lists["unavailable"][pieces.owners("ancillaries")]
    pieces.ancillaries["sold"] &= ancillary_bits(pieces) & gone == 0
    pieces.ancillaries["removable"] = False

    required, optional = required_pages(batch, lists), rules_of(batch, anchors)["show"] != ALWAYS
    for pages, wanted in ((required, slice(None)), (anchors, optional)):
        rules, bounds = open_rules(pages.offers["offer"]), learned_bounds(batch, pages)
        rules["min_price"], rules["max_price"] = bounds.low, np.minimum(bounds.high, NO_CAP)
        pieces = with_rules(pieces, page_numbers(pages)[wanted], rules[wanted])
    return pieces


def _price_pieces(
    pieces: MarketBatch, segments: Integers, wanted: Integers, price: Pricer
) -> PricedBatch:
    """The one list that each of the `wanted` pieces stands for. There must be some."""
    found = []
    for segment in np.unique(segments[wanted]).tolist():
        only = None if segment == ALL_SEGMENTS else segment  # `*` builds on the other lists
        own = price_some(partial(price, segment=only), pieces, wanted[segments[wanted] == segment])
        found.append(take_sets(own, np.flatnonzero(own.sets["segment"] == segment)))
    return join(found)


def _keep_offers(
    pieces: MarketBatch, segments: Integers, anchors: PricedBatch, found: PricedBatch, price: Pricer
) -> PricedBatch:
    """Make the anchor's offers each list's best page, unless that earns `min_gain` more."""
    fixed, sizes = _with_fixed_offers(pieces, anchors)

    def has_them(pages: PricedBatch) -> Flags:
        shown = np.bincount(page_numbers(pages), rules_of(fixed, pages)["show"] == ALWAYS)
        return (shown == pages.sets["set_size"]) & (shown == sizes[pages.sets["market"]])

    best = found.sets[found.sets["is_best"] & ~has_them(found)]
    best = best[sizes[best["market"]] > 0]
    if not len(best):
        return found
    kept = _price_pieces(fixed, segments, best["market"], price)
    rival = best[np.searchsorted(best["market"], kept.sets["market"])]
    kept.sets["optimal"], kept.sets["upper_bound"] = False, rival["upper_bound"]
    revenue, min_gain = kept.sets["expected_revenue"], pieces.settings["min_gain"][rival["market"]]
    stays = rival["expected_revenue"] - revenue < min_gain * np.abs(revenue)
    kept = take_sets(kept, np.flatnonzero(stays))

    gives_way = np.isin(found.sets["market"], kept.sets["market"])
    found.sets["is_best"] &= ~gives_way
    priced = ranked(join([take_sets(found, np.flatnonzero(~(gives_way & has_them(found)))), kept]))
    keep = pieces.settings["keep"][priced.sets["market"]]
    return take_sets(priced, np.flatnonzero(priced.sets["set_rank"] <= keep))


def _with_fixed_offers(pieces: MarketBatch, anchors: PricedBatch) -> tuple[MarketBatch, Integers]:
    """The pieces with just one possible page: the anchor's offers, as far as they may be shown, and
    the required ones. Also each page's size, or 0 if it has no anchor or no room."""
    piece, offers = np.arange(len(anchors.sets)), anchors.offers["offer"]
    banned = over_parts(anchors, _never_beside(pieces), piece, np.bitwise_or) & offers != 0
    rules = open_rules(offers[~banned])
    rules["show"] = ALWAYS
    fixed = with_rules(pieces, page_numbers(anchors)[~banned], rules)

    everything = np.zeros(len(piece), anchors.sets.dtype)
    everything["market"] = piece
    sizes = required_pages(fixed, everything).sets["set_size"]
    sizes *= (anchors.sets["set_size"] > 0) & (sizes <= pieces.settings["max_offers"])
    fixed = fixed._replace(settings=fixed.settings.copy())
    fixed.settings["max_offers"], fixed.settings["keep"] = sizes, 1
    return fixed, sizes


def _never_beside(batch: MarketBatch) -> Integers:
    """By market and ancillary, the mask of those that no bundle may hold with it."""
    ancillaries, bits = batch.ancillaries, ancillary_bits(batch)
    grouped = ancillaries["group"] != NO_GROUP
    head = (batch.starts["ancillaries"][batch.owners("ancillaries")] + ancillaries["group"])[
        grouped
    ]
    others = ancillaries["apart"].astype(np.int64)
    others[grouped] |= np.bincount(head, bits[grouped]).astype(np.int64)[head]
    return by_ancillary(batch, others & ~bits).astype(np.int64)
