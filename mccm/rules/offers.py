"""Which offers may be shown, within which price bounds, and which other offers they cover."""

import numpy as np

from mccm.batch import ALWAYS, MAY, NEVER, NO_CAP, NO_GROUP, NO_TIER
from mccm.kernels.jit import Array, Record, inlined, int64, kernel
from mccm.rules.points import snap_down, snap_up


@inlined
def has(mask: int, position: int) -> bool:
    """Whether a bit mask, of ancillaries or of slots, holds this position."""
    return mask >> position & 1 == 1


@kernel
def on_sale(ancillaries: Array, unavailable: int) -> int:
    """The mask of the ancillaries that are sold and available."""
    sold = 0
    for k, ancillary in enumerate(ancillaries):
        sold |= ancillary.sold << k
    return sold & ~unavailable


@kernel
def next_unavailable(ancillaries: Array, unavailable: int) -> int:
    """The next subset of the removable ancillaries, rising from 0, or -1 after the last."""
    removable = 0
    for k, ancillary in enumerate(ancillaries):
        removable |= (ancillary.removable and ancillary.sold) << k
    return -1 if unavailable == removable else (unavailable - removable) & removable


@kernel
def rivals(ancillaries: Array, offer: int) -> int:
    """The mask of the ancillaries that share a group with another one in `offer`."""
    found = 0
    for k, own in enumerate(ancillaries):
        if has(offer, k) and own.group != NO_GROUP:
            for j, other in enumerate(ancillaries):
                found |= (j != k and other.group == own.group) << j
    return found


@kernel
def is_allowed(ancillaries: Array, unavailable: int, offer: int) -> bool:
    """Whether all of an offer is on sale, with at most one ancillary of each group."""
    return not offer & (~on_sale(ancillaries, unavailable) | rivals(ancillaries, offer))


@kernel
def covered(ancillaries: Array, offer: int) -> int:
    """The mask of an offer's ancillaries and their lower tiers. It covers any offer within that."""
    found = int64(offer)
    for k, own in enumerate(ancillaries):
        if has(offer, k) and own.tier != NO_TIER:
            for j, other in enumerate(ancillaries):
                found |= (other.group == own.group and NO_TIER < other.tier < own.tier) << j
    return found


@inlined
def rule_bounds(rule: Record, step: float, ending: float) -> tuple[float, float]:
    """The lowest and the highest price point that a rule allows."""
    cap = np.inf if rule.max_price == NO_CAP else snap_down(rule.max_price, step, ending)
    return snap_up(rule.min_price, step, ending), cap


@kernel
def rule_for(
    settings: Record, ancillaries: Array, rules: Array, offer: int
) -> tuple[int, float, float]:
    """An offer's `show`, and its lowest and highest price points, whether or not it has a rule.

    Limits apply here to the offers that a page may leave out. For those that it must show,
    `mccm.calm` writes them into the rules, as far as the prices can then be logical."""
    step, ending = float(settings.price_step), float(settings.price_ending)
    show, floor, cap = int64(MAY), ending, np.inf
    for rule in rules:
        if rule.offer == offer:
            show, (floor, cap) = int64(rule.show), rule_bounds(rule, step, ending)
            break
    if show in (NEVER, ALWAYS) or not has_limits(ancillaries):
        return show, floor, cap
    return within_limits(ancillaries, offer, floor, cap, step, ending)


@inlined
def has_limits(ancillaries: Array) -> bool:
    """Whether any ancillary has a tested range of prices, or is kept apart from another."""
    found = False
    for own in ancillaries:
        found |= (own.lowest_price > 0) | (own.highest_price != NO_CAP) | (own.apart != 0)
    return found


@kernel
def within_limits(
    ancillaries: Array, offer: int, floor: float, cap: float, step: float, ending: float
) -> tuple[int, float, float]:
    """The `show` that an offer's parts allow it, and its bounds narrowed toward their limits."""
    apart, lowest, highest = 0, 0.0, 0.0
    for k, own in enumerate(ancillaries):
        if has(offer, k):
            apart, lowest = apart | own.apart & ~(1 << k), max(lowest, own.lowest_price)
            highest += np.inf if own.highest_price == NO_CAP else own.highest_price
    floor = min(max(floor, snap_up(lowest, step, ending)), cap)
    cap = max(min(cap, snap_down(highest, step, ending)), floor)
    return NEVER if offer & apart else MAY, floor, cap
