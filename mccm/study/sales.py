"""Pages of each kind, the baseline among them, and what a market's shoppers buy from one."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

import mccm
from mccm.demand import holdings
from mccm.market import Market
from mccm.pages import Pages
from mccm.shoppers import COMPARER, Shopper, mix_of
from mccm.study.gain import Baseline
from mccm.study.menus import Prices, audience, on_sale, todays_offers


@dataclass(frozen=True)
class Page:
    """Priced offers, and how they are shown.

    The full menu lists only the single ancillaries' prices, and shows every possible bundle at the
    sum of its parts.
    """

    prices: Prices
    kind: Literal["list", "a_la_carte", "full_menu"]

    def shown_to(self, shopper: Shopper, market: Market) -> Pages:
        """The page as arrays. Without discounts, a comparer may as well tick single ancillaries."""
        if self.kind != "full_menu" or shopper is COMPARER:
            return Pages.of(self.prices, market.catalogue, a_la_carte=self.kind != "list")
        offers = _every_offer(market)
        singles = [self.prices.get(name, 0.0) for name in market.catalogue]
        return Pages(offers, holdings(offers, len(singles)) @ np.array(singles))


Lists = Mapping[str, Page]
"""Pages by segment. A segment without one of its own sees the page called `*`."""


class Sales(NamedTuple):
    """Per shopper: revenue net of tax and cost, the chance of buying, and the take rates.

    An ancillary's take rate counts its bundles too. A full menu's bundles have none."""

    revenue: float
    conversion: float
    take_rates: Mapping[str, float]


def page_of(market: Market, prices: Prices) -> Page:
    """These prices on the market's own kind of page."""
    return Page(prices, "list" if market.max_bundles is None else "a_la_carte")


def todays_page(market: Market) -> Page | None:
    """The singles and the airline's own bundles at today's prices, if every single has one."""
    prices = todays_offers(market)
    return Page(prices, "a_la_carte") if prices.keys() >= set(on_sale(market)) else None


def full_menu(market: Market, name: str) -> Page:
    """Every possible offer, at the à la carte prices that suit the shoppers of one list."""
    return Page(mccm.myopic_prices(market, on_sale(market), name), "full_menu")


def baseline_of(market: Market) -> Baseline:
    """What the market's gain is measured against."""
    return "today" if todays_page(market) else "a_la_carte"


def baseline_page(market: Market, name: str) -> Page:
    """The page that the gain is measured against, for the shoppers of one list."""
    return todays_page(market) or full_menu(market, name)


def sales(market: Market, page: Page, name: str) -> Sales:
    """What the market's mix of shoppers buy, in one segment or in all of them (`*`)."""
    revenue, conversion, taken = 0.0, 0.0, np.zeros(len(market.ancillaries))
    by_offer = np.zeros(len(page.prices))
    for shopper, shoppers_share in mix_of(market) if page.prices else []:
        shown = page.shown_to(shopper, market)
        for segment, segments_share in audience(market, name).items():
            share = shoppers_share * segments_share
            bought, buying = shopper.evaluate(market, market.segment(segment), shown)
            revenue += share * float(bought @ margins(market, shown))
            conversion += share * buying
            taken += share * bought @ holdings(shown.offers, len(taken))
            by_offer += 0 if page.kind == "full_menu" else share * bought
    take_rates = dict(zip(page.prices, by_offer.tolist(), strict=True))
    take_rates |= zip(market.catalogue, taken.tolist(), strict=True)
    return Sales(revenue, conversion, take_rates)


def margins(market: Market, shown: Pages) -> np.ndarray:
    """Each offer's price less its tax and its cost."""
    costs = np.array([ancillary.cost for ancillary in market.ancillaries])
    return shown.prices / (1 + market.tax_rate) - holdings(shown.offers, len(costs)) @ costs


def _every_offer(market: Market) -> np.ndarray:
    """The masks of `market.offers()`, without naming each: one choice, or none, in each group."""
    groups: dict[object, list[int]] = {}
    for k, ancillary in enumerate(market.ancillaries):
        if ancillary.sold:
            groups.setdefault(k if ancillary.group is None else ancillary.group, [0]).append(1 << k)
    offers = np.zeros(1, np.int64)
    for choices in groups.values():
        offers = np.add.outer(offers, choices).ravel()
    return offers[1:]
