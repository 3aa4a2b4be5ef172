"""Rules that keep prices to what a log saw. A market's own rules always come first."""

from enum import IntEnum

import numpy as np

from mccm.batch import ALWAYS, MAY, NEVER, NO_CAP, PARTS, MarketBatch, Records, record
from mccm.conflicts import find_conflicts
from mccm.errors import InputError
from mccm.estimation.evidence import price_ranges
from mccm.estimation.log import Integers, factorise
from mccm.limits import MAX_ANCILLARIES

SEEN = record(market="i4", offer="i4", low="f8", high="f8")
GUARDED = record(
    market="i4",
    offer="i4",
    show="i4",
    min_price="i8",
    max_price="i8",
    outcome="i4",
    low="f8",  # the range seen; NaN if the offer was never shown
    high="f8",
)

MAX_GUARDED = 10_000_000


class Outcome(IntEnum):
    IN_RANGE = 0
    HELD_BACK = 1
    NEAREST = 2  # no allowed price was seen, so it is pinned to the nearest
    UNGUARDED = 3  # always shown, and either never seen or not logical within the range seen


def seen_ranges(cells: Records) -> Records:
    """The range of each context's offers over all its segments. Markets are the contexts."""
    keys, group = factorise(_key(cells["context"], cells["offer"]))
    seen = np.zeros(len(keys), SEEN)
    seen["market"], seen["offer"] = np.divmod(keys, 1 << MAX_ANCILLARIES)
    seen["low"], seen["high"] = price_ranges(group, cells["low"], cells["high"], len(keys))
    return seen


def translate(offers: Integers, positions: Integers) -> Integers:
    """Masks in another catalogue, where ancillary k stands at `positions[k]`."""
    translated = np.zeros_like(offers)
    for k, position in enumerate(positions):
        translated |= (offers >> k & 1) << position
    return translated


def unguarded(seen: Records) -> Records:
    """GUARDED rows that only note the ranges seen."""
    rules = np.zeros(len(seen), GUARDED)
    rules[list(SEEN.names or ())] = seen
    rules["max_price"], rules["outcome"] = NO_CAP, Outcome.UNGUARDED
    return rules


def guard_rules(batch: MarketBatch, seen: Records) -> Records:
    """A GUARDED rule for every offer of every market, each within the market's own rule."""
    counts = (1 << batch.counts("ancillaries")) - 1
    if counts.sum() > MAX_GUARDED:
        raise InputError(
            f"The guard needs a rule for each of {counts.sum():,} offers in all contexts, above "
            f"the limit of {MAX_GUARDED:,}. Fit fewer contexts or ancillaries at a time."
        )
    first = np.cumsum(counts) - counts
    own = np.zeros(counts.sum(), GUARDED)
    own["market"] = np.repeat(np.arange(len(counts)), counts)
    own["offer"] = np.arange(len(own)) - first[own["market"]] + 1
    own["show"], own["max_price"], own["outcome"] = MAY, NO_CAP, Outcome.UNGUARDED
    for name in ("show", "min_price", "max_price"):
        own[name][first[batch.owners("rules")] + batch.rules["offer"] - 1] = batch.rules[name]

    rows = first[seen["market"]] + seen["offer"] - 1
    for end in ("low", "high"):
        own[end] = np.nan
        own[end][rows] = seen[end]

    rules = own.copy()
    rules[rows] = _narrowed(own[rows], batch.settings[seen["market"]])
    held = np.isnan(own["low"]) & (own["show"] != ALWAYS) | (own["show"] == NEVER)
    rules[held] = own[held]
    rules["show"][held], rules["outcome"][held] = NEVER, Outcome.HELD_BACK

    while True:  # bounds on offers that are always shown may leave no logical prices
        conflicts = find_conflicts(_with_rules(batch, rules[rules["show"] == ALWAYS]))
        rows = np.array([first[c.market] + offer - 1 for c in conflicts for offer in c.offers], int)
        if (rules["outcome"][rows] == Outcome.UNGUARDED).all():
            return rules
        rules[rows] = own[rows]


def _narrowed(rules: Records, settings: Records) -> Records:
    """Each rule cut down to the price points within the range seen, or to the nearest one."""
    step, ending = settings["price_step"], settings["price_ending"]
    low, high = (np.round(rules[end] * 10.0 ** settings["decimals"], 4) for end in ("low", "high"))

    # Price point number k is `ending + k * step` ticks.
    least = np.maximum(-((ending - rules["min_price"]) // step), 0)
    most = (rules["max_price"] - ending) // step
    first = np.maximum(np.ceil((low - ending) / step).astype(np.int64), least)
    last = np.minimum(np.floor((high - ending) / step).astype(np.int64), most)
    nearest = np.clip(np.round(((low + high) / 2 - ending) / step).astype(np.int64), least, most)
    within = first <= last
    rules["min_price"] = ending + step * np.where(within, first, nearest)
    rules["max_price"] = ending + step * np.where(within, last, nearest)
    rules["outcome"] = np.where(within, Outcome.IN_RANGE, Outcome.NEAREST)
    return rules


def _with_rules(batch: MarketBatch, rules: Records) -> MarketBatch:
    starts = batch.starts.copy()
    starts["rules"] = np.searchsorted(rules["market"], np.arange(len(starts)))
    return batch._replace(
        starts=starts, rules=rules[list(PARTS["rules"].names or ())].astype(PARTS["rules"])
    )


def _key(market: Integers, offer: Integers) -> Integers:
    return market.astype(np.int64) << MAX_ANCILLARIES | offer
