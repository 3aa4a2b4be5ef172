"""A whole study of one market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import mccm
from mccm.errors import InputError
from mccm.market import Market
from mccm.offers import UNSEGMENTED
from mccm.study.menus import Menus, Prices, menu_size, without_rules
from mccm.study.own_prices import breaches, own_menus
from mccm.study.rule_costs import RuleCost, rule_costs
from mccm.study.scenarios import Rules, Scenario, compare_scenarios
from mccm.study.sensitivity import Sensitivity, sensitivity
from mccm.study.sets import BestSet, describe

SHOPPERS = 400_000
"""Simulated in each segment, unless that would make more than MAX_SHOPPERS in all."""
MAX_SHOPPERS = 1_600_000
MIN_SHOPPERS = 1_000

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
    if not any(ancillary.sold for ancillary in market.ancillaries):
        raise InputError("no ancillary is sold, so there is nothing to study. Set one as sold.")
    if shoppers is None:
        shoppers = min(SHOPPERS, MAX_SHOPPERS // len(market.segments))
    _check_sample(shoppers, seed)
    if segment is not None and segment != UNSEGMENTED:
        market.segment(segment)  # refuses an unknown one before the work starts
    own = {} if prices is None else own_menus(market, prices)

    # Before `keep` is lowered: keeping more sets can widen the search, and a run would keep them.
    published = {
        name: [ranked for ranked in mccm.best_sets(market, name) if ranked.rank == 1]
        for name in [*market.shares, UNSEGMENTED]
    }
    market = replace(
        market, keep=1, ancillaries=[replace(a, removable=False) for a in market.ancillaries]
    )
    pooled = mccm.best_sets(without_rules(market), method="pooled")
    menus = _papers_menus(market, pooled) | {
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
    return Study(
        scenarios=scenarios,
        best_sets={
            name: tuple(describe(market, ranked, name) for ranked in sets)
            for name, sets in published.items()
        },
        pooled_sets=tuple(describe(market, ranked, UNSEGMENTED) for ranked in pooled),
        sensitivity=sensitivity(market, _swept(market, _best(published[segment])), segment),
        rule_costs=rule_costs(market),
        own_prices=own,
        own_breaches=broken,
        shoppers=shoppers,
    )


def _check_sample(shoppers: int, seed: int) -> None:
    if shoppers < MIN_SHOPPERS:
        raise InputError(
            f"shoppers: {shoppers} are too few for a sound interval. Give {MIN_SHOPPERS:,} or more."
        )
    if seed < 0:
        raise InputError(f"seed: {seed} is negative. Give a whole number from 0.")


def _papers_menus(market: Market, pooled: "Sequence[mccm.RankedSet]") -> dict[str, Menus]:
    """The price lists of the paper's five scenarios, with the direct optimum after the pooled."""
    offers, free = market.offers(), without_rules(market)
    return {
        "FM": {UNSEGMENTED: mccm.myopic_prices(market, offers)},
        "FU": {UNSEGMENTED: mccm.optimal_prices(market, offers).prices},
        "UU": {UNSEGMENTED: _best(pooled)},
        "UD": {UNSEGMENTED: _best(mccm.best_sets(free))},
        "FS": {name: mccm.optimal_prices(market, offers, name).prices for name in market.shares},
        "SS": {name: _best(mccm.best_sets(free, name)) for name in market.shares},
    }


def _swept(market: Market, best: Prices) -> list[str]:
    """The offers whose sensitivity is shown."""
    if best and menu_size(market) > MAX_SWEPT_MENU:
        return list(best)
    return market.offers()[:MAX_SWEPT_MENU]


def _best(sets: "Sequence[mccm.RankedSet]") -> Prices:
    """The prices of the best set, which are none where the rules leave nothing to show."""
    return next((ranked.prices for ranked in sets if ranked.is_best), {})
