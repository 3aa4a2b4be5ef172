"""What a block of shoppers buy from a logged page.

A shopper ticks the best single of each group, and then takes the *option* that gains most over the
singles that it replaces. The options are the bundles or, on a list page, all the offers.
"""

import numpy as np

from mccm.arrays import Floats, Integers
from mccm.comparers.kernels.layout import BLOCK
from mccm.comparers.likelihood.workspace import OPTION_BIT, SEVERAL_BIT, Workspace
from mccm.kernels.jit import inlined, kernel, trailing_zeros, vectorised, vectorised_inlined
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
        bits = pattern = np.int64(offer)
        if _is_option(page, i):
            bits, pattern = (1 << SEVERAL_BIT) - (1 << OPTION_BIT), i + 1 << OPTION_BIT
        work.bits[FIRST_OFFER + i], work.pattern[FIRST_OFFER + i] = -1 if alone else bits, pattern


@vectorised
def choose(page: Page, audience: Audience, attentive: bool, row: int, work: Workspace) -> None:
    """Write each shopper's basket and surplus to this row of the workspace."""
    surplus, basket = work.surplus[row], work.basket[row]
    top, ticked, gain = work.top, work.ticked, work.gain
    for r in range(BLOCK):
        surplus[r], top[r], ticked[r] = f32(0), f32(0), i32(0)
    for k in range(len(audience.mean)):
        _raise_to_lower_tiers(k, audience.lower_tier, work)
    for k, group in enumerate(audience.group):
        if page.a_la_carte and trailing_zeros(group) == k:
            _tick(page, group, work.best[k], work)
            _add(surplus, work.best[k], f32(1))
    for r in range(BLOCK):
        basket[r] = ticked[r]
    for i, offer in enumerate(page.offer):
        if _is_option(page, i) and (attentive or not is_bundle(offer)):
            left, option = i32(~_gain(page, i, audience, work)), i32(i + 1 << OPTION_BIT)
            tie = f32(_TIE * page.price[i])
            for r in range(BLOCK):
                wins = i32(-i32(gain[r] > top[r] + tie))
                top[r] = max(top[r], gain[r], f32(0))
                basket[r] ^= i32((basket[r] ^ (ticked[r] & left | option)) & wins)
    for r in range(BLOCK):
        surplus[r] += top[r]
        singles = i32(basket[r] & i32((1 << OPTION_BIT) - 1))
        several = (singles != 0) & (basket[r] != i32(singles & -singles))
        basket[r] |= i32(i32(several) << SEVERAL_BIT)


@vectorised_inlined
def _raise_to_lower_tiers(k: int, lower_tier: Integers, work: Workspace) -> None:
    value, own, tier = work.value[k], work.drawn[0].values[k], lower_tier[k]
    for r in range(BLOCK):
        value[r] = own[r]
    while tier != NO_LOWER_TIER:
        own = work.drawn[0].values[tier]
        for r in range(BLOCK):
            value[r] = max(value[r], own[r], f32(0))
        tier = lower_tier[tier]


@vectorised_inlined
def _tick(page: Page, group: int, best: Floats, work: Workspace) -> None:
    """Tick the group's best single, if any is worth its price."""
    ticked, others = work.ticked, i32(~group)
    for r in range(BLOCK):
        best[r] = f32(0)
    for i, offer in enumerate(page.offer):
        if offer & group and not is_bundle(offer):
            value, price, bit = work.value[trailing_zeros(offer)], f32(page.price[i]), i32(offer)
            for r in range(BLOCK):
                wins = i32(-i32(value[r] - price > best[r]))
                best[r] = max(best[r], value[r] - price, f32(0))
                ticked[r] ^= i32((ticked[r] ^ (ticked[r] & others | bit)) & wins)


@vectorised_inlined
def _gain(page: Page, i: int, audience: Audience, work: Workspace) -> int:
    """Write an option's gain, and give a mask of the groups that it touches."""
    gain, keenness, touched = work.gain, work.drawn[0].keenness, 0
    base, spread = f32(page.appeal[i] - page.price[i]), f32(page.appeal_sd[i])
    for r in range(BLOCK):
        gain[r] = base + spread * keenness[r]
    if is_bundle(page.offer[i]):
        doubts = work.doubts[(work.block[0] * len(page.offer) + i) % len(work.doubts)]
        _add(gain, doubts, f32(DOUBT * worth_of(page.offer[i], audience)))
    for k, group in enumerate(audience.group):
        if page.offer[i] >> k & 1:
            _add(gain, work.value[k], f32(1))
            if page.a_la_carte and not touched & group:
                _add(gain, work.best[trailing_zeros(group)], f32(-1))
            touched |= group
    return touched


@vectorised_inlined
def _add(row: Floats, other: Floats, times: np.float32) -> None:
    for r in range(BLOCK):
        row[r] += times * other[r]
