"""Go back to today's page, in the markets where a price test has shown that the model's loses.

The business rules come first. Where today's page breaks one, the nearest page that meets them all
is sold. The control arm is not held to them, so it may differ from that page.
"""

import numpy as np

from mccm.arrays import positions
from mccm.batch import NEVER, MarketBatch, PricedBatch, Records
from mccm.bounds import conform_pages, required_pages, rules_of
from mccm.figures import fill_figures
from mccm.implied_rules import with_implied_rules
from mccm.sizes import fill_price_lists, of_each_size
from mccm.subsets import (
    by_ancillary,
    join,
    list_keys,
    offer_keys,
    over_parts,
    page_numbers,
    pages_of,
    take_sets,
)
from mccm.today import has_current_prices, todays_pages


def retreat(batch: MarketBatch, priced: PricedBatch) -> PricedBatch:
    """Replace each price list of the `retreated` markets. Make the arms first, from `priced`.

    A market without today's prices has no page to go back to."""
    goes_back = batch.settings["retreated"] & has_current_prices(batch)
    lists = priced.sets[priced.sets["is_best"] & goes_back[priced.sets["market"]]]
    if not len(lists):
        return priced
    batch = with_implied_rules(batch)
    pages = of_each_size(batch, _with_allowed_offers(batch, lists))
    fits = conform_pages(batch, pages, pages.offers["price"].astype(float), together=False)
    pages = take_sets(pages, np.flatnonzero(fits))
    fill_price_lists(batch, pages)
    stays = ~np.isin(list_keys(priced.sets), list_keys(pages.sets))
    return join([take_sets(priced, np.flatnonzero(stays)), pages])


def _with_allowed_offers(batch: MarketBatch, lists: Records) -> PricedBatch:
    """Today's pages without the offers that are never shown, and with those that always are.

    A bundle that is not sold today costs what its parts do."""
    today, required = todays_pages(batch, lists), required_pages(batch, lists)
    fill_figures(batch, today, a_la_carte=True)
    stays = rules_of(batch, today)["show"] != NEVER
    joins = ~np.isin(offer_keys(required), offer_keys(today))
    singles = by_ancillary(batch, batch.ancillaries["current_price"])
    required.offers["price"] = over_parts(required, singles, lists["market"])

    lines = np.append(today.offers[stays], required.offers[joins])
    page = np.append(page_numbers(today)[stays], page_numbers(required)[joins])
    pages = pages_of(lists, page, lines["offer"], lines["price"])
    row, found = positions(offer_keys(pages), offer_keys(today))
    pages.offers[found] = today.offers[row]
    return pages
