"""A whole study of one market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import mccm
from mccm.batch import ALL_SEGMENTS, pack
from mccm.conflicts import find_conflicts
from mccm.errors import InputError
from mccm.market import Market
from mccm.offers import UNSEGMENTED
from mccm.selection import price_batch, ranked_sets
from mccm.study.gain import Gain, gain, published_gain
from mccm.study.menus import (
    Menus,
    Prices,
    is_papers_model,
    menu_size,
    on_sale,
    overall,
    without_rules,
)
from mccm.study.own_prices import breaches, own_menus, own_page
from mccm.study.rule_costs import RuleCost, rule_costs
from mccm.study.sales import (
    Lists,
    Page,
    baseline_of,
    baseline_page,
    full_menu,
    page_of,
    sales,
    todays_page,
)
from mccm.study.scenarios import NAMES, Rules, Scenario, compare_scenarios, stressed
from mccm.study.sensitivity import Sensitivity, sensitivity
from mccm.study.sets import BestSet, describe
from mccm.study.shown import ShownPage, show_page
from mccm.study.stress import check_sample, default_sample
from mccm.study.what_ifs import bundle_what_ifs, what_ifs

MAX_SWEPT_MENU = 7
"""A longer full menu could not be read in a chart, so the best set is swept in its place."""


@dataclass(frozen=True)
class Study:
    """One market in depth, with everything available. See docs/study.md."""

    scenarios: Mapping[str, Scenario]
    best_sets: Mapping[str, tuple[BestSet, ...]]
    """By segment and `*`: the best set of each size, under the rules, as a run publishes it."""
    pooled_sets: tuple[BestSet, ...]
    """The same for `*` by the paper's pooled method, without the rules. Empty outside its model."""
    sensitivity: Sensitivity
    rule_costs: tuple[RuleCost, ...]
    own_prices: Menus
    own_breaches: Mapping[str, tuple[str, ...]]
    """For each of the analyst's lists, the rules that it breaks."""
    shoppers: int
    """How many comparers the stress test simulated in each segment."""
    gain: Gain = field(default=gain("a_la_carte", 0.0, 0.0))
    """What the published pages earn, with each shopper on their own segment's."""
    pages: Mapping[str, ShownPage] = field(default_factory=dict)
    """By segment and `*`: the published page, beside the baseline."""
    what_ifs: Mapping[str, Gain] = field(default_factory=dict)
    """The same gain if shoppers were otherwise."""


def study_market(
    market: Market,
    *,
    prices: Prices | Menus | None = None,
    segment: str | None = None,
    shoppers: int | None = None,
    seed: int = 0,
    published: "Mapping[str, Sequence[mccm.RankedSet]] | None" = None,
) -> Study:
    """Study a market.

    `prices` is a list of your own to compare: prices by offer, or such lists by segment and `*`.
    `segment` is the one whose sensitivity is shown; by default, the one that earns most.
    `shoppers` and `seed` set the stress test's sample in each segment.
    `published` has the sets of each segment and `*`, where more than the market decides them, as a
    ladder does. By default they are its `best_sets`.
    """
    if not on_sale(market):
        raise InputError("no ancillary is sold, so there is nothing to study. Set one as sold.")
    check_sample(shoppers, seed)
    if segment is not None and segment != UNSEGMENTED:
        market.segment(segment)  # refuses an unknown one before the work starts
    own = {} if prices is None else own_menus(market, prices)

    market = _all_available(market)
    # Before `keep` is lowered: keeping more sets can widen the search, and a run would keep them.
    published = {
        name: [ranked for ranked in sets if ranked.rank == 1]
        for name, sets in (published or _best_sets(market)).items()
    }
    best = {name: _best_prices(sets) for name, sets in published.items()}
    pages = {name: _shown(market, name, sets) for name, sets in published.items()}
    market = replace(market, keep=1)
    pooled: Sequence[mccm.RankedSet] = []
    if is_papers_model(market):
        pooled = mccm.best_sets(without_rules(market), method="pooled")

    ruled = _ruled_scenarios(market, best, own)
    rules = {code: _rules(market, lists) for code, lists in ruled.items()}
    every = _free_scenarios(market, pooled) | ruled
    shoppers = shoppers or default_sample(market, [*stressed(every).values()])
    scenarios = compare_scenarios(market, every, rules, shoppers, seed)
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
        sensitivity=sensitivity(market, _swept(market, best[segment]), segment),
        rule_costs=rule_costs(market),
        own_prices=own,
        own_breaches={name: tuple(breaches(market, listed)) for name, listed in own.items()},
        shoppers=shoppers,
        gain=gain(
            baseline_of(market),
            overall(market, {name: page.gain.revenue for name, page in pages.items()}),
            overall(market, {name: page.gain.baseline for name, page in pages.items()}),
        ),
        pages=pages,
        what_ifs=what_ifs(market, best) | bundle_what_ifs(market, best),
    )


def _all_available(market: Market) -> Market:
    """The market without what only a run needs: availabilities and a price test."""
    ancillaries = [replace(ancillary, removable=False) for ancillary in market.ancillaries]
    return replace(market, ancillaries=ancillaries, control_share=0, explore_share=0)


def _best_sets(market: Market) -> "dict[str, list[mccm.RankedSet]]":
    """The `best_sets` of each segment and of `*`, which are found together."""
    batch = pack([market])
    if conflicts := find_conflicts(batch):
        raise InputError("\n".join(conflict.describe(market.catalogue) for conflict in conflicts))
    priced = price_batch(batch)
    numbers = {name: number for number, name in enumerate(market.shares)}
    return {
        name: list(ranked_sets(priced, number, market))
        for name, number in (numbers | {UNSEGMENTED: ALL_SEGMENTS}).items()
    }


def _shown(market: Market, name: str, sets: "Sequence[mccm.RankedSet]") -> ShownPage:
    for best in (ranked for ranked in sets if ranked.is_best):
        earned = published_gain(best.revenue, best.current_revenue, best.full_menu_revenue)
        return show_page(market, name, best.prices, best.probabilities, earned)
    lost = sales(market, baseline_page(market, name), name).revenue
    return show_page(market, name, {}, {}, gain(baseline_of(market), 0.0, lost))


def _free_scenarios(market: Market, pooled: "Sequence[mccm.RankedSet]") -> dict[str, Lists]:
    """The scenarios that ignore the rules. FU, UU and FS need the paper's own model."""
    free = _best_sets(without_rules(market))
    best = {name: page_of(market, _best_prices(sets)) for name, sets in free.items()}
    scenarios: dict[str, Lists] = {
        "FM": {UNSEGMENTED: full_menu(market, UNSEGMENTED)},
        "UD": {UNSEGMENTED: best[UNSEGMENTED]},
        "SS": {name: best[name] for name in market.shares},
    }
    if pooled:
        offers = market.offers()

        def every_offer(name: str) -> Page:
            return page_of(market, mccm.optimal_prices(market, offers, name).prices)

        scenarios["FU"] = {UNSEGMENTED: every_offer(UNSEGMENTED)}
        scenarios["UU"] = {UNSEGMENTED: page_of(market, _best_prices(pooled))}
        scenarios["FS"] = {name: every_offer(name) for name in market.shares}
    return {code: scenarios[code] for code in NAMES if code in scenarios}


def _ruled_scenarios(market: Market, best: Menus, own: Menus) -> dict[str, Lists]:
    """The scenarios that are held against the rules."""
    scenarios: dict[str, Lists] = {
        "UR": {UNSEGMENTED: page_of(market, best[UNSEGMENTED])},
        "SR": {name: page_of(market, best[name]) for name in market.shares},
    }
    if today := todays_page(market):
        scenarios["TODAY"] = {UNSEGMENTED: today}
    if own:
        scenarios["OWN"] = {name: own_page(market, prices) for name, prices in own.items()}
    return scenarios


def _rules(market: Market, lists: Lists) -> Rules:
    is_broken = any(page.prices and breaches(market, page.prices) for page in lists.values())
    return "broken" if is_broken else "met"


def _swept(market: Market, best: Prices) -> list[str]:
    """The offers whose sensitivity is shown."""
    if not is_papers_model(market):
        return list(best) or on_sale(market)
    if best and menu_size(market) > MAX_SWEPT_MENU:
        return list(best)
    return market.offers()[:MAX_SWEPT_MENU]


def _best_prices(sets: "Sequence[mccm.RankedSet]") -> Prices:
    """The prices of the best set, which are none where the rules leave nothing to show."""
    return next((ranked.prices for ranked in sets if ranked.is_best), {})
