"""What a log saw: for each context, segment and offer, its prices and its sales."""

import numpy as np

from mccm.batch import Records, record
from mccm.estimation.log import Flags, Floats, Integers, Requests, factorise

CELL = record(
    context="i4",
    segment="i4",
    offer="i4",
    prices="i4",  # distinct prices, counted up to 3
    shown="i8",
    bought="i8",
    low="f8",
    high="f8",
    trend="f8",  # Σ (price − its mean)/its sd over the sales: positive if demand rises with price
    trend_variance="f8",  # what it would be if price made no difference
)


def summarise(requests: Requests, segments: int, ancillaries: int) -> Records:
    """One CELL for each context, segment and offer that was shown, in that order."""
    group = requests.context.astype(np.int64) * segments + requests.segment
    keys, cell = factorise(requests.per_row(group) << ancillaries | requests.offer)
    cells, price, bought = np.zeros(len(keys), CELL), requests.price, requests.bought()
    group, cells["offer"] = np.divmod(keys, 1 << ancillaries)
    cells["context"], cells["segment"] = np.divmod(group, segments)
    cells["shown"] = shown = np.bincount(cell)
    cells["bought"] = np.bincount(cell[bought], minlength=len(keys))
    cells["low"], cells["high"] = low, high = price_ranges(cell, price, price, len(keys))
    between = np.bincount(cell[(low[cell] < price) & (price < high[cell])], minlength=len(keys))
    cells["prices"] = 1 + (low < high) + (between > 0)

    above = price - (np.bincount(cell, price) / shown)[cell]
    sd = np.where(low < high, np.sqrt(np.bincount(cell, above**2) / shown), np.inf)
    cells["trend"] = np.bincount(cell[bought], above[bought], len(keys)) / sd
    pairs = cells["bought"] * (shown - cells["bought"])
    cells["trend_variance"] = (low < high) * pairs / np.maximum(shown - 1, 1)
    return cells


def price_ranges(group: Integers, low: Floats, high: Floats, groups: int) -> tuple[Floats, Floats]:
    """The lowest of `low` and the highest of `high` in each group."""
    lowest, highest = np.full(groups, np.inf), np.full(groups, -np.inf)
    np.minimum.at(lowest, group, low)
    np.maximum.at(highest, group, high)
    return lowest, highest


def rises_with_price(cells: Records, group: Integers, threshold: float) -> Flags:
    """Whether each group of cells sold better at higher prices, by `threshold` standard errors."""
    variance = np.bincount(group, cells["trend_variance"])
    return (np.bincount(group, cells["trend"]) > threshold * np.sqrt(variance)) & (variance >= 5)
