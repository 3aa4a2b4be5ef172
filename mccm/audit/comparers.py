"""What comparers buy, simulated on quasi-random shoppers who are the audit's own.

Each ancillary takes one coordinate of a scrambled Sobol point. The coordinate's lower part means
relevant and its upper part irrelevant, and the position within either part gives a normal. A rare
ancillary is made relevant more often than it is, and shoppers are weighted to make up for that.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros
from scipy.special import ndtri

from mccm.arrays import Floats
from mccm.audit.shown import Shown
from mccm.batch import ALL_SEGMENTS, NO_GROUP, NO_TIER, MarketBatch
from mccm.kernels.jit import Array, Record, entry, inlined, kernel, vectorised, vectorised_inlined
from mccm.limits import MAX_ANCILLARIES

_BLOCK = 512  # shoppers drawn at a time, so that they stay in the processor's cache
_SEED = 271_828
_QUANTILES = 1 << 16

_TIE = np.float32(1e-6)
"""A later option wins only if it is better by this share of its value."""

_NOTHING = np.int32(-1)
_BUNDLE = MAX_ANCILLARIES
"""Choices are numbered by group, and then comes this one. On a list page it is the only one."""


class _Work(NamedTuple):
    """Every row has a column for each shopper of the block."""

    points: Array  # by ancillary, for all blocks
    quantiles: Array
    root: Array  # of one segment's correlation matrix
    group: Array  # of each ancillary, which is its own place if it has none
    normals: Array  # by ancillary
    values: Array  # by ancillary
    weights: Array
    surplus: Array  # by choice, of the best option so far
    chosen: Array  # by choice, that option's slot on the page
    worth: Array  # these two are of the bundle being weighed
    gain: Array
    covered: Array  # the mask of the groups that the chosen bundle touches
    buying: Array


def purchases(batch: MarketBatch, shown: Shown, shoppers: int) -> tuple[Floats, Floats]:
    """The chance that a comparer buys each offer, and anything at all from each page.

    `shoppers`, a power of two, are simulated from each segment."""
    places, choices = (MAX_ANCILLARIES, _BLOCK), (_BUNDLE + 1, _BLOCK)
    work = _Work(
        points=_points(shoppers, int(batch.counts("ancillaries").max())),
        quantiles=_quantiles(),
        root=np.empty((MAX_ANCILLARIES, MAX_ANCILLARIES)),
        group=np.empty(MAX_ANCILLARIES, np.int64),
        surplus=np.empty(choices, np.float32),
        chosen=np.empty(choices, np.int32),
        covered=np.empty(_BLOCK, np.int32),
        **{name: np.empty(places, np.float32) for name in ("normals", "values")},
        **{name: np.empty(_BLOCK, np.float32) for name in ("weights", "worth", "gain", "buying")},
    )
    bought, buyers = np.zeros(len(shown.offers)), np.zeros(len(shown.pages))
    _add_purchases(batch, shown.pages, shown.offers, shown.prices, work, bought, buyers)
    return bought / shoppers, buyers / shoppers


@lru_cache(maxsize=8)
def _points(shoppers: int, ancillaries: int) -> Array:
    """The first coordinates do not depend on how many follow, so neither does a market's audit."""
    from scipy.stats import qmc  # slow to import, and a night of walkers never needs it

    points = np.empty((ancillaries, shoppers), np.float32)
    sequence, piece = qmc.Sobol(MAX_ANCILLARIES, rng=_SEED), min(shoppers, 1 << 14)
    for first in range(0, shoppers, piece):
        points[:, first : first + piece] = sequence.random(piece).T[:ancillaries]
    return points


@cache
def _quantiles() -> Array:
    return ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES).astype(np.float32)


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
        for k, ancillary in enumerate(ancillaries):
            work.group[k] = k if ancillary.group == NO_GROUP else ancillary.group
        for number, segment in enumerate(batch.segments[own.segments : after.segments]):
            valuations = batch.valuations[own.valuations + number * len(ancillaries) :]
            _take_root(pairs, number, len(ancillaries), work.root)
            for first in range(0, work.points.shape[1], _BLOCK):
                drawn = False
                for row in range(start, end):
                    page = pages[row]
                    if page.segment in (number, ALL_SEGMENTS):
                        share = 1.0 if page.segment == number else segment.weight
                        if not drawn:
                            _draw(ancillaries, valuations, first, work)
                        drawn, rows = True, slice(page.first, page.first + page.set_size)
                        _choose(page, offers[rows], prices[rows], work)
                        buyers[row] += _count(page, offers[rows], share, work, bought[rows])


@kernel
def _take_root(pairs: Array, segment: int, size: int, root: Array) -> None:
    """Write the lower Cholesky factor of the segment's correlations, which may be singular."""
    for a in range(size):
        for b in range(size):
            root[a, b] = a == b
    for pair in pairs:
        if pair.segment == segment:
            a, b = pair.ancillary_a, pair.ancillary_b
            root[max(a, b), min(a, b)] = pair.correlation
    for k in range(size):
        pivot = math.sqrt(max(root[k, k], 0.0))
        for a in range(k, size):
            root[a, k] = root[a, k] / pivot if pivot > 1e-4 else 0.0
        for a in range(k + 1, size):
            for b in range(k + 1, a + 1):
                root[a, b] -= root[a, k] * root[b, k]


@vectorised
def _draw(ancillaries: Array, valuations: Array, first: int, work: _Work) -> None:
    """Write the values and the weights of the block of shoppers that starts at `first`."""
    f32, weights = np.float32, work.weights
    for i in range(_BLOCK):
        weights[i] = 1
    for k in range(len(ancillaries)):
        own, points = valuations[k], work.points[k, first:]
        normals, values = work.normals[k], work.values[k]
        cut = max(own.relevance, 1 / (len(ancillaries) + 1)) if own.relevance else 0.0
        rest = max(1 - cut, 1e-9)
        per_lower, per_upper = f32(_QUANTILES / max(cut, 1e-9)), f32(_QUANTILES / rest)
        if_relevant, if_not = f32(own.relevance / max(cut, 1e-9)), f32((1 - own.relevance) / rest)
        cut32 = f32(cut if cut < 1 else 2)
        for i in range(_BLOCK):
            place = points[i] * per_lower if points[i] < cut32 else (points[i] - cut32) * per_upper
            normals[i] = work.quantiles[np.uint32(min(place, f32(_QUANTILES - 1)))]
            values[i] = own.mean
        for j in range(k + 1):
            scale, source = f32(own.sd * work.root[k, j]), work.normals[j]
            if scale != 0:
                for i in range(_BLOCK):
                    values[i] += scale * source[i]
        for i in range(_BLOCK):
            values[i] = max(values[i], f32(0)) * f32(points[i] < cut32)
            weights[i] *= if_relevant if points[i] < cut32 else if_not
    for k, own in enumerate(ancillaries):
        for j, other in enumerate(ancillaries):
            if own.group == other.group and NO_TIER < other.tier < own.tier:
                values, lower = work.values[k], work.values[j]
                for i in range(_BLOCK):
                    values[i] = max(values[i], lower[i])


@inlined
def _is_ticked(page: Record, offer: int) -> bool:
    """Whether the offer is a single ancillary that can be bought beside others."""
    return page.a_la_carte and offer & offer - 1 == 0


@vectorised
def _choose(page: Record, offers: Array, prices: Array, work: _Work) -> None:
    """Pick each group's best single, and then the bundle that gains most over those it replaces."""
    _clear(work.surplus[_BUNDLE], work.chosen[_BUNDLE])
    for offer in offers:
        if _is_ticked(page, offer):
            group = work.group[trailing_zeros(offer)]
            _clear(work.surplus[group], work.chosen[group])
    ticked = 0
    for slot, offer in enumerate(offers):
        if _is_ticked(page, offer):
            values, group = work.values[trailing_zeros(offer)], work.group[trailing_zeros(offer)]
            _prefer(values, values, prices[slot], slot, work.surplus[group], work.chosen[group])
            ticked |= 1 << group
    worth, gain = work.worth, work.gain
    for slot, offer in enumerate(offers):
        if _is_ticked(page, offer):
            continue
        for i in range(_BLOCK):
            worth[i] = gain[i] = 0
        for k in range(MAX_ANCILLARIES):
            if offer >> k & 1:
                values, replaced = work.values[k], work.surplus[work.group[k]]
                replaces = ticked >> work.group[k] & 1
                for i in range(_BLOCK):
                    worth[i] += values[i]
                    gain[i] += values[i] - replaced[i] if replaces else values[i]
        _prefer(worth, gain, prices[slot], slot, work.surplus[_BUNDLE], work.chosen[_BUNDLE])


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
def _count(page: Record, offers: Array, share: float, work: _Work, bought: Array) -> float:
    """Add the block's purchases to `bought`, and return how many of its shoppers bought."""
    f32, weights, covered, buying = np.float32, work.weights, work.covered, work.buying
    for i in range(_BLOCK):
        covered[i], buying[i] = 0, 0
    for singles in (False, True):  # bundles first, as they rule out their groups' singles
        for slot, offer in enumerate(offers):
            if _is_ticked(page, offer) != singles:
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
