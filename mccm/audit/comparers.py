"""What comparers buy, simulated on quasi-random shoppers who are the audit's own.

A shopper is a scrambled Sobol point. One coordinate gives the normal that all their wants share.
Each ancillary has another, whose lower part means relevant, and the position within that part gives
its value. A correlated ancillary takes its value from a coordinate of its own. Without likeness, a
rare ancillary is made relevant more often than it is, and weights make up for that.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from mccm.arrays import Floats
from mccm.audit.shown import Shown
from mccm.batch import ALL_SEGMENTS, NO_GROUP, NO_TIER, MarketBatch
from mccm.kernels.jit import (
    Array,
    Record,
    entry,
    inlined,
    kernel,
    trailing_zeros,
    vectorised,
    vectorised_inlined,
)
from mccm.limits import MAX_ANCILLARIES
from mccm.sobol import fill_with_sobol

_BLOCK = 512  # shoppers drawn at a time, so that they stay in the processor's cache
_SEED = 271_828
_STEPS, _REACH = 1 << 16, 5.0  # of the tables of the normal distribution

_TIE = np.float32(1e-6)
"""A later option wins only if it is better by this share of its value."""

_NOTHING = np.int32(-1)
_BUNDLE = MAX_ANCILLARIES
"""Choices are numbered by group, and then comes this one. On a list page it is the only one."""


class _Work(NamedTuple):
    """Every row has a column for each shopper of the block."""

    points: Array  # by coordinate, for all blocks: see `_points`
    quantiles: Array
    shares: Array  # Φ, from −_REACH to _REACH
    root: Array  # of one segment's correlation matrix
    group: Array  # of each ancillary, which is its own place if it has none
    taste: Array  # the shared normal, which is high for those who value things highly
    ranks: Array  # these two are of the ancillary being drawn
    normals: Array
    values: Array  # by ancillary
    weights: Array
    surplus: Array  # by choice, of the best option so far
    chosen: Array  # by choice, that option's slot on the page
    worth: Array  # these two are of the bundle being weighed
    gain: Array
    covered: Array  # the mask of the groups that the chosen bundle touches
    buying: Array


class _Shopping(NamedTuple):
    """One page's offers and prices, the purchases so far, and its market's appeals."""

    offers: Array
    prices: Array
    bought: Array
    appeals: Array


def purchases(batch: MarketBatch, shown: Shown, shoppers: int) -> tuple[Floats, Floats]:
    """The chance that a comparer buys each offer, and anything at all from each page.

    `shoppers`, a power of two, are simulated from each segment."""
    ancillaries, choices = int(batch.counts("ancillaries").max()), (_BUNDLE + 1, _BLOCK)
    rows = ("taste", "ranks", "normals", "weights", "worth", "gain", "buying")
    work = _Work(
        points=_points(shoppers, 1 + ancillaries + MAX_ANCILLARIES * bool(len(batch.correlations))),
        quantiles=_normal_tables()[0],
        shares=_normal_tables()[1],
        root=np.empty((MAX_ANCILLARIES, MAX_ANCILLARIES)),
        group=np.empty(MAX_ANCILLARIES, np.int64),
        values=np.empty((MAX_ANCILLARIES, _BLOCK), np.float32),
        surplus=np.empty(choices, np.float32),
        chosen=np.empty(choices, np.int32),
        covered=np.empty(_BLOCK, np.int32),
        **{name: np.empty(_BLOCK, np.float32) for name in rows},
    )
    bought, buyers = np.zeros(len(shown.offers)), np.zeros(len(shown.pages))
    _add_purchases(batch, shown.pages, shown.offers, shown.prices, work, bought, buyers)
    return bought / shoppers, buyers / shoppers


@lru_cache(maxsize=8)
def _points(shoppers: int, coordinates: int) -> Array:
    """The shared coordinate, then MAX_ANCILLARIES for wants, and as many for correlated values.

    The first coordinates do not depend on how many follow, so neither does a market's audit."""
    wants = 1 + MAX_ANCILLARIES
    points = np.empty((max(coordinates, wants), shoppers), np.float32)
    fill_with_sobol(points[:wants], _SEED)
    if coordinates > wants:
        from scipy.stats import qmc  # slow to import, and only correlations need so many

        sequence, piece = qmc.Sobol(wants + MAX_ANCILLARIES, rng=_SEED), min(shoppers, 1 << 14)
        for first in range(0, shoppers, piece):
            points[wants:, first : first + piece] = sequence.random(piece).T[wants:coordinates]
    return points[:coordinates].copy()


@cache
def _normal_tables() -> tuple[Array, Array]:
    """Φ⁻¹ and Φ, at the middles of equal steps."""
    middles = (np.arange(_STEPS) + 0.5) / _STEPS
    return ndtri(middles).astype(np.float32), ndtr((2 * middles - 1) * _REACH).astype(np.float32)


@entry
def _add_purchases(
    batch: MarketBatch,
    pages: Array,
    offers: Array,
    prices: Array,
    work: _Work,
    bought: Array,
    buyers: Array,
) -> None:
    end = 0
    while end < len(pages):
        start, market = end, pages[end].market
        while end < len(pages) and pages[end].market == market:
            end += 1
        own, after = batch.starts[market], batch.starts[market + 1]
        ancillaries = batch.ancillaries[own.ancillaries : after.ancillaries]
        pairs = batch.correlations[own.correlations : after.correlations]
        appeals, settings = batch.appeals[own.appeals : after.appeals], batch.settings[market]
        for k, ancillary in enumerate(ancillaries):
            work.group[k] = k if ancillary.group == NO_GROUP else ancillary.group
        for number, segment in enumerate(batch.segments[own.segments : after.segments]):
            valuations = batch.valuations[own.valuations + number * len(ancillaries) :]
            correlated = _take_root(pairs, number, len(ancillaries), work.root)
            for first in range(0, work.points.shape[1], _BLOCK):
                drawn = False
                for row in range(start, end):
                    page = pages[row]
                    if page.segment in (number, ALL_SEGMENTS):
                        share = 1.0 if page.segment == number else segment.weight
                        if not drawn:
                            _draw(ancillaries, valuations, settings, correlated, first, work)
                        drawn, rows = True, slice(page.first, page.first + page.set_size)
                        shopping = _Shopping(offers[rows], prices[rows], bought[rows], appeals)
                        buyers[row] += _shop(settings, page, number, share, shopping, work)


@kernel
def _take_root(pairs: Array, segment: int, size: int, root: Array) -> int:
    """Write the lower Cholesky factor of the segment's correlations, which may be singular.

    Returns the mask of the ancillaries that are correlated with any other."""
    correlated = 0
    for a in range(size):
        for b in range(size):
            root[a, b] = a == b
    for pair in pairs:
        if pair.segment == segment:
            a, b = pair.ancillary_a, pair.ancillary_b
            root[max(a, b), min(a, b)] = pair.correlation
            correlated |= (1 << a | 1 << b) if pair.correlation else 0
    for k in range(size):
        pivot = math.sqrt(max(root[k, k], 0.0))
        for a in range(k, size):
            root[a, k] = root[a, k] / pivot if pivot > 1e-4 else 0.0
        for a in range(k + 1, size):
            for b in range(k + 1, a + 1):
                root[a, b] -= root[a, k] * root[b, k]
    return correlated


@vectorised
def _draw(
    ancillaries: Array,
    valuations: Array,
    settings: Record,
    correlated: int,
    first: int,
    work: _Work,
) -> None:
    """Write the values and the weights of the block of shoppers that starts at `first`."""
    f32, weights, ranks, normals = np.float32, work.weights, work.ranks, work.normals
    _normals_at(work.points[0, first:], f32(1), work.quantiles, work.taste)
    for i in range(_BLOCK):
        weights[i] = 1
    for k in range(len(ancillaries)):
        own, values = valuations[k], work.values[k]
        _rank(work.points[1 + k, first:], settings.likeness, work)
        cut = own.relevance
        if own.relevance and not settings.likeness:
            cut = max(cut, 1 / (len(ancillaries) + 1))
        for i in range(_BLOCK):
            values[i] = own.mean
        if correlated >> k & 1:
            for j in range(k + 1):
                if work.root[k, j]:
                    points = work.points[1 + MAX_ANCILLARIES + j, first:]
                    _normals_at(points, f32(1), work.quantiles, normals)
                    _add(values, f32(own.sd * work.root[k, j]), normals)
        else:
            _normals_at(ranks, f32(max(cut, 1e-30)), work.quantiles, normals)
            _add(values, f32(-own.sd), normals)
        if_relevant = f32(own.relevance / max(cut, 1e-30))
        if_not, cut32 = f32((1 - own.relevance) / max(1 - cut, 1e-30)), f32(cut if cut < 1 else 2)
        for i in range(_BLOCK):
            values[i] = max(values[i], f32(0)) * f32(ranks[i] < cut32)
            weights[i] *= if_relevant if ranks[i] < cut32 else if_not
    for k, own in enumerate(ancillaries):
        for j, other in enumerate(ancillaries):
            if own.group == other.group and NO_TIER < other.tier < own.tier:
                values, lower = work.values[k], work.values[j]
                for i in range(_BLOCK):
                    values[i] = max(values[i], lower[i])


@vectorised
def _rank(points: Array, likeness: float, work: _Work) -> None:
    """Write each shopper's place, from 0 to 1, among all who might want one ancillary."""
    f32, ranks, taste = np.float32, work.ranks, work.taste
    if not likeness:
        for i in range(_BLOCK):
            ranks[i] = points[i]
        return
    _normals_at(points, f32(1), work.quantiles, ranks)
    per_unit = _STEPS / (2 * _REACH)
    shared, own = f32(math.sqrt(likeness) * per_unit), f32(math.sqrt(1 - likeness) * per_unit)
    for i in range(_BLOCK):
        place = f32(_STEPS / 2) + own * ranks[i] - shared * taste[i]
        ranks[i] = work.shares[np.uint32(min(max(place, f32(0)), f32(_STEPS - 1)))]


@vectorised
def _normals_at(places: Array, end: np.float32, quantiles: Array, normals: Array) -> None:
    """Write the normals that have these places between 0 and `end`."""
    per_unit, last = np.float32(_STEPS) / end, np.float32(_STEPS - 1)
    for i in range(_BLOCK):
        normals[i] = quantiles[np.uint32(min(places[i] * per_unit, last))]


@vectorised_inlined
def _add(total: Array, factor: np.float32, amounts: Array) -> None:
    for i in range(_BLOCK):
        total[i] += factor * amounts[i]


@inlined
def _is_ticked(a_la_carte: bool, offer: int) -> bool:
    """Whether the offer is a single ancillary that can be bought beside others."""
    return a_la_carte and offer & offer - 1 == 0


@kernel
def _shop(
    settings: Record, page: Record, segment: int, share: float, shopping: _Shopping, work: _Work
) -> float:
    """Add what the block buys, as this share of the page's shoppers. Returns how many bought.

    They shop once as those who look at bundles, and once as those who do not."""
    buyers, attention = 0.0, settings.bundle_attention
    ticked = _choose_singles(shopping, work) if page.a_la_carte else 0
    for looks, weight in ((True, share * attention), (False, share * (1 - attention))):
        if weight > 0:
            _choose_one_more(ticked, looks, segment, shopping, work)
            buyers += _count(page.a_la_carte, shopping.offers, weight, work, shopping.bought)
    return buyers


@vectorised
def _choose_singles(shopping: _Shopping, work: _Work) -> int:
    """Pick each group's best single. Returns the mask of the groups that have any."""
    ticked = 0
    for slot, offer in enumerate(shopping.offers):
        if offer & offer - 1 == 0:
            values, group = work.values[trailing_zeros(offer)], work.group[trailing_zeros(offer)]
            surplus, chosen = work.surplus[group], work.chosen[group]
            if not ticked >> group & 1:
                _clear(surplus, chosen)
            _prefer(values, values, shopping.prices[slot], slot, surplus, chosen)
            ticked |= 1 << group
    return ticked


@vectorised
def _choose_one_more(
    ticked: int, looks_at_bundles: bool, segment: int, shopping: _Shopping, work: _Work
) -> None:
    """Of the offers that cannot be ticked, pick the one that gains most over those it replaces."""
    worth, gain, surplus, chosen = (
        work.worth,
        work.gain,
        work.surplus[_BUNDLE],
        work.chosen[_BUNDLE],
    )
    _clear(surplus, chosen)
    for slot, offer in enumerate(shopping.offers):
        if not (looks_at_bundles if offer & offer - 1 else not ticked):
            continue
        appeal = spread = np.float32(0)
        for row in shopping.appeals:
            if row.offer == offer and row.segment == segment:
                appeal, spread = np.float32(row.appeal), np.float32(row.appeal_sd)
        for i in range(_BLOCK):
            worth[i], gain[i] = abs(appeal), appeal + spread * work.taste[i]
        for k in range(MAX_ANCILLARIES):
            if offer >> k & 1:
                values, replaced = work.values[k], work.surplus[work.group[k]]
                replaces = ticked >> work.group[k] & 1
                for i in range(_BLOCK):
                    worth[i] += values[i]
                    gain[i] += values[i] - replaced[i] if replaces else values[i]
        _prefer(worth, gain, shopping.prices[slot], slot, surplus, chosen)


@vectorised_inlined
def _clear(surplus: Array, chosen: Array) -> None:
    for i in range(_BLOCK):
        surplus[i], chosen[i] = 0, _NOTHING


@vectorised_inlined
def _prefer(worth: Array, gain: Array, price: float, slot: int, best: Array, chosen: Array) -> None:
    """Choose `slot` for the shoppers to whom its gain, less its price, beats the best so far.

    Slots come in rising order, so `max` can stand in for a conditional store, which is slow.
    """
    price32, slot32 = np.float32(price), np.int32(slot)
    for i in range(_BLOCK):
        surplus = gain[i] - price32
        chosen[i] = max(chosen[i], slot32 if surplus > best[i] + _TIE * worth[i] else _NOTHING)
        best[i] = max(best[i], surplus)


@vectorised
def _count(a_la_carte: bool, offers: Array, share: float, work: _Work, bought: Array) -> float:
    """Add the block's purchases to `bought`, and return how many of its shoppers bought."""
    f32, weights, covered, buying = np.float32, work.weights, work.covered, work.buying
    for i in range(_BLOCK):
        covered[i], buying[i] = 0, 0
    for singles in (False, True):  # bundles first, as they rule out their groups' singles
        for slot, offer in enumerate(offers):
            if _is_ticked(a_la_carte, offer) != singles:
                continue
            groups = np.int32(0)
            for k in range(MAX_ANCILLARIES):
                groups |= np.int32(1 << work.group[k] if offer >> k & 1 else 0)
            chosen = work.chosen[trailing_zeros(groups) if singles else _BUNDLE]
            total, slot32 = f32(0), np.int32(slot)
            for i in range(_BLOCK):
                takes = (chosen[i] == slot32) & (np.int32(covered[i] & groups) == 0)
                weight = weights[i] * f32(takes)
                covered[i] |= groups if takes else np.int32(0)
                buying[i] = max(buying[i], weight)
                total += weight
            bought[slot] += share * total
    total = f32(0)
    for i in range(_BLOCK):
        total += buying[i]
    return share * float(total)
