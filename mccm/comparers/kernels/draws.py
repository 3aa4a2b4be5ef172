"""Simulated comparers, and what each ancillary is worth to them.

A shopper has a place between 0 and 1 for each ancillary. Above its relevance it is worth nothing,
and below, the place picks a quantile of its normal. The part above picks one too, so that the
normal is independent of relevance and can be mixed into those of correlated ancillaries.

A place is one coordinate of a Sobol point. With likeness L it is Φ(√L·f + √(1 − L)·e), where the
normal draw f is the same for all of a shopper's ancillaries. Their *keenness* is −f.
"""

import math

from mccm.batch import NO_GROUP, NO_TIER, MarketBatch
from mccm.comparers.kernels.layout import BLOCK, NOTHING, PLACES, Crowd
from mccm.comparers.kernels.quantiles import f32, normal_quantile, normal_share
from mccm.kernels.jit import Array, Record, kernel, trailing_zeros


@kernel
def load_market(crowd: Crowd, market: MarketBatch) -> None:
    """Get ready to draw this market's shoppers, and forget those of the one before."""
    catalogue, ancillaries, settings = crowd.catalogue[0], market.ancillaries, market.settings[0]
    _forget_appeals(crowd)
    catalogue.size, catalogue.ticks = len(ancillaries), 10**settings.decimals
    catalogue.attention, catalogue.has_keenness = settings.bundle_attention, settings.likeness > 0
    catalogue.inattention = 1 - catalogue.attention
    for row in market.appeals:
        appeal = crowd.appeals[row.segment, row.offer]
        appeal.mean, appeal.sd = row.appeal * catalogue.ticks, row.appeal_sd * catalogue.ticks
        catalogue.has_appeals = True
        catalogue.has_keenness |= row.appeal_sd > 0
    for k, own in enumerate(ancillaries):
        catalogue.group[k] = k if own.group == NO_GROUP else own.group
        catalogue.cost[k] = own.cost * catalogue.ticks * (1 + settings.tax_rate)
        place, below, highest = 0, NOTHING, NO_TIER
        for j, other in enumerate(ancillaries):
            place += other.tier < own.tier or (other.tier == own.tier and j < k)
            if other.group == own.group and highest < other.tier < own.tier:
                below, highest = j, other.tier
        catalogue.by_tier[place], catalogue.tier_below[k] = k, below
    for segment in range(len(market.segments)):
        catalogue.drawn[segment] = 0
        _factorise(market, segment, crowd.mixing[segment])


@kernel
def _forget_appeals(crowd: Crowd) -> None:
    catalogue = crowd.catalogue[0]
    for segment in range(len(crowd.appeals) if catalogue.has_appeals else 0):
        for appeal in crowd.appeals[segment, : 1 << catalogue.size]:
            appeal.mean = appeal.sd = 0
    catalogue.has_appeals = False


@kernel
def _factorise(market: MarketBatch, segment: int, root: Array) -> None:
    """Cholesky's method, passing over the zero pivots of perfect complements and substitutes."""
    size = len(market.ancillaries)
    for a in range(size):
        for b in range(a + 1):
            root[a, b] = a == b
    for pair in market.correlations:
        if pair.segment == segment:
            a, b = pair.ancillary_a, pair.ancillary_b
            root[max(a, b), min(a, b)] = pair.correlation
    for a in range(size):
        for b in range(a + 1):
            left = root[a, b]
            for j in range(b):
                left -= root[a, j] * root[b, j]
            if a == b:
                root[a, a] = math.sqrt(max(left, 0.0))
            else:
                root[a, b] = left / root[b, b] if root[b, b] > 1e-5 else 0.0


@kernel
def draw_block(crowd: Crowd, market: MarketBatch, segment: int, block: int, out: Record) -> None:
    """Fill `out` with the segment's shoppers at this block of the points."""
    catalogue, first, correlated = crowd.catalogue[0], block * BLOCK, 0
    likeness, out.segment = market.settings[0].likeness, segment
    for pair in market.correlations:
        if pair.segment == segment and pair.correlation != 0:
            correlated |= 1 << pair.ancillary_a | 1 << pair.ancillary_b
    if catalogue.has_keenness:
        shared = crowd.normals[0, first:]
        for i in range(BLOCK):
            out.keenness[i] = -shared[i]
    elif catalogue.has_appeals:
        for i in range(BLOCK):
            out.keenness[i] = 0
    for k in range(catalogue.size):
        own, values = market.valuations[segment * catalogue.size + k], out.values[k]
        if catalogue.has_keenness:
            places = crowd.rows[PLACES][0:]
            _draw_places(out.keenness, crowd.normals[1 + k, first:], likeness, places)
        else:
            places = crowd.points[k, first:]
        if not correlated >> k & 1:
            _draw_normals(places, own.relevance, values)
        else:
            if catalogue.has_keenness:
                draws = crowd.normals[1 + k, first:]
                _draw_unlike_normals(out.keenness, draws, likeness, own.relevance, crowd.rows[k])
            else:
                _draw_normals(places, own.relevance, crowd.rows[k])
            _mix_normals(crowd.rows, crowd.mixing[segment, k], correlated & (2 << k) - 1, values)
        mean, sd = f32(own.mean * catalogue.ticks), f32(own.sd * catalogue.ticks)
        relevance = f32(own.relevance)
        for i in range(BLOCK):
            values[i] = f32(places[i] <= relevance) * max(mean + sd * values[i], f32(0))
    for k in catalogue.by_tier[: catalogue.size]:
        if catalogue.tier_below[k] != NOTHING:
            values, below = out.values[k], out.values[catalogue.tier_below[k]]
            for i in range(BLOCK):
                values[i] = max(values[i], below[i])


@kernel
def _draw_places(keenness: Array, draws: Array, likeness: float, places: Array) -> None:
    shared, own = f32(math.sqrt(likeness)), f32(math.sqrt(1 - likeness))
    for i in range(BLOCK):
        places[i] = normal_share(own * draws[i] - shared * keenness[i])


@kernel
def _draw_normals(places: Array, relevance: float, normals: Array) -> None:
    """The lowest places give the highest values, so that all buyers lie in one interval."""
    per_lower, per_upper = f32(1 / max(relevance, 1e-30)), f32(1 / max(1 - relevance, 1e-30))
    for i in range(BLOCK):
        quantile = min(places[i] * per_lower, (f32(1) - places[i]) * per_upper)
        normals[i] = -normal_quantile(quantile)


@kernel
def _draw_unlike_normals(
    keenness: Array, draws: Array, likeness: float, relevance: float, normals: Array
) -> None:
    """As `_draw_normals`, among shoppers who are equally keen. These normals are independent of
    keenness, and so of each other, as mixing them needs."""
    shared, per_own = f32(math.sqrt(likeness)), f32(1 / math.sqrt(1 - likeness))
    edge = normal_quantile(f32(relevance))
    for i in range(BLOCK):
        wanting = normal_share((edge + shared * keenness[i]) * per_own)
        place = normal_share(draws[i])
        normals[i] = -normal_quantile(min(place / wanting, (f32(1) - place) / (f32(1) - wanting)))


@kernel
def _mix_normals(normals: Array, weights: Array, sources: int, mixed: Array) -> None:
    for i in range(BLOCK):
        mixed[i] = 0
    while sources:
        j = trailing_zeros(sources)
        weight, normal = f32(weights[j]), normals[j]
        for i in range(BLOCK):
            mixed[i] += weight * normal[i]
        sources &= sources - 1
