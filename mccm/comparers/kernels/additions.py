"""What one more offer would add to a page whose other prices stay as they are."""

import numpy as np

from mccm.comparers.kernels.choice import add_up, cost_of, weigh_bundle
from mccm.comparers.kernels.layout import BLOCK, BUNDLES, NO_BUNDLES, Crowd
from mccm.kernels.jit import Array, int64, kernel
from mccm.kernels.lanes import LANES, load, repeated, store, where


@kernel
def added_revenue(
    crowd: Crowd, sample: Array, choices: Array, offer: int, prices: Array, gains: Array
) -> None:
    """Write the gain at each of up to 14 `prices`. `choices` has each block's, without it."""
    attention, sums = np.float64(crowd.catalogue[0].attention), crowd.rows[2:]
    for point in range(len(prices)):
        store(sums[point], 0, repeated(0))
    _add_gains(crowd, sample, choices, int64(BUNDLES), attention, offer, prices)
    if attention < 1 and not offer & offer - 1:
        _add_gains(crowd, sample, choices, int64(NO_BUNDLES), 1 - attention, offer, prices)
    for point in range(len(prices)):
        gains[point] = add_up(sums[point])


@kernel
def _add_gains(
    crowd: Crowd,
    sample: Array,
    choices: Array,
    choice: int,
    share: float,
    offer: int,
    prices: Array,
) -> None:
    """A shopper switches at any price below the lead that the offer would have if it were free."""
    cost = cost_of(crowd.catalogue[0], offer)
    leads, losses, sums = crowd.rows[0], crowd.rows[1], crowd.rows[2:]
    for block, shoppers in enumerate(sample):
        rival, weight = choices[block, choice], repeated(share * shoppers.weight)
        for i in range(0, BLOCK, LANES):
            value, surplus, margin = weigh_bundle(crowd, shoppers, i, choices[block], offer)
            store(leads, i, value - surplus - load(rival.surplus, i))
            store(losses, i, margin + load(rival.margin, i) + cost)
        for point in range(len(prices)):
            price, gain = repeated(prices[point]), repeated(0)
            for i in range(0, BLOCK, LANES):
                gain += where(load(leads, i) > price, price - load(losses, i), 0)
            store(sums[point], 0, load(sums[point], 0) + weight * gain)
