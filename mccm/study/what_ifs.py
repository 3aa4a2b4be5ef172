"""How much of a gain rests on what was assumed: the same pages, shown to other shoppers."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from mccm.calibration.segment import with_take_rates
from mccm.limits import MAX_AMOUNT
from mccm.market import Market, Segment
from mccm.study.gain import Baseline, Gain, gain
from mccm.study.menus import Menus, overall
from mccm.study.sales import Page, baseline_of, full_menu, page_of, sales, todays_page

SENSITIVITIES = {"less_sensitive": 2 / 3, "more_sensitive": 1.5}
"""What every elasticity at today's prices is multiplied by."""

LESS_ATTENTION = 2 / 3


def what_ifs(market: Market, menus: Menus) -> dict[str, Gain]:
    """The gain of each segment's page from each other kind of shopper that is worth asking about.

    `comparers` is there unless all shoppers compare already, and `walkers` if they are a mix.
    The two SENSITIVITIES are there if today's prices are known.
    """
    over = baseline_of(market)
    return {case: gain_over(over, other, menus) for case, other in _other_shoppers(market)}


def bundle_what_ifs(market: Market, menus: Menus) -> dict[str, Gain]:
    """The same if fewer looked at bundles, or tastes were more alike. They bear only on bundles."""
    if not (market.comparer_share and any("+" in offer for own in menus.values() for offer in own)):
        return {}
    others = {
        "less_attentive": replace(
            market, bundle_attention=market.bundle_attention * LESS_ATTENTION
        ),
        "more_alike": replace(market, likeness=(1 + 2 * market.likeness) / 3),
    }
    return {
        case: gain_over(baseline_of(market), _selling_as(market, other), menus)
        for case, other in others.items()
    }


def gain_over(over: Baseline, market: Market, menus: Menus) -> Gain:
    """What each segment's page gains over that baseline, from the market's shoppers."""
    today = todays_page(market) if over == "today" else None

    def revenue(pages: Mapping[str, Page]) -> float:
        return overall(market, {name: sales(market, pages[name], name).revenue for name in pages})

    return gain(
        over,
        revenue({name: page_of(market, menus.get(name, {})) for name in market.shares}),
        revenue({name: today or full_menu(market, name) for name in market.shares}),
    )


def _other_shoppers(market: Market) -> Iterator[tuple[str, Market]]:
    if market.comparer_share < 1:
        yield "comparers", replace(market, comparers=1)
    if 0 < market.comparer_share < 1:
        yield "walkers", replace(market, comparers=0)
    if today := todays_page(market):
        prices = np.array([today.prices.get(name, 0.0) for name in market.catalogue])
        for case, factor in SENSITIVITIES.items():
            segments = [_with_elasticities_times(factor, own, prices) for own in market.segments]
            yield case, _selling_as(market, replace(market, segments=segments))


def _selling_as(market: Market, other: Market) -> Market:
    """The other shoppers, with the appeals at which they buy today's bundles as often."""
    today = todays_page(market)
    if not today or not any("+" in offer for offer in today.prices):
        return other
    comparing = replace(market, comparers=1)
    segments = [
        with_take_rates(other, segment, sales(comparing, today, segment.name).take_rates)
        for segment in other.segments
    ]
    return replace(other, segments=segments)


def _with_elasticities_times(factor: float, segment: Segment, prices: np.ndarray) -> Segment:
    """Divide every value's distance from today's price by `factor`. The same shoppers still buy at
    today's prices, so the take rates stay as they were."""
    mean = prices + (np.array(segment.mean) - prices) / factor
    return replace(
        segment,
        mean=mean.clip(-MAX_AMOUNT, MAX_AMOUNT).tolist(),
        sd=(np.array(segment.sd) / factor).clip(max=MAX_AMOUNT).tolist(),
        appeal_sds={
            offer: min(sd / factor, MAX_AMOUNT) for offer, sd in segment.appeal_sds.items()
        },
    )
