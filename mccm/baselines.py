"""What a page's revenue is compared with: today's page, and à la carte prices."""

import numpy as np

from mccm.batch import LIST_PAGE, MarketBatch, PricedBatch, Records
from mccm.figures import appraise
from mccm.subsets import list_keys, over_parts, take_markets
from mccm.today import has_current_prices, todays_pages
from mccm.walkers.kernels.entry import walker_baselines


def fill_baselines(batch: MarketBatch, pages: PricedBatch) -> None:
    """Write `baseline_revenue`, `full_menu_revenue` and `current_revenue` to any pages."""
    markets = np.unique(pages.sets["market"])
    lists = walker_baselines(take_markets(batch, markets))
    lists["market"] = markets[lists["market"]]
    fill_myopic_baselines(batch, pages, lists)
    fill_current_revenue(batch, pages.sets)


def fill_current_revenue(batch: MarketBatch, sets: Records) -> None:
    """Write what today's page earns from each set's shoppers, or NaN without today's prices."""
    sets["current_revenue"] = np.nan
    known = np.flatnonzero(has_current_prices(batch)[sets["market"]])
    if len(known):
        _, first, own = np.unique(list_keys(sets[known]), return_index=True, return_inverse=True)
        today = appraise(batch, todays_pages(batch, sets[known[first]]), a_la_carte=True)
        sets["current_revenue"][known] = today.revenue[own]


def fill_myopic_baselines(batch: MarketBatch, pages: PricedBatch, lists: Records) -> None:
    """Write what each page, and the full menu, earn at the myopic prices of `walker_baselines`.

    A bundle is then only the sum of its parts, with no appeal. So it adds nothing for comparers who
    can tick single ancillaries, and what they spend on those is worked out once for each list."""
    plain = batch._replace(starts=batch.starts.copy(), appeals=batch.appeals[:0])
    plain.starts["appeals"] = 0
    sets, singles = pages.sets, todays_pages(batch, lists, bundles=False)
    own = np.searchsorted(list_keys(lists), list_keys(sets))
    myopic = over_parts(singles, lists["myopic"], np.arange(len(lists)))
    on_singles = appraise(plain, singles, True, myopic).comparer_revenue[own]
    share = batch.settings["comparers"][sets["market"]]
    sets["full_menu_revenue"] = (1 - share) * lists["full_menu_revenue"][own] + share * on_singles

    others = plain._replace(settings=batch.settings.copy())
    others.settings["comparers"][batch.settings["max_bundles"] != LIST_PAGE] = 0
    ticking = share - others.settings["comparers"][sets["market"]]
    on_page = appraise(others, pages, prices=over_parts(pages, lists["myopic"], own)).revenue
    sets["baseline_revenue"] = (1 - ticking) * on_page + ticking * on_singles
