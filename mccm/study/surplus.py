"""Shoppers who do not walk the chain: each compares every offer and takes the best bargain.

A surplus maximiser has a value for each ancillary, zero where it is irrelevant, and buys the offer
with the most value over price, if that is positive. The chain's uplift assumes other shoppers, so
these are the test of how much of it rests on that assumption.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mccm.market import Market

NOTHING = -1
"""The choice of a shopper who buys no offer."""


def draw_valuations(
    market: Market, segment: str, shoppers: int, rng: np.random.Generator
) -> NDArray[np.float64]:
    """What each ancillary is worth to each shopper: a row per shopper, in the catalogue's order."""
    own = market.segment(segment)
    # Not Cholesky, which fails for perfect complements and substitutes.
    spread = rng.multivariate_normal(
        np.zeros(len(own.mean)), market.correlation(segment), shoppers, method="eigh"
    )
    relevant = rng.random(spread.shape) < np.array(own.relevance)
    return np.where(relevant, np.array(own.mean) + np.array(own.sd) * spread, 0.0)


def choose(
    valuations: NDArray[np.float64], offers: ArrayLike, prices: ArrayLike
) -> NDArray[np.intp]:
    """The position of the offer that each shopper buys, or NOTHING. Ties go to the first.

    `offers` (bit masks) and `prices` each hold one row for all shoppers, or a row per shopper.
    An offer priced at infinity or NaN is not shown.
    """
    masks = _after_nothing(np.asarray(offers, np.int64))
    asked = _after_nothing(np.nan_to_num(np.asarray(prices, float), nan=np.inf, posinf=np.inf))
    ancillaries = valuations.shape[1]
    if masks.ndim == 1:
        surplus = valuations @ (masks >> np.arange(ancillaries)[:, None] & 1)
    else:
        surplus = np.zeros(masks.shape)
        for k in range(ancillaries):
            surplus += valuations[:, [k]] * (masks >> k & 1)
    surplus -= asked
    return surplus.argmax(axis=1) - 1


def _after_nothing(rows: np.ndarray) -> np.ndarray:
    """Buying nothing is an empty offer at no price, which comes first so that it wins a tie."""
    return np.insert(rows, 0, 0, axis=-1)
