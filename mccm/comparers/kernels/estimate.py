"""A page's published figures. They come from shoppers who had no part in choosing its prices."""

from mccm.batch import MarketBatch
from mccm.comparers.kernels.choice import choose, cost_of, count_purchases
from mccm.comparers.kernels.draws import draw_block
from mccm.comparers.kernels.layout import BLOCK, KEPT_BLOCKS, PUBLISHED_BLOCKS, Crowd
from mccm.kernels.jit import Array, inlined, kernel

_FIRST_BLOCKS = 64

_TOLERANCE = 1.2e-3
"""The sample doubles until the likely error is below this share of revenue."""


@kernel
def estimate_purchases(
    crowd: Crowd,
    market: MarketBatch,
    segment: int,
    offers: Array,
    prices: Array,
    singles: int,
    fixed_blocks: int,
    bought: Array,
) -> float:
    """Write the chance of buying each offer to `bought`, and return that of buying anything.

    The sample grows as far as is needed, unless `fixed_blocks` is above 0. The result depends on
    the segment and the page alone."""
    catalogue, buyers, blocks = crowd.catalogue[0], 0.0, 0
    wanted = fixed_blocks if fixed_blocks else _FIRST_BLOCKS
    for slot in range(len(offers)):
        bought[slot] = 0
    while blocks < wanted:
        shoppers = crowd.kept[segment, blocks] if blocks < KEPT_BLOCKS else crowd.passing[0]
        if blocks >= catalogue.drawn[segment]:
            draw_block(crowd, market, segment, blocks, shoppers)
            catalogue.drawn[segment] = min(blocks + 1, KEPT_BLOCKS)
        choose(crowd, shoppers, offers, prices, singles, crowd.choices)
        buyers += count_purchases(crowd, offers, singles, bought)
        blocks += 1
        if blocks == wanted < PUBLISHED_BLOCKS and not fixed_blocks:
            wanted <<= _is_rough(crowd, offers, prices, singles, bought, blocks * BLOCK)
    for slot in range(len(offers)):
        bought[slot] /= blocks * BLOCK
    return buyers / (blocks * BLOCK)


@inlined
def _is_rough(
    crowd: Crowd, offers: Array, prices: Array, singles: int, counts: Array, shoppers: int
) -> bool:
    """Whether the error is likely to be too large. It is larger where fewer shoppers bring the
    revenue, and for Sobol points it falls about as the sample's size to the power 3/4.

    Those points do less well where a choice turns on the sum of many values, as on a list page."""
    mean = square = 0.0
    for slot in range(len(offers)):
        margin = prices[slot] - cost_of(crowd.catalogue[0], offers[slot])
        parts, offer = 0, offers[slot]
        while offer and not singles:
            parts, offer = parts + 1, offer & offer - 1
        mean += counts[slot] / shoppers * margin
        square += counts[slot] / shoppers * margin**2 * max(1, parts**2 / 4)
    spread = square**0.5 / abs(mean)  # not a number if nobody has bought yet
    return not spread * max(1.0, spread**0.5) / shoppers**0.75 < _TOLERANCE
