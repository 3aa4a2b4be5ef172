"""A whole study of one market."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import cast

import mccm
from mccm.errors import InputError
from mccm.market import Market
from mccm.offers import UNSEGMENTED
from mccm.study.breaches import breaches
from mccm.study.menus import Menus, Prices, without_rules
from mccm.study.rule_costs import RuleCost, rule_costs
from mccm.study.scenarios import Rules, Scenario, compare_scenarios
from mccm.study.sensitivity import Sensitivity, sensitivity
from mccm.study.sets import BestSet, describe

SHOPPERS = 400_000
"""Simulated in each segment, unless that would make more than MAX_SHOPPERS in all."""
MAX_SHOPPERS = 1_600_000

MAX_SWEPT_MENU = 7
"""A longer full menu could not be read in a chart, so the best set is swept in its place."""


@dataclass(frozen=True)
class Study:
    """The paper's analysis of one market, with everything available. See docs/study.md."""

    scenarios: Mapping[str, Scenario]
    best_sets: Mapping[str, tuple[BestSet, ...]]
    """By segment and `*`: the best set of each size, under the rules, as a run publishes it."""
    pooled_sets: tuple[BestSet, ...]
    """The same for `*` by the paper's pooled method, without the rules."""
    sensitivity: Sensitivity
    rule_costs: tuple[RuleCost, ...]
    own_prices: Menus
    own_breaches: Mapping[str, tuple[str, ...]]
    """For each of the analyst's lists, the rules that it breaks."""
    shoppers: int
    """How many surplus maximisers were simulated in each segment."""


def study_market(
    market: Market,
    *,
    prices: Prices | Menus | None = None,
    segment: str | None = None,
    shoppers: int | None = None,
    seed: int = 0,
) -> Study:
    """Study a market.

    `prices` is a list of your own to compare: prices by offer, or such lists by segment and `*`.
    `segment` is the one whose sensitivity is shown; by default, the one that earns most.
    `shoppers` and `seed` set the stress test's sample in each segment.
    """
    offers = market.offers()
    if not offers:
        raise InputError("no ancillary is sold, so there is nothing to study. Set one as sold.")
    if shoppers is None:
        shoppers = min(SHOPPERS, MAX_SHOPPERS // len(market.segments))
    if shoppers < 2:
        raise InputError(f"shoppers: {shoppers} give no confidence interval. Simulate more.")
    if segment not in (None, UNSEGMENTED):
        market.segment(str(segment))
    own = _own_menus(market, prices) if prices is not None else {}
    market = replace(
        market, keep=1, ancillaries=[replace(a, removable=False) for a in market.ancillaries]
    )

    lists, free = [*market.shares, UNSEGMENTED], without_rules(market)
    published = {name: mccm.best_sets(market, name) for name in lists}
    pooled = mccm.best_sets(free, UNSEGMENTED, method="pooled")
    menus: dict[str, Menus] = {
        "FM": {UNSEGMENTED: mccm.myopic_prices(market, offers)},
        "FU": {UNSEGMENTED: mccm.optimal_prices(market, offers).prices},
        "UU": {UNSEGMENTED: _best(pooled)},
        "UD": {UNSEGMENTED: _best(mccm.best_sets(free))},
        "FS": {name: mccm.optimal_prices(market, offers, name).prices for name in market.shares},
        "SS": {name: _best(mccm.best_sets(free, name)) for name in market.shares},
        "UR": {UNSEGMENTED: _best(published[UNSEGMENTED])},
        "SR": {name: _best(published[name]) for name in market.shares},
    }
    rules: dict[str, Rules] = {"UR": "met", "SR": "met"}
    broken = {name: tuple(breaches(market, listed)) for name, listed in own.items()}
    if own:
        menus["OWN"], rules["OWN"] = own, "broken" if any(broken.values()) else "met"
    scenarios = compare_scenarios(market, menus, rules, shoppers, seed)

    if segment is None:
        shares, earned = market.shares, scenarios["SR"].by_segment
        segment = max(shares, key=lambda name: shares[name] * earned[name])
    swept = offers if len(offers) <= MAX_SWEPT_MENU else list(_best(published[segment]))
    return Study(
        scenarios,
        {name: tuple(describe(market, s, name) for s in sets) for name, sets in published.items()},
        tuple(describe(market, s, UNSEGMENTED) for s in pooled),
        sensitivity(market, swept or offers[:MAX_SWEPT_MENU], segment),
        rule_costs(market),
        own,
        broken,
        shoppers,
    )


def _best(sets: "Sequence[mccm.RankedSet]") -> Prices:
    """The prices of the best set, which are none where the rules leave nothing to show."""
    return next((ranked.prices for ranked in sets if ranked.is_best), {})


def _own_menus(market: Market, prices: Prices | Menus) -> Menus:
    by_segment = all(isinstance(listed, Mapping) for listed in prices.values())
    given = cast(Menus, prices if by_segment else {UNSEGMENTED: prices})
    menus: dict[str, dict[str, float]] = {}
    for name, listed in given.items():
        own = menus[name if name == UNSEGMENTED else market.segment(name).name] = {}
        for text, price in listed.items():
            offer = market.offer(text)
            if offer in own:
                raise InputError(f"offer {offer!r} has two prices in one list. Keep one.")
            if not (math.isfinite(price) and price >= 0):
                raise InputError(f"offer {offer!r}: {price} is not a price. Give 0 or more.")
            own[offer] = float(price)
    if UNSEGMENTED not in menus and (unlisted := [n for n in market.shares if n not in menus]):
        raise InputError(
            f"segment {unlisted[0]!r} has no prices of your own. "
            f"Give it a list, or give one for every other segment under {UNSEGMENTED!r}."
        )
    return menus
