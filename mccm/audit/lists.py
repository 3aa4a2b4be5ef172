"""Every price list that should be there is: in order, with its sizes, and with one best set."""

import numpy as np

from mccm.arrays import Flags, Integers, spans
from mccm.audit.findings import Findings
from mccm.audit.shown import mask_of
from mccm.batch import ALWAYS, LIST_PAGE, NEVER, NO_CAP, NO_GROUP, MarketBatch, Records, record
from mccm.limits import MAX_ANCILLARIES, MAX_SEGMENTS

_TIE = 1e-9
"""Revenues closer than this share may rank either way."""

_LIST = record(
    market="i8",
    segment="i8",
    unavailable="i8",
    required="i8",  # how many offers must always be shown
    smallest="i8",  # of the sizes
    largest="i8",
)
_PLACES = np.arange(MAX_ANCILLARIES)


def check_lists(batch: MarketBatch, sets: Records, findings: Findings) -> Integers:
    """Check the lists, and return how many offers the rules require in each set."""
    expected = _expected_lists(batch)
    owner = find_lists(sets, expected)
    findings.add("this availability is not one to price", owner == len(expected))

    def per_list(flags: Flags) -> Integers:
        return np.bincount(owner[flags], minlength=len(expected) + 1)[:-1]

    wrong = per_list(sets["is_best"]) != (expected["largest"] > 0)
    findings.about(expected).add("the price list does not have exactly one best set", wrong)

    # Only bounds that cannot be logical together can rule out a size.
    capped = ~np.isnan(batch.settings["max_from_current"])
    capped[batch.owners("rules")[batch.rules["max_price"] < NO_CAP]] = True
    may_lack = (capped & batch.settings["logical_prices"])[expected["market"]]
    sizes = expected["largest"] - expected["smallest"] + 1
    wrong = (per_list(sets["set_rank"] == 1) < sizes) & ~may_lack
    findings.about(expected).add("the price list lacks a size", wrong)

    _check_order(batch, sets, owner, findings)
    return np.append(expected["required"], 0)[owner]


def list_keys(rows: Records) -> Integers:
    """One number for the price list of each row."""
    segment = rows["market"].astype(np.int64) * (MAX_SEGMENTS + 1) + rows["segment"] + 1
    return segment << MAX_ANCILLARIES | rows["unavailable"]


def find_lists(rows: Records, lists: Records) -> Integers:
    """The position of each row's price list among `lists`, or their count if it is not there."""
    keys, known = list_keys(rows), np.append(list_keys(lists), np.iinfo(np.int64).max)
    order = np.argsort(known, kind="stable")
    nearest = order[np.searchsorted(known[order], keys)]
    return np.where(known[nearest] == keys, nearest, len(lists))


def _holds_two_of_a_group(batch: MarketBatch, market: Integers, offer: Integers) -> Flags:
    twice = np.zeros(len(offer), bool)
    for members in _groups(batch):
        twice |= np.bitwise_count(offer & members[market]) > 1
    return twice


def _check_order(batch: MarketBatch, sets: Records, owner: Integers, findings: Findings) -> None:
    market, size, rank = (sets[name].copy() for name in ("market", "set_size", "set_rank"))
    revenue = np.nan_to_num(sets["expected_revenue"], posinf=0, neginf=0)
    new_list = np.diff(owner, prepend=-1) != 0
    same_size = ~new_list & (size == np.roll(size, 1))
    seen_before = new_list & (np.bincount(owner[new_list])[owner] > 1)
    backward = ~new_list & (size < np.roll(size, 1))
    misranked = rank != np.where(same_size, np.roll(rank, 1) + 1, 1)
    findings.add("the sets are out of order", seen_before | backward | misranked)
    findings.add("the set is above max_offers", size > batch.settings["max_offers"][market])
    findings.add("the rank is above keep", rank > batch.settings["keep"][market])

    slack = _TIE * (1 + np.abs(revenue))
    outranked = same_size & (revenue > np.roll(revenue, 1) + slack)
    findings.add("the set earns more than the one ranked above it", outranked)
    most = np.maximum.reduceat(revenue, np.flatnonzero(new_list))[np.cumsum(new_list) - 1]
    beaten = sets["is_best"] & ((revenue < most - slack) | (rank != 1))
    findings.add("the set marked best is not the one that earns most", beaten)


def _expected_lists(batch: MarketBatch) -> Records:
    """Each segment and `*` in each availability, with the sizes that it should have."""
    sold = mask_of(batch, batch.ancillaries["sold"])
    market, gone = _subsets(sold & mask_of(batch, batch.ancillaries["removable"]))
    left = sold[market] & ~gone

    offers, ungrouped = np.ones(len(market), np.int64), left.copy()
    for members in _groups(batch):
        offers *= 1 + np.bitwise_count(left & members[market])
        ungrouped &= ~members[market]
    offers = (offers << np.bitwise_count(ungrouped)) - 1

    counts = batch.counts("rules")[market]
    owner = np.repeat(np.arange(len(market)), counts)
    rules = batch.rules.take(spans(batch.starts["rules"][market], counts))
    applies = rules["offer"] & ~left[owner] == 0
    applies &= ~_holds_two_of_a_group(batch, market[owner], rules["offer"])

    def ruled(flags: Flags) -> Integers:
        return np.bincount(owner[applies & flags], minlength=len(market))

    always = rules["show"] == ALWAYS
    required, largest = ruled(always), offers - ruled(rules["show"] == NEVER)
    singles, bundles = (
        np.bitwise_count(left),
        batch.settings["max_bundles"][market].astype(np.int64),
    )
    a_la_carte = bundles != LIST_PAGE
    required_bundles = ruled(always & (np.bitwise_count(rules["offer"]) > 1))
    smallest = np.where(a_la_carte, singles + required_bundles, required)
    largest = np.where(a_la_carte, np.minimum(largest, singles + bundles), largest)
    columns = {
        "market": market,
        "unavailable": gone,
        "required": required,
        "smallest": np.maximum(smallest, 1),
        "largest": np.minimum(largest, batch.settings["max_offers"][market]),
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
    for bit in 1 << _PLACES:
        more = masks[owner] & bit != 0
        owner, subset = np.append(owner, owner[more]), np.append(subset, subset[more] | bit)
    return owner, subset


def _groups(batch: MarketBatch) -> list[Integers]:
    """For each group number in use, every market's mask of that group's members."""
    group = batch.ancillaries["group"]
    return [mask_of(batch, group == number) for number in np.unique(group[group != NO_GROUP])]
