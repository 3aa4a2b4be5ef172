"""Myopic à la carte prices, equation (11): each ancillary's best price if it were sold alone."""

import math

import numpy as np
from scipy.special import erfcx

from mccm.arrays import Floats, Integers
from mccm.batch import LIST_PAGE, MarketBatch, Records, record
from mccm.kernels.jit import Array, entry, inlined, kernel
from mccm.limits import MAX_SEGMENTS

# One segment's best price is μ + σz, where (μ − c)/σ = Q(z)/pdf(z) − z. This tabulates the inverse.
_Z = np.concatenate([np.geomspace(1e20, 12.01, 4000), np.linspace(12, -10, 22001)])
_HEADROOM = erfcx(_Z / math.sqrt(2)) * math.sqrt(math.pi / 2) - _Z

_BUYERS = record(share="f8", mean="f8", sd="f8", peak="f8")

_CLOSE_RIVAL = 0.8
"""Where a second peak earns this share of the highest, a sound local search may settle on either.
A baseline is only reported and never sold, so that must not stop a night."""

_FLAT = 0.997
"""A top that still earns this share half an sd away may hide a second, shallow peak."""


def myopic_prices(batch: MarketBatch, lists: Records) -> tuple[Floats, Integers]:
    """Prices in each catalogue's order, and where those of each price list start.

    A price is NaN where no one price is clearly the best, so that it cannot be checked.
    """
    counts, starts, market = batch.counts("ancillaries"), batch.starts, batch.owners("valuations")
    place = (np.arange(len(market)) - starts["valuations"][market]) % counts[market]
    cost = batch.ancillaries["cost"][starts["ancillaries"][market] + place]
    cost *= 1 + batch.settings["tax_rate"][market]  # the price at which a sale breaks even
    mean, sd = batch.valuations["mean"], batch.valuations["sd"]
    with np.errstate(over="ignore"):
        own = np.maximum(mean + sd * np.interp((mean - cost) / sd, _HEADROOM, _Z), cost)
    # Below this spread, rounding would decide who buys. Comparers are drawn in single precision.
    least = np.where(batch.settings["comparers"][market] > 0, 1e-5, 1e-8)
    own[sd < least * np.maximum(np.abs(mean), cost)] = np.nan
    pooled = np.empty(len(batch.ancillaries))
    _price_for_all_segments(batch, own, np.empty(MAX_SEGMENTS, _BUYERS), pooled)

    market, segment = lists["market"], lists["segment"]
    first_own = starts["valuations"][market] + segment * counts[market]
    first_pooled = len(own) + starts["ancillaries"][market]
    return np.concatenate([own, pooled]), np.where(segment < 0, first_pooled, first_own)


@entry
def _price_for_all_segments(batch: MarketBatch, own: Array, room: Array, pooled: Array) -> None:
    for market, settings in enumerate(batch.settings):
        start, end = batch.starts[market], batch.starts[market + 1]
        size = end.ancillaries - start.ancillaries
        for k in range(size):
            count, fallback = 0, np.nan
            for number, segment in enumerate(batch.segments[start.segments : end.segments]):
                row, buyers = start.valuations + number * size + k, room[count]
                valuation, fallback = batch.valuations[row], own[row]
                buyers.share, buyers.peak = segment.weight * valuation.relevance, own[row]
                buyers.mean, buyers.sd = valuation.mean, valuation.sd
                count += buyers.share > 0
            # If nobody wants it, its price matters only to a comparer who takes it in a bundle.
            if settings.comparers > 0 and settings.max_bundles == LIST_PAGE:
                fallback = np.nan
            cost = batch.ancillaries[start.ancillaries + k].cost * (1 + settings.tax_rate)
            pooled[start.ancillaries + k] = _highest_peak(room[:count], cost) if count else fallback


@kernel
def _highest_peak(segments: Array, cost: float) -> float:
    """Step from the lowest of the segments' own best prices to the highest, to find every peak."""
    price, last, everyone = np.inf, -np.inf, 0.0
    for own in segments:
        if np.isnan(own.peak):
            return np.nan
        price, last, everyone = min(price, own.peak), max(last, own.peak), everyone + own.share
    best, most, second, rising = price, _gain(segments, cost, price)[0], 0.0, True
    climbed = price == last
    while price < last:
        below, price = price, min(price + _stride(segments, price), last)
        falling = price == last or _gain(segments, cost, price)[1] <= 0
        if rising and falling:
            peak, gain = _peak_between(segments, cost, below, price)
            second = max(second, min(gain, most)) if climbed else 0.0
            if gain > most or not climbed:
                best, most, climbed = peak, gain, True
        rising = not falling
    unclear = second > _CLOSE_RIVAL * most or most < 1e-9 * everyone * best
    return np.nan if unclear or _is_flat(segments, cost, best, most) else best


@inlined
def _is_flat(segments: Array, cost: float, price: float, gain: float) -> bool:
    for own in segments:
        if len(segments) > 1 and abs(price - own.mean) < 3 * own.sd:
            for beside in (price - own.sd / 2, price + own.sd / 2):
                if _gain(segments, cost, beside)[0] > _FLAT * gain:
                    return True
    return False


@inlined
def _stride(segments: Array, price: float) -> float:
    """A step too short to pass a peak, since it is a fraction of any sd that matters here."""
    stride = np.inf
    for own in segments:
        if price < max(own.peak, own.mean) + 4 * own.sd:
            stride = min(stride, max(own.peak - price, own.sd / 3))
    return stride


@kernel
def _peak_between(segments: Array, cost: float, low: float, high: float) -> tuple[float, float]:
    """The price and its gain, by Newton's method on the slope, with bisection as a safeguard."""
    price, gain, precision = (low + high) / 2, 0.0, np.inf
    for own in segments:
        precision = min(precision, 1e-4 * own.sd)  # the step after such a one is far smaller
    for _ in range(100):
        gain, slope, bend = _gain(segments, cost, price)
        low, high = (price, high) if slope > 0 else (low, price)
        step = -slope / bend if bend < 0 else np.inf
        if abs(step) < precision:
            return price + step, gain
        price = price + step if low < price + step < high else (low + high) / 2
    return price, gain


@kernel
def _gain(segments: Array, cost: float, price: float) -> tuple[float, float, float]:
    """θ·(price − cost) over the segments, and its first two derivatives."""
    buys = falls = bends = 0.0
    for own in segments:
        z = (price - own.mean) / own.sd
        density = own.share * math.exp(-z * z / 2) / (own.sd * math.sqrt(2 * math.pi))
        buys += own.share * math.erfc(z / math.sqrt(2)) / 2
        falls += density
        bends += density * z / own.sd
    margin = price - cost
    return buys * margin, buys - falls * margin, bends * margin - 2 * falls
