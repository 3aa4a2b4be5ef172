"""Rules that keep prices within a step of those that a log tested. A market's own come first.

The step is what lets learning proceed: the next price test explores within these rules, so the
range tested can grow by a step each time. These rules are for `Fit.market`. A night and `mccm fit`
keep limits for each ancillary in their place, which are `FittedLog.limits`.
"""

from collections.abc import Iterable
from enum import IntEnum

import numpy as np

from mccm.arrays import Flags, Floats, Integers
from mccm.batch import (
    ALWAYS,
    LIST_PAGE,
    MAY,
    NEVER,
    NO_CAP,
    NO_GROUP,
    PARTS,
    MarketBatch,
    Records,
    record,
)
from mccm.conflicts import find_conflicts
from mccm.estimation.counts import Counts, context_offers, inner_ranges
from mccm.implied_rules import with_implied_rules

STEP = 0.2
"""How far beyond the range tested a price may go, as a share of it."""

NEW_BUNDLES_FROM = 0.25
"""With this share of comparers, bundles that were never shown may be sold."""

THIN_REQUESTS = 200
"""A context with fewer requests may sell whatever the other contexts showed."""

SEEN = record(market="i4", offer="i4", low="f8", high="f8")
"""An offer that a market may sell, and its range of prices there, which is NaN if it has none."""

GUARDED = record(
    market="i4",
    offer="i4",
    show="i4",
    min_price="i8",
    max_price="i8",
    outcome="i4",
    low="f8",  # as in SEEN
    high="f8",
)
_BOUNDS = ["min_price", "max_price", "outcome"]


class Outcome(IntEnum):
    IN_RANGE = 0
    HELD_BACK = 1
    NEAREST = 2  # the range has no allowed price, so it is pinned to the nearest
    UNGUARDED = 3
    NEW_BUNDLE = 4  # it needs no rule, since logical prices tie it to its guarded parts


def seen_ranges(counts: Counts) -> Records:
    """The SEEN offers of each context. No one request decides a range, or that there is one."""
    context, offer, pair = context_offers(counts)
    low, high = inner_ranges(counts, pair, len(offer))
    has_range = low <= high
    thin = np.flatnonzero(np.bincount(counts.context, counts.requests) < THIN_REQUESTS)
    elsewhere = np.unique(offer[has_range])
    seen = np.zeros(has_range.sum() + len(thin) * len(elsewhere), SEEN)
    own, borrowed = np.split(seen, [has_range.sum()])
    for name, column in zip(SEEN.names or (), (context, offer, low, high), strict=True):
        own[name] = column[has_range]
    borrowed["market"] = np.repeat(thin, len(elsewhere))
    borrowed["offer"] = np.tile(elsewhere, len(thin))
    borrowed["low"] = borrowed["high"] = np.nan
    return seen[np.unique(_key(seen), return_index=True)[1]]


def in_own_catalogues(seen: Records, batch: MarketBatch, logged: Integers) -> Records:
    """Renumber the offers' ancillaries from the log's catalogue to each market's own.

    `logged` is the log's number for each of the batch's ancillaries, or negative if it has none.
    An offer is left out where the market lacks a part of it.
    """
    owner, width = batch.owners("ancillaries"), int(seen["offer"].max(initial=0)).bit_length()
    position = np.arange(len(owner)) - batch.starts["ancillaries"][owner]
    moved, offers = seen.copy(), seen["offer"]
    moved["offer"] = 0
    for k in range(width):
        bits = np.zeros(len(batch.settings), np.int32)
        bits[owner[logged == k]] = 1 << position[logged == k]
        moved["offer"] |= (offers >> k & 1) * bits[seen["market"]]
    return moved[np.bitwise_count(moved["offer"]) == np.bitwise_count(offers)]


def guard_rules(batch: MarketBatch, seen: Records, apart: Iterable[int] = ()) -> Records:
    """A GUARDED rule for every offer of every market, each within the market's own rule.

    No bundle may hold a pair that is `apart`, unless it must be shown.
    """
    own, first = _own_rules(batch)
    allowed = _own_rules(with_implied_rules(batch))[0]
    rows = first[seen["market"]] + seen["offer"] - 1
    own["low"][rows], own["high"][rows] = seen["low"], seen["high"]
    settings, is_single = batch.settings[own["market"]], np.bitwise_count(own["offer"]) == 1
    a_la_carte, is_tested = settings["max_bundles"] != LIST_PAGE, ~np.isnan(own["low"])

    # Comparers judge a bundle by its parts, so it may cost what they were tested at together.
    by_parts = ~is_single & (settings["comparers"] >= NEW_BUNDLES_FROM)
    parts_low, parts_high = (
        np.where(by_parts, _sum_over_parts(own, first, end), np.nan) for end in ("low", "high")
    )
    low, high = np.fmin(own["low"], parts_low), np.fmax(own["high"], parts_high)
    follows_parts = by_parts & a_la_carte & settings["logical_prices"] & ~is_tested
    is_bounded = ~np.isnan(low) & ~follows_parts

    is_allowed = is_bounded | follows_parts | (allowed["show"] == ALWAYS)
    is_allowed[rows] = True
    is_allowed |= np.bincount(own["market"], is_tested)[own["market"]] == 0
    for pair in apart:
        is_allowed &= (own["offer"] & pair != pair) | (allowed["show"] == ALWAYS)
    can_be_sold = _can_be_sold(batch, own)
    is_held = can_be_sold & (~is_allowed | (own["show"] == NEVER))
    is_bounded &= can_be_sold & ~is_held

    rules = own.copy()
    rules["show"][is_held], rules["outcome"][is_held] = NEVER, Outcome.HELD_BACK
    tested = low[is_bounded] * (1 - STEP), high[is_bounded] * (1 + STEP)
    narrowed = _narrowed(allowed[is_bounded], settings[is_bounded], *tested)
    rules[_BOUNDS][is_bounded] = narrowed[_BOUNDS]
    _lift_conflicts(batch, rules, own, first)
    rules["outcome"][follows_parts & (rules["show"] != NEVER)] = Outcome.NEW_BUNDLE
    return rules[can_be_sold]


def _own_rules(batch: MarketBatch) -> tuple[Records, Integers]:
    """A row for every offer of every market with its own rule, and each market's first row."""
    counts = (1 << batch.counts("ancillaries")) - 1
    first = np.cumsum(counts) - counts
    own = np.zeros(counts.sum(), GUARDED)
    own["market"] = np.repeat(np.arange(len(counts)), counts)
    own["offer"] = np.arange(len(own)) - first[own["market"]] + 1
    own["show"], own["max_price"], own["outcome"] = MAY, NO_CAP, Outcome.UNGUARDED
    own["low"] = own["high"] = np.nan
    for name in ("show", "min_price", "max_price"):
        own[name][first[batch.owners("rules")] + batch.rules["offer"] - 1] = batch.rules[name]
    return own, first


def _sum_over_parts(rules: Records, first: Integers, column: str) -> Floats:
    """For each offer, the sum of a column over the rows of its single ancillaries."""
    total = np.zeros(len(rules))
    for k in range(int(rules["offer"].max(initial=0)).bit_length()):
        holds = rules["offer"] >> k & 1 == 1
        total[holds] += rules[column][first[rules["market"][holds]] + (1 << k) - 1]
    return total


def _can_be_sold(batch: MarketBatch, rules: Records) -> Flags:
    """Offers that do not hold two ancillaries of one group."""
    first, groups_held = batch.starts["ancillaries"][rules["market"]], np.zeros(len(rules), int)
    for k in range(int(rules["offer"].max(initial=0)).bit_length()):
        holds = rules["offer"] >> k & 1 == 1
        group = batch.ancillaries["group"][first[holds] + k]
        groups_held[holds] |= 1 << np.where(group == NO_GROUP, k, group)
    return np.bitwise_count(groups_held) == np.bitwise_count(rules["offer"])


def _narrowed(rules: Records, settings: Records, low: Floats, high: Floats) -> Records:
    """Each rule cut down to the allowed prices from `low` to `high`, or to the nearest one."""
    step, ending = settings["price_step"], settings["price_ending"]
    low, high = (np.round(end * 10.0 ** settings["decimals"], 4) for end in (low, high))
    floor, cap = rules["min_price"], rules["max_price"]

    # Price point number k is `ending + k * step` ticks.
    least, most = np.maximum(-((ending - floor) // step), 0), (cap - ending) // step
    first = np.maximum(np.ceil((low - ending) / step).astype(np.int64), least)
    last = np.minimum(np.floor((high - ending) / step).astype(np.int64), most)
    nearest = np.clip(np.round(((low + high) / 2 - ending) / step).astype(np.int64), least, most)
    within = first <= last
    rules["min_price"] = ending + step * np.where(within, first, nearest)
    rules["max_price"] = ending + step * np.where(within, last, nearest)
    rules["outcome"] = np.where(within, Outcome.IN_RANGE, Outcome.NEAREST)
    return rules


def _lift_conflicts(batch: MarketBatch, rules: Records, own: Records, first: Integers) -> None:
    """Lift the guard from the offers in a conflict, or failing that from its whole market."""
    while True:
        lifted = False
        for conflict in find_conflicts(_with_rules(batch, rules)):
            rows = first[conflict.market] + np.array(conflict.offers, int) - 1
            if (rules["outcome"][rows] == Outcome.UNGUARDED).all():
                rows = np.flatnonzero(rules["market"] == conflict.market)
            lifted |= bool((rules["outcome"][rows] != Outcome.UNGUARDED).any())
            rules[rows] = own[rows]
        if not lifted:
            return


def _with_rules(batch: MarketBatch, rules: Records) -> MarketBatch:
    rules = rules[(rules["show"] != MAY) | (rules["min_price"] > 0) | (rules["max_price"] < NO_CAP)]
    starts = batch.starts.copy()
    starts["rules"] = np.searchsorted(rules["market"], np.arange(len(starts)))
    return batch._replace(
        starts=starts, rules=rules[list(PARTS["rules"].names or ())].astype(PARTS["rules"])
    )


def _key(seen: Records) -> Integers:
    return seen["market"].astype(np.int64) << 32 | seen["offer"]
