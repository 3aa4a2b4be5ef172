"""The ways of pricing a market side by side: the paper's Figure 6, and what a run publishes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

import mccm
from mccm.market import Market
from mccm.study.gain import uplift
from mccm.study.menus import menu_size, overall, seen_by, without_appeals
from mccm.study.sales import Lists, Page, Sales, full_menu, sales
from mccm.study.stress import Stress, stress_test

NAMES = {
    "FM": "Full menu, à la carte prices",
    "FU": "Full menu, one list",
    "UU": "Best set, one list (pooled)",
    "UD": "Best set, one list (direct)",
    "FS": "Full menu, a list per segment",
    "SS": "Best set, a list per segment",
    "UR": "Under the rules, one list",
    "SR": "Under the rules, a list per segment",
    "TODAY": "Today's prices",
    "OWN": "Your own prices",
}

MAX_STRESSED_OFFERS = 255
"""Each simulated shopper weighs every offer, so longer menus are left out of the stress test."""

Rules = Literal["ignored", "met", "broken"]


@dataclass(frozen=True)
class Scenario:
    """What one way of pricing earns per shopper, net of tax and cost."""

    code: str
    name: str
    rules: Rules
    revenue: float
    by_segment: Mapping[str, float]
    conversion: float
    over_full_menu: float | None
    """The uplift over FM: every possible offer, at one list of à la carte prices."""
    over_baseline: float | None
    """The uplift over the same offers, at the à la carte prices of each list's own shoppers."""
    stress: Stress | None
    over_current: float | None = None
    """The uplift over today's prices, where they are known."""


def compare_scenarios(
    market: Market, pages: Mapping[str, Lists], rules: Mapping[str, Rules], shoppers: int, seed: int
) -> dict[str, Scenario]:
    """Value each scenario's pages for the market's shoppers, and stress them. FM comes first."""
    short = stressed(pages)
    stress = dict(zip(short, stress_test(market, [*short.values()], shoppers, seed), strict=True))
    sold = {code: _sales(market, lists) for code, lists in pages.items()}
    revenues = {code: _revenue(market, by_segment) for code, by_segment in sold.items()}

    return {
        code: Scenario(
            code,
            NAMES[code],
            rules.get(code, "ignored"),
            revenues[code],
            {name: own.revenue for name, own in by_segment.items()},
            overall(market, {name: own.conversion for name, own in by_segment.items()}),
            uplift(revenues[code], revenues["FM"]),
            uplift(revenues[code], _same_offers_a_la_carte(market, pages[code])),
            stress.get(code),
            uplift(revenues[code], revenues.get("TODAY", 0.0)),
        )
        for code, by_segment in sold.items()
    }


def stressed(pages: Mapping[str, Lists]) -> dict[str, Lists]:
    """The scenarios whose pages are short enough for the stress test."""
    return {
        code: lists
        for code, lists in pages.items()
        if all(len(page.prices) <= MAX_STRESSED_OFFERS for page in lists.values())
    }


def _sales(market: Market, lists: Lists) -> dict[str, Sales]:
    return {name: sales(market, lists[seen_by(name, lists)], name) for name in market.shares}


def _revenue(market: Market, by_segment: Mapping[str, Sales]) -> float:
    return overall(market, {name: own.revenue for name, own in by_segment.items()})


def _same_offers_a_la_carte(market: Market, lists: Lists) -> float:
    """What these offers earn at the à la carte prices that suit each list's shoppers."""

    def a_la_carte(name: str, page: Page) -> Page:
        if len(page.prices) == menu_size(market) > MAX_STRESSED_OFFERS:  # quicker than naming each
            return full_menu(market, name)
        return replace(page, prices=page.prices and mccm.myopic_prices(market, page.prices, name))

    pages = {name: a_la_carte(name, page) for name, page in lists.items()}
    return _revenue(market, _sales(without_appeals(market), pages))
