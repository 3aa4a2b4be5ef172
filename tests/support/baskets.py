"""What comparers buy, by drawing each shopper and trying every basket. It uses none of mccm."""

from itertools import product

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc


def take_rates(market, segment, prices, *, a_la_carte=True, shoppers=1 << 16, seed=0):
    """The share who buy each offer of `prices`, and under None the share who buy anything."""
    names, size = [a.name for a in market.ancillaries], len(market.ancillaries)
    draws = ndtri(qmc.Sobol(1 + 2 * size, rng=seed + 1000).random(shoppers).clip(1e-12))
    shared, own, correlated = draws[:, :1], draws[:, 1 : 1 + size], draws[:, 1 + size :]
    place = ndtr(np.sqrt(market.likeness) * shared + np.sqrt(1 - market.likeness) * own)
    normals = -ndtri((place / np.maximum(segment.relevance, 1e-12)).clip(1e-12, 1 - 1e-12))
    matrix = np.eye(size)
    for (a, b), correlation in segment.correlations.items():
        matrix[names.index(a), names.index(b)] = correlation
        matrix[names.index(b), names.index(a)] = correlation
    correlated = correlated @ np.linalg.cholesky(matrix + 1e-12 * np.eye(size)).T
    normals = np.where((matrix != np.eye(size)).any(axis=0), correlated, normals)
    values = (place < segment.relevance) * (segment.mean + segment.sd * normals).clip(0)
    worth = {
        a.name: values[:, [k for k, b in enumerate(market.ancillaries) if _covers(a, b)]].max(1)
        for a in market.ancillaries
    }
    surplus = np.array(
        [
            sum(worth[part] for part in offer.split("+"))
            + segment.appeals.get(offer, 0)
            - segment.appeal_sds.get(offer, 0) * shared[:, 0]
            - price
            for offer, price in prices.items()
        ]
    ).T

    rates = np.zeros(len(prices) + 1)
    for bundles, share in ((1, market.bundle_attention), (0, 1 - market.bundle_attention)):
        baskets = _baskets(market, list(prices), bundles, len(prices) if a_la_carte else 1)
        tie = 1e-9 * (baskets @ ["+" in offer for offer in prices])  # singles win it
        for block in np.split(surplus, max(1, shoppers >> 12)) if share else []:
            chosen = baskets[(block @ baskets.T - tie).argmax(axis=1)]
            rates += share * np.append(chosen.sum(axis=0), chosen.any(axis=1).sum()) / shoppers
    return dict(zip([*prices, None], rates.tolist(), strict=True))


def todays_prices(market):
    singles = {a.name: a.current_price for a in market.ancillaries if a.sold}
    return singles | {b.offer: b.current_price for b in market.bundles if b.current_price}


def _covers(a, b):
    return a is b or bool(a.tier and b.tier and a.group == b.group and b.tier < a.tier)


def _baskets(market, offers, most_bundles, most_offers):
    """A row of 0s and 1s for each basket that holds no group twice."""
    group = {a.name: a.group or a.name for a in market.ancillaries}
    holds = [[g in map(group.get, o.split("+")) for g in set(group.values())] for o in offers]
    baskets = np.array(list(product((0, 1), repeat=len(offers))))
    allowed = (baskets @ holds <= 1).all(axis=1) & (baskets.sum(axis=1) <= most_offers)
    return baskets[allowed & (baskets @ ["+" in o for o in offers] <= most_bundles)].astype(float)
