"""The pages of a price test: today's page, and the best page with its prices moved.

Each exploring page moves each ancillary's price down by `explore_spread`, not at all, or up. A
bundle moves with its parts, and then by itself, which changes its discount. The moves follow one
fixed design, so they are the same every night. They keep to the business rules, but not to a
night's step or to the tested limits: they are how those limits widen.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

import numpy as np

from mccm.arrays import Floats
from mccm.batch import CONTROL, LIST_PAGE, PRICED_ARM, MarketBatch, PricedArms, PricedBatch
from mccm.bounds import conform_pages
from mccm.figures import fill_figures
from mccm.implied_rules import with_implied_rules
from mccm.limits import EXPLORING_PAGES, MAX_ANCILLARIES, MAX_OFFERS
from mccm.subsets import join, over_parts, page_numbers, take_sets
from mccm.today import todays_pages

_BUNDLE_DOWN, _BUNDLE_UP = 1 / 3, 1 / 5
"""A bundle's own move, as a share of `explore_spread`. Its discount leaves less room upward."""


def price_arms(
    batch: MarketBatch, priced: PricedBatch, adjust: Callable[[PricedBatch], None] | None = None
) -> PricedArms:
    """The arms that the batch's settings ask for, beside the best set of each price list.

    `adjust` may overwrite the exploring pages' prices. Each one's number is in its `set_rank`."""
    settings, is_best = batch.settings, priced.sets["is_best"]
    controlled = is_best & (settings["control_share"] > 0)[priced.sets["market"]]
    explored = is_best & (settings["explore_share"] > 0)[priced.sets["market"]]
    if not (controlled | explored).any():
        return PricedArms(np.zeros(0, PRICED_ARM), priced.offers[:0])
    control = todays_pages(batch, priced.sets[controlled])
    control.sets["set_rank"] = CONTROL  # the arm's number, until the pages are in order
    exploring, asks = _exploring_asks(batch, take_sets(priced, np.flatnonzero(explored)))
    conform_pages(with_implied_rules(batch), exploring, asks)
    if adjust:
        adjust(exploring)
    pages = join([control, exploring])

    sets = pages.sets
    a_la_carte = settings["max_bundles"][sets["market"]] != LIST_PAGE
    fill_figures(batch, pages, a_la_carte | (sets["set_rank"] == CONTROL))
    arms = np.zeros(len(sets), PRICED_ARM)
    for name in PRICED_ARM.names or ():
        arms[name] = sets["set_rank" if name == "arm" else name]
    return PricedArms(arms, pages.offers)


def _exploring_asks(batch: MarketBatch, best: PricedBatch) -> tuple[PricedBatch, Floats]:
    """A copy of each page for each exploring arm, whose number is in `set_rank`, and the prices in
    ticks that the design asks of it."""
    source, number = np.divmod(np.arange(len(best.sets) * EXPLORING_PAGES), EXPLORING_PAGES)
    pages, every, design = take_sets(best, source), np.arange(len(source)), exploring_design()
    pages.sets["set_rank"] = number + 1
    market, page = pages.sets["market"], page_numbers(pages)
    parts, spread = _weights_of_parts(batch, best)[source], batch.settings["explore_spread"][market]
    moved = parts * (1 + spread[:, None] * design[number, :MAX_ANCILLARIES])
    asks = pages.offers["price"] * over_parts(pages, moved, every) / over_parts(pages, parts, every)

    bundles = np.flatnonzero(np.bitwise_count(pages.offers["offer"]) > 1)
    page = page[bundles]
    nth = np.arange(len(page)) - np.searchsorted(page, page)
    move = design[number[page], batch.counts("ancillaries")[market[page]] + nth]
    asks[bundles] *= 1 + spread[page] * move * np.where(move < 0, _BUNDLE_DOWN, _BUNDLE_UP)
    return pages, asks


@cache
def exploring_design() -> Floats:
    """The moves, -1, 0 or 1, on each exploring page: of each ancillary, and then of each bundle.

    Each goes up on three pages and down on three. Its pattern is the one least like those before
    it, so that a fit can tell their effects apart."""
    patterns = np.array(list(product((1, -1, 0), repeat=EXPLORING_PAGES)))
    patterns = patterns[((patterns == 1).sum(axis=1) == 3) & ((patterns == -1).sum(axis=1) == 3)]
    chosen = patterns[:0]
    for _ in range(MAX_ANCILLARIES + MAX_OFFERS):
        overlap = ((patterns @ chosen.T) ** 4).sum(axis=1)
        crowding = np.abs(patterns) @ np.abs(chosen).sum(axis=0)
        chosen = np.vstack([chosen, patterns[np.lexsort((crowding, overlap))[0]]])
    return chosen.T.astype(float)


def _weights_of_parts(batch: MarketBatch, pages: PricedBatch) -> Floats:
    """How much each ancillary counts in a bundle's move: its own price where the page shows it
    alone, and otherwise its mean value to the first segment. By page and ancillary, in ticks."""
    market = pages.sets["market"]
    place = np.minimum(np.arange(MAX_ANCILLARIES), batch.counts("ancillaries")[market, None] - 1)
    means = batch.valuations["mean"][batch.starts["valuations"][market, None] + place]
    weights = means * 10.0 ** batch.settings["decimals"][market, None]
    page, masks = page_numbers(pages), pages.offers["offer"]
    alone = np.bitwise_count(masks) == 1
    weights[page[alone], np.bitwise_count(masks[alone] - 1)] = pages.offers["price"][alone]
    return weights.clip(1)
