"""How much pricing a batch will take, worked out before any is done."""

import math
from collections import Counter
from itertools import product

import numpy as np

from mccm.batch import NO_GROUP, MarketBatch, Records, record
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS, MAX_REMOVABLE

WORKLOAD = record(
    offers="f8",  # candidates when everything is available
    list_sets="f8",  # sets kept in the longest price list
    sets="f8",  # at most this many priced sets,
    rows="f8",  # and priced offers
    effort="f8",  # price lists × candidate offers × set sizes
)

_UNSOLD = -1


def workload(batch: MarketBatch) -> Records:
    """One WORKLOAD record per market. Rules can only lower these figures, and are not counted."""
    shapes = _shapes(batch)
    differs = np.ones(len(shapes), bool)  # from the market before, which most do not
    differs[1:] = (shapes[1:] != shapes[:-1]).any(axis=1)
    distinct, shape_of = np.unique(shapes[differs], axis=0, return_inverse=True)
    totals = np.array([_count(*shape) for shape in distinct.tolist()], WORKLOAD)
    totals = totals[shape_of[np.cumsum(differs) - 1]]
    for name in ("sets", "rows", "effort"):
        totals[name] *= batch.counts("segments") + 1
    return totals


def _shapes(batch: MarketBatch) -> np.ndarray:
    """A row per market: max_offers, keep, then 2 × group + removable for each ancillary sold."""
    owner = batch.owners("ancillaries")
    position = np.arange(len(owner)) - batch.starts["ancillaries"][owner]
    group = np.where(batch.ancillaries["group"] == NO_GROUP, position, batch.ancillaries["group"])
    sold = batch.ancillaries["sold"] & (position < MAX_ANCILLARIES)
    shapes = np.full((len(batch.settings), 2 + MAX_ANCILLARIES), _UNSOLD, np.int32)
    shapes[:, 0] = np.minimum(batch.settings["max_offers"], MAX_OFFERS)
    shapes[:, 1] = batch.settings["keep"]
    shapes[owner[sold], 2 + position[sold]] = (2 * group + batch.ancillaries["removable"])[sold]
    return shapes


def _count(max_offers: int, keep: int, *codes: int) -> tuple[float, ...]:
    sold = [divmod(code, 2) for code in codes if code != _UNSOLD]
    everything = Counter(group for group, _ in sold)
    removable = [group for group, is_removable in sold if is_removable][:MAX_REMOVABLE]
    lists = []
    for gone in product((0, 1), repeat=len(removable)):
        left = everything - Counter(g for g, out in zip(removable, gone, strict=True) if out)
        offers = math.prod(n + 1 for n in left.values()) - 1
        kept = {n: min(keep, math.comb(offers, n)) for n in range(1, min(max_offers, offers) + 1)}
        rows = sum(size * count for size, count in kept.items())
        lists.append((offers, sum(kept.values()), rows, offers * len(kept)))
    offers, list_sets = lists[0][:2]
    return offers, list_sets, *np.sum(lists, axis=0, dtype=float)[1:]
