"""Every price list that should be there is: in order, with its sizes, and with one best set."""

import numpy as np

from mccm.arrays import Flags, Floats, Integers, spans
from mccm.audit.catalogue import count_offers
from mccm.audit.findings import Findings
from mccm.audit.learned import is_limited
from mccm.audit.shown import find_lists, mask_of
from mccm.batch import LIST_PAGE, NO_CAP, MarketBatch, Records, record
from mccm.limits import MAX_ANCILLARIES

_TIE = 1e-9
"""Revenues closer than this share may rank either way."""

_LIST = record(market="i8", segment="i8", unavailable="i8", smallest="i8", largest="i8")


def check_lists(
    batch: MarketBatch, sets: Records, tied: Flags, retreated: Flags, findings: Findings
) -> None:
    """The best set of a `tied` or `retreated` market need not be the one that earns most."""
    expected = _expected_lists(batch)
    owner = find_lists(sets, expected)
    findings.add("this availability is not one to price", owner == len(expected))

    def per_list(flags: Flags) -> Integers:
        return np.bincount(owner[flags], minlength=len(expected) + 1)[:-1]

    wrong = per_list(sets["is_best"]) != (expected["largest"] > 0)
    findings.about(expected).add("the price list does not have exactly one best set", wrong)

    # Only a ladder, a retreat or bounds that cannot be logical together, can rule out a size.
    settings, anchored = batch.settings, batch.counts("anchors") > 0
    capped = ~np.isnan(settings["max_from_current"]) | anchored | is_limited(batch)
    capped[batch.owners("rules")[batch.rules["max_price"] < NO_CAP]] = True
    may_lack = (tied | retreated | capped & settings["logical_prices"])[expected["market"]]
    sizes = expected["largest"] - expected["smallest"] + 1
    wrong = (per_list(sets["set_rank"] == 1) < sizes) & ~may_lack
    findings.about(expected).add("the price list lacks a size", wrong)

    shortfall = np.where(tied | retreated, np.inf, anchored * settings["min_gain"])
    _check_order(batch, sets, owner, shortfall, findings)


def _check_order(
    batch: MarketBatch, sets: Records, owner: Integers, shortfall: Floats, findings: Findings
) -> None:
    """`shortfall` is the share by which another set may beat each market's best set."""
    market, size, rank = (sets[name].copy() for name in ("market", "set_size", "set_rank"))
    revenue = np.nan_to_num(sets["expected_revenue"], posinf=0, neginf=0)
    new_list = np.diff(owner, prepend=-1) != 0
    same_size = ~new_list & (size == np.roll(size, 1))
    seen_before = new_list & (np.bincount(owner[new_list])[owner] > 1)
    backward = ~new_list & (size < np.roll(size, 1))
    misranked = rank != np.where(same_size, np.roll(rank, 1) + 1, 1)
    findings.add("the sets are out of order", seen_before | backward | misranked)
    findings.add("the rank is above keep", rank > batch.settings["keep"][market])

    allowed = np.where(sets["is_best"], shortfall[market], 0.0)
    ceiling = revenue + allowed * (np.abs(revenue) + _TIE) + _TIE * (1 + np.abs(revenue))
    outranked = same_size & (revenue > np.roll(ceiling, 1))
    findings.add("the set earns more than the one ranked above it", outranked)
    most = np.maximum.reduceat(revenue, np.flatnonzero(new_list))[np.cumsum(new_list) - 1]
    beaten = sets["is_best"] & ((most > ceiling) | (rank != 1))
    findings.add("the set marked best is not the one that earns most", beaten)


def _expected_lists(batch: MarketBatch) -> Records:
    """Each segment and `*` in each availability, with the sizes that it should have."""
    sold = mask_of(batch, batch.ancillaries["sold"])
    market, gone = _subsets(sold & mask_of(batch, batch.ancillaries["removable"]))
    offers, singles = count_offers(batch, market, gone), np.bitwise_count(sold[market] & ~gone)
    bundles = batch.settings["max_bundles"][market].astype(np.int64)
    a_la_carte = bundles != LIST_PAGE
    smallest = np.where(a_la_carte, singles + offers["required_bundles"], offers["required"])
    most = np.minimum(offers["allowed"], batch.settings["max_offers"][market])
    columns = {
        "market": market,
        "unavailable": gone,
        "smallest": np.maximum(smallest, 1),
        "largest": np.where(a_la_carte, np.minimum(most, singles + bundles), most),
    }

    per_availability = batch.counts("segments")[market] + 1
    lists = np.zeros(per_availability.sum(), _LIST)
    lists["segment"] = spans(np.full(len(market), -1), per_availability)
    for name, values in columns.items():
        lists[name] = np.repeat(values, per_availability)
    return lists


def _subsets(masks: Integers) -> tuple[Integers, Integers]:
    """Every subset of every mask, beside the position of its mask."""
    owner, subset = np.arange(len(masks)), np.zeros(len(masks), np.int64)
    for bit in 1 << np.arange(MAX_ANCILLARIES):
        more = masks[owner] & bit != 0
        owner, subset = np.append(owner, owner[more]), np.append(subset, subset[more] | bit)
    order = np.argsort(owner, kind="stable")
    return owner[order], subset[order]
