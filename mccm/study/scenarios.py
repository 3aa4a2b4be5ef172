"""The ways of pricing a market side by side: the paper's Figure 6, and what a run publishes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

import mccm
from mccm.market import Market
from mccm.study.menus import Menus, overall, seen_by, uplift
from mccm.study.stress import Stress, simulate, verdict

NAMES = {
    "FM": "Full menu, à la carte prices",
    "FU": "Full menu, one list",
    "UU": "Best set, one list (pooled)",
    "UD": "Best set, one list (direct)",
    "FS": "Full menu, a list per segment",
    "SS": "Best set, a list per segment",
    "UR": "Under the rules, one list",
    "SR": "Under the rules, a list per segment",
    "OWN": "Your own prices",
}

MAX_STRESSED_OFFERS = 255
"""Each simulated shopper weighs every offer, so longer menus are left out of the stress test."""

Rules = Literal["ignored", "met", "broken"]


@dataclass(frozen=True)
class Scenario:
    """What one way of pricing earns per shopper, net of cost."""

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


def compare_scenarios(
    market: Market, menus: Mapping[str, Menus], rules: Mapping[str, Rules], shoppers: int, seed: int
) -> dict[str, Scenario]:
    """Value each scenario's lists on the chain and on surplus maximisers. FM must be among them."""
    short = {
        code: lists
        for code, lists in menus.items()
        if code != "FM" and max(map(len, lists.values())) <= MAX_STRESSED_OFFERS
    }
    rng = np.random.default_rng(seed)
    spent = simulate(market, menus["FM"], list(short.values()), shoppers, rng)
    stress = {code: verdict(spent, market.shares, row) for row, code in enumerate(["FM", *short])}
    walked = {code: _walk(market, lists) for code, lists in menus.items()}
    full_menu = overall(market, walked["FM"][0])
    scenarios = {}
    for code, (by_segment, conversion) in walked.items():
        revenue = overall(market, by_segment)
        baseline = full_menu if code in ("FM", "FU") else _baseline(market, menus[code])
        scenarios[code] = Scenario(
            code,
            NAMES[code],
            rules.get(code, "ignored"),
            revenue,
            by_segment,
            conversion,
            uplift(revenue, full_menu),
            uplift(revenue, baseline),
            stress.get(code),
        )
    return scenarios


def _walk(market: Market, menus: Menus) -> tuple[dict[str, float], float]:
    """Each segment's revenue on its own chain, and the conversion of all shoppers."""
    revenue, conversion = dict.fromkeys(market.shares, 0.0), dict.fromkeys(market.shares, 0.0)
    for segment in market.shares:
        if prices := menus[seen_by(segment, menus)]:
            priced = mccm.evaluate(market, prices, segment)
            revenue[segment], conversion[segment] = priced.revenue, priced.conversion
    return revenue, overall(market, conversion)


def _baseline(market: Market, menus: Menus) -> float:
    myopic = {
        name: mccm.myopic_prices(market, list(prices), name) if prices else {}
        for name, prices in menus.items()
    }
    return overall(market, _walk(market, myopic)[0])
