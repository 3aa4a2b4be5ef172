"""What a log saw: for each context, segment and offer, its prices and its sales."""

import numpy as np

from mccm.arrays import Floats, Integers, factorise
from mccm.batch import Records, record
from mccm.estimation.counts import Counts

CELL = record(
    context="i4",
    segment="i4",
    offer="i4",
    bundled="?",  # whether it was ever on an à la carte page that had a bundle
    prices="i4",  # distinct prices, counted up to 3
    shown="i8",
    bought="i8",
    trend="f8",  # Σ (price − its mean)/its sd over the sales: positive if demand rises with price
    trend_variance="f8",  # what it would be if price made no difference
)


def summarise(counts: Counts, segments: int, ancillaries: int) -> Records:
    """One CELL for each context, segment and offer that was shown, in that order."""
    audience = counts.context.astype(np.int64) * segments + counts.segment
    keys, cell = factorise(counts.per_row(audience) << ancillaries | counts.offer)
    cells, price = np.zeros(len(keys), CELL), counts.price
    requests, bought = counts.per_row(counts.requests), counts.bought
    audience, cells["offer"] = np.divmod(keys, 1 << ancillaries)
    cells["context"], cells["segment"] = np.divmod(audience, segments)
    cells["shown"] = shown = np.bincount(cell, requests)
    cells["bought"] = np.bincount(cell, bought)
    has_bundle = counts.per_page(np.bitwise_count(counts.offer) > 1, np.logical_or)
    cells["bundled"][cell[counts.per_row(counts.a_la_carte & has_bundle)]] = True
    low, high = np.full(len(keys), np.inf), np.full(len(keys), -np.inf)
    np.minimum.at(low, cell, price)
    np.maximum.at(high, cell, price)
    between = np.bincount(cell[(low[cell] < price) & (price < high[cell])], minlength=len(keys))
    cells["prices"] = 1 + (low < high) + (between > 0)

    above = price - (np.bincount(cell, requests * price) / shown)[cell]
    sd = np.where(low < high, np.sqrt(np.bincount(cell, requests * above**2) / shown), np.inf)
    cells["trend"] = np.bincount(cell, bought * above) / sd
    pairs = cells["bought"] * (shown - cells["bought"])
    cells["trend_variance"] = (low < high) * pairs / np.maximum(shown - 1, 1)
    return cells


def price_trend(cells: Records, group: Integers, groups: int) -> Floats:
    """By how many standard errors each group of cells sold better at higher prices.

    It is 0 for a group with too few sales to say.
    """
    trend, variance = (np.bincount(group, cells[n], groups) for n in ("trend", "trend_variance"))
    return np.divide(trend, np.sqrt(variance), out=np.zeros(groups), where=variance >= 5)
