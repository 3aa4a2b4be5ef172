"""One given set of offers, at unrounded prices and without rules.

Offers are written `bag+seat`. The segment `*` stands for all shoppers, weighted by their shares.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from mccm.arrays import Floats
from mccm.demand import Demand, demand_for, holdings
from mccm.errors import ConvergenceError, InputError
from mccm.frozen import FrozenMapping
from mccm.kernels.convergence import MAX_ROUNDS
from mccm.market import Market
from mccm.offers import UNSEGMENTED, offer_mask, offer_name
from mccm.pages import Pages
from mccm.shoppers import WALKER, mix_of
from mccm.walkers.kernels.entry import best_free_prices
from mccm.walkers.walk import Vector, walk_of


@dataclass(frozen=True)
class PricedSet:
    """Offers with their prices, the chance of buying each, and revenue net of cost and tax."""

    prices: Mapping[str, float]
    probabilities: Mapping[str, float]
    revenue: float
    # Stated for an à la carte page, where one shopper may buy several offers.
    _conversion: float | None = field(default=None, kw_only=True, repr=False)

    @property
    def size(self) -> int:
        """How many offers are shown."""
        return len(self.prices)

    @property
    def conversion(self) -> float:
        """The chance that a shopper buys anything."""
        return sum(self.probabilities.values()) if self._conversion is None else self._conversion


def buy_probability(market: Market, offer: str, price: float, segment: str = UNSEGMENTED) -> float:
    """The chance that a shopper who looks at `offer` buys it: equation (9), or (10) for `*`."""
    shown = _Shown(market, [offer], segment)
    return float(shown.shares @ shown.demand.theta(_finite({offer: price}))[:, 0])


def myopic_prices(
    market: Market, offers: Iterable[str] | None = None, segment: str = UNSEGMENTED
) -> dict[str, float]:
    """À la carte prices (11): each ancillary priced as if sold alone, and bundles at the sum."""
    singles = _Shown(market, market.catalogue, segment)
    names, masks = _read_offers(market, market.offers() if offers is None else offers)
    prices = holdings(masks, len(market.ancillaries)) @ singles.best_prices(
        np.zeros(len(singles.offers))
    )
    return dict(zip(names, prices.tolist(), strict=True))


def evaluate(
    market: Market,
    prices: Mapping[str, float],
    segment: str = UNSEGMENTED,
    *,
    first_look: ArrayLike | None = None,
    transitions: ArrayLike | None = None,
) -> PricedSet:
    """What these offers earn from the market's mix of shoppers, on the market's kind of page.

    For walkers that is equations (7) and (8) on each segment's own chain. `first_look` (λ) and
    `transitions` (ρ, from row to column) follow the order of `prices`, and replace the market's.
    """
    shown, amounts = _Shown(market, prices, segment), _finite(prices)
    page = Pages(shown.masks, amounts, market.max_bundles is not None)
    bought, conversion = np.zeros(len(amounts)), 0.0
    for kind, kinds_share in mix_of(market):
        for number, own in enumerate(shown.segments):
            if kind is WALKER and not (first_look is None and transitions is None):
                walk = walk_of(market, own, shown.masks, first_look, transitions)
                chances: Floats = walk.purchases(shown.demand.theta(amounts)[number])
                buying = float(chances.sum())
            else:
                chances, buying = kind.evaluate(market, own, page)
            bought += kinds_share * shown.shares[number] * chances
            conversion += kinds_share * shown.shares[number] * buying
    return PricedSet(
        shown.by_offer(amounts),
        shown.by_offer(bought),
        float(bought @ (amounts - shown.costs)) / (1 + market.tax_rate),
        _conversion=float(conversion) if page.a_la_carte else None,
    )


def optimal_prices(
    market: Market,
    offers: Iterable[str],
    segment: str = UNSEGMENTED,
    *,
    first_look: ArrayLike | None = None,
    transitions: ArrayLike | None = None,
) -> PricedSet:
    """Solve the Bellman equation (5) for these offers, by policy iteration.

    For `*` this is the paper's method: prices from one pooled chain (10). The prices are always
    those for walkers, valued as `evaluate` does. `best_sets` does better: it prices for the
    market's own shoppers, and obeys its rules.
    """
    shown = _Shown(market, offers, segment)
    alone = shown.segments[0] if len(shown.segments) == 1 else None
    walk = walk_of(market, alone, shown.masks, first_look, transitions)
    values = np.zeros(len(shown.offers))
    for _ in range(MAX_ROUNDS):
        prices = shown.best_prices(walk.onward(values))
        before, values = (
            values,
            walk.values(shown.shares @ shown.demand.theta(prices), prices - shown.costs),
        )
        if np.abs(values - before).max() <= 1e-10 * np.abs(values).max():
            chain = {"first_look": first_look, "transitions": transitions}
            return evaluate(market, shown.by_offer(prices), segment, **chain)
    raise ConvergenceError("prices did not converge. Raise the exit probability.")


class _Shown:
    """Some offers, as the segments of one audience see them. Arrays are by segment and offer."""

    def __init__(self, market: Market, offers: Iterable[str], segment: str) -> None:
        shares = market.shares if segment == UNSEGMENTED else {segment: 1.0}
        self.segments = [market.segment(name) for name, share in shares.items() if share]
        self.shares = np.array([shares[own.name] for own in self.segments])
        self.offers, self.masks = _read_offers(market, offers)
        holds = holdings(self.masks, len(market.ancillaries))
        costs = np.array([ancillary.cost for ancillary in market.ancillaries])
        self.costs = holds @ costs * (1 + market.tax_rate)  # so that they compare with prices
        self._market = market

    @cached_property
    def demand(self) -> Demand:
        by_segment = [demand_for(self._market, own, self.masks) for own in self.segments]
        return Demand(*map(np.stack, zip(*by_segment, strict=True)))

    def best_prices(self, fallbacks: Vector) -> Vector:
        return best_free_prices(self.shares, *self.demand, self.costs, fallbacks)

    def by_offer(self, amounts: Vector) -> Mapping[str, float]:
        return FrozenMapping(dict(zip(self.offers, amounts.tolist(), strict=True)))


def _read_offers(market: Market, offers: Iterable[str]) -> tuple[Sequence[str], np.ndarray]:
    """The offers as the catalogue writes them, and as bit masks."""
    return _parse_offers(market.catalogue, (offers,) if isinstance(offers, str) else tuple(offers))


@lru_cache(maxsize=8)  # a full menu has up to 65,535 offers, and is priced again and again
def _parse_offers(
    catalogue: tuple[str, ...], offers: tuple[str, ...]
) -> tuple[Sequence[str], np.ndarray]:
    masks = [offer_mask(offer, catalogue) for offer in offers]
    if not masks or len(set(masks)) < len(masks):
        raise InputError("offers: give at least one, and each only once.")
    return tuple(offer_name(mask, catalogue) for mask in masks), np.array(masks)


def _finite(prices: Mapping[str, float]) -> Vector:
    for offer, price in prices.items():
        if not 0 <= price < np.inf:
            raise InputError(f"price of {offer!r}: {price} cannot be charged. Give 0 or more.")
    return np.array(list(prices.values()), dtype=float)
