"""A page as its shoppers see it, beside the baseline that it would replace."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mccm.batch import ALL_SEGMENTS, pack
from mccm.market import Market
from mccm.offers import UNSEGMENTED, offer_mask
from mccm.study.gain import NOBODY, Gain
from mccm.study.menus import Prices, cheapest_splits, on_sale
from mccm.study.sales import baseline_page, sales
from mccm.study.steps import steep_steps


@dataclass(frozen=True)
class Line:
    """One ancillary or bundle. A figure that does not exist, or is not known, is None."""

    offer: str
    price: float | None
    """None for an ancillary that is not on sale alone, or for a bundle of today's that has gone."""
    baseline_price: float | None
    """For a bundle that the baseline does not have, the least that its parts cost there."""
    saving: float | None
    """What a bundle saves on the cheapest way to make it up from other offers on the page."""
    probability: float
    """The chance that a shopper buys this very offer."""
    take_rate: float
    """The chance that a shopper buys it alone or, if it is an ancillary, in any bundle."""
    baseline_take_rate: float | None


@dataclass(frozen=True)
class Step:
    """A bundle that costs `step` more than a smaller offer, and adds what is worth only `worth`."""

    bundle: str
    smaller: str
    step: float
    worth: float


@dataclass(frozen=True)
class ShownPage:
    """One list's best page: every ancillary that is sold, and then the bundles of either page."""

    gain: Gain
    ancillaries: tuple[Line, ...]
    bundles: tuple[Line, ...]
    unsold: tuple[str, ...]
    """The offers that sell to nobody."""
    steep_steps: tuple[Step, ...] = ()
    """The steepest step up to each bundle that has one."""


def show_page(
    market: Market, name: str, prices: Prices, probabilities: Mapping[str, float], gain: Gain
) -> ShownPage:
    """The page of the list called `name`, from its published figures in banker's order."""
    baseline, catalogue = baseline_page(market, name), on_sale(market)
    take_rates = sales(market, baseline, name).take_rates
    bundles = [offer for offer in {**prices, **baseline.prices} if "+" in offer]
    splits = cheapest_splits(catalogue, prices)
    before = {**cheapest_splits(catalogue, baseline.prices, bundles), **baseline.prices}

    def line(offer: str) -> Line:
        holders = [other for other in prices if offer == other or offer in other.split("+")]
        return Line(
            offer,
            prices.get(offer),
            before.get(offer),
            round(splits[offer] - prices[offer], 9) if offer in splits else None,
            probabilities.get(offer, 0.0),
            sum((probabilities[holder] for holder in holders), 0.0),
            take_rates.get(offer),
        )

    return ShownPage(
        gain,
        tuple(map(line, catalogue)),
        tuple(map(line, bundles)),
        tuple(offer for offer in prices if probabilities[offer] < NOBODY),
        _steep_steps(market, name, prices),
    )


def _steep_steps(market: Market, name: str, prices: Prices) -> tuple[Step, ...]:
    offers = list(prices)
    segment = ALL_SEGMENTS if name == UNSEGMENTED else list(market.shares).index(name)
    steps = steep_steps(
        pack([market]),
        np.zeros(len(offers), int),
        np.full(len(offers), segment),
        np.array([offer_mask(offer, market.catalogue) for offer in offers], int),
        np.array(list(prices.values()), float),
    )
    steepest = {
        bundle: Step(offers[bundle], offers[smaller], step, worth)
        for bundle, smaller, step, worth in steps[
            np.argsort(steps["step"] - steps["worth"])
        ].tolist()
    }
    return tuple(steepest[bundle] for bundle in sorted(steepest))
