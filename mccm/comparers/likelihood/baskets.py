"""What a block of shoppers buy from a logged page.

A shopper ticks the best single of each group, and then takes the *option* that gains most over the
singles that it replaces. The options are the bundles or, on a list page, all the offers.
"""

import numpy as np

from mccm.arrays import Floats, Integers
from mccm.comparers.kernels.layout import BLOCK
from mccm.comparers.likelihood.workspace import ALL, OPTION_BIT, SEVERAL_BIT, SOME, Workspace
from mccm.kernels.jit import inlined, int64, kernel, trailing_zeros, vectorised, vectorised_inlined
from mccm.likelihood import FIRST_OFFER, NO_LOWER_TIER, NOTHING, SEVERAL, Audience, Page

f32, i32 = np.float32, np.int32

DOUBT = 0.015
"""Each shopper misjudges each bundle by an sd of this share of its parts' means. Otherwise all who
want the parts of two bundles would switch together when the appeal of one passed the other's."""

_TIE = 1e-5
"""A later offer wins only if it is better by this share of its price, which rounding is not."""


@inlined
def is_bundle(offer: int) -> bool:
    return offer & (offer - 1) != 0


@inlined
def worth_of(offer: int, audience: Audience) -> float:
    """The sum of its parts' means."""
    worth = 0.0
    for k, mean in enumerate(audience.mean):
        worth += mean * (offer >> k & 1)
    return worth


@inlined
def _is_option(page: Page, i: int) -> bool:
    return is_bundle(page.offer[i]) or not page.a_la_carte


@kernel
def describe_outcomes(page: Page, alone: bool, work: Workspace) -> None:
    """Say which baskets count for each outcome. With `alone`, an offer must be the only one."""
    work.bits[NOTHING], work.pattern[NOTHING] = -1, 0
    work.bits[SEVERAL] = work.pattern[SEVERAL] = 1 << SEVERAL_BIT
    for i, offer in enumerate(page.offer):
        bits = pattern = int64(offer)
        if _is_option(page, i):
            bits, pattern = (1 << SEVERAL_BIT) - (1 << OPTION_BIT), i + 1 << OPTION_BIT
        work.bits[FIRST_OFFER + i], work.pattern[FIRST_OFFER + i] = -1 if alone else bits, pattern


@vectorised
def weigh_offers(page: Page, audience: Audience, work: Workspace) -> None:
    """Let the block that was drawn tick singles, and find what each option would gain them."""
    for k in range(len(audience.mean)):
        _copy(work.value[k], work.drawn[0].values[k])
        _raise_to_tiers(work.value[k], audience.lower_tier[k], int64(NO_LOWER_TIER), audience, work)
    for r in range(BLOCK):
        work.ticked[r] = 0
    for k, group in enumerate(audience.group):
        if trailing_zeros(group) == k:
            _tick(page, group, work.value, work.best[k], work.ticked)
    for i in range(len(page.offer)):
        if _is_option(page, i):
            _find_gain(page, i, audience, work)


@vectorised
def choose(page: Page, audience: Audience, looking: int, row: int, work: Workspace) -> None:
    """Write each shopper's basket to this row of the workspace."""
    _take_option(page, audience, int64(0), work.ticked, looking, row, work)


@vectorised
def choose_at(
    page: Page, audience: Audience, k: int, own: float, row: int, work: Workspace
) -> None:
    """Write the basket and surplus that each would have if their own value for ancillary k were
    `own`, and SOME looked at bundles. Only k's group is weighed again."""
    group, singles, surplus = audience.group[k], work.singles[row], work.surplus[row]
    for j in range(len(audience.mean)):
        if group >> j & 1:
            _fill(work.tried[j], f32(own * _is_at_least(j, k, audience.lower_tier)))
            _raise_to_tiers(work.tried[j], j, k, audience, work)
    ticked, others = work.ticked, i32(~group)
    for r in range(BLOCK):
        singles[r] = ticked[r] & others
    _tick(page, group, work.tried, surplus, singles)
    _take_option(page, audience, group, singles, int64(SOME), row, work)
    _add(surplus, work.top, f32(1))


@vectorised
def _take_option(
    page: Page,
    audience: Audience,
    tried: int,
    ticked: Integers,
    looking: int,
    row: int,
    work: Workspace,
) -> None:
    """Finish the baskets in a row, with the values of a group being those that are `tried`."""
    basket, top = work.basket[row], work.top
    for r in range(BLOCK):
        basket[r], top[r] = ticked[r], f32(0)
    for i, offer in enumerate(page.offer):
        if not _is_option(page, i):
            continue
        gain = work.gains[i]
        if offer & tried:
            _find_tried_gain(offer, i, tried, row, work)
            gain = work.gain
        blind = work.blind[looking if is_bundle(offer) else ALL]
        left, option = i32(~_touched(offer, audience)), i32(i + 1 << OPTION_BIT)
        tie = f32(_TIE * page.price[i])
        for r in range(BLOCK):
            seen = gain[r] + blind[r]
            wins = i32(-i32(seen > top[r] + tie))
            top[r] = max(top[r], seen, f32(0))
            basket[r] ^= i32((basket[r] ^ (ticked[r] & left | option)) & wins)
    for r in range(BLOCK):
        singles = i32(basket[r] & i32((1 << OPTION_BIT) - 1))
        several = (singles != 0) & (basket[r] != i32(singles & -singles))
        basket[r] |= i32(i32(several) << SEVERAL_BIT)


@vectorised_inlined
def _find_tried_gain(offer: int, i: int, tried: int, row: int, work: Workspace) -> None:
    """An offer holds one ancillary of a group."""
    part, gain, before = trailing_zeros(offer & tried), work.gain, work.gains[i]
    value, new_value = work.value[part], work.tried[part]
    best, new_best = work.best[trailing_zeros(tried)], work.surplus[row]
    for r in range(BLOCK):
        gain[r] = before[r] + (new_value[r] - value[r]) - (new_best[r] - best[r])


@vectorised_inlined
def _raise_to_tiers(
    value: Floats, tier: int, but: int, audience: Audience, work: Workspace
) -> None:
    """Raise a value to the own values of a tier and of all below it, `but` one."""
    while tier != NO_LOWER_TIER:
        own = work.drawn[0].values[tier]
        for r in range(BLOCK if tier != but else 0):
            value[r] = max(value[r], own[r], f32(0))
        tier = audience.lower_tier[tier]


@inlined
def _is_at_least(tier: int, other: int, lower_tier: Integers) -> bool:
    while tier > NO_LOWER_TIER and tier != other:
        tier = lower_tier[tier]
    return tier == other


@vectorised_inlined
def _tick(page: Page, group: int, values: Floats, best: Floats, ticked: Integers) -> None:
    """Tick the group's best single, if any is worth its price."""
    others = i32(~group)
    _fill(best, f32(0))
    for i, offer in enumerate(page.offer):
        if offer & group and not _is_option(page, i):
            value, price, bit = values[trailing_zeros(offer)], f32(page.price[i]), i32(offer)
            for r in range(BLOCK):
                wins = i32(-i32(value[r] - price > best[r]))
                best[r] = max(best[r], value[r] - price, f32(0))
                ticked[r] ^= i32((ticked[r] ^ (ticked[r] & others | bit)) & wins)


@vectorised_inlined
def _find_gain(page: Page, i: int, audience: Audience, work: Workspace) -> None:
    offer, gain, keenness = page.offer[i], work.gains[i], work.drawn[0].keenness
    base, spread = f32(page.appeal[i] - page.price[i]), f32(page.appeal_sd[i])
    doubts = work.doubts[(work.block[0] * len(page.offer) + i) % len(work.doubts)]
    doubt, touched = (
        f32(is_bundle(offer) * DOUBT * worth_of(offer, audience)),
        _touched(offer, audience),
    )
    for r in range(BLOCK):
        gain[r] = base + spread * keenness[r] + doubt * doubts[r]
    for k, group in enumerate(audience.group):
        if offer >> k & 1:
            _add(gain, work.value[k], f32(1))
        if touched & group and trailing_zeros(group) == k:
            _add(gain, work.best[k], f32(-1))


@inlined
def _touched(offer: int, audience: Audience) -> int:
    """A mask of the groups of its parts."""
    touched, left = 0, int64(offer)
    while left:
        touched, left = touched | audience.group[trailing_zeros(left)], left & (left - 1)
    return touched


@vectorised_inlined
def _fill(row: Floats, value: np.float32) -> None:
    for r in range(BLOCK):
        row[r] = value


@vectorised_inlined
def _copy(row: Floats, other: Floats) -> None:
    for r in range(BLOCK):
        row[r] = other[r]


@vectorised_inlined
def _add(row: Floats, other: Floats, times: np.float32) -> None:
    for r in range(BLOCK):
        row[r] += times * other[r]
