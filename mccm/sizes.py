"""A price list made from one given page, for callers that have room for all of it or for less."""

import numpy as np

from mccm.arrays import spans
from mccm.baselines import fill_baselines
from mccm.batch import ALWAYS, MarketBatch, PricedBatch
from mccm.bounds import rules_of
from mccm.figures import fill_figures
from mccm.subsets import list_keys, page_numbers, pages_of


def of_each_size(batch: MarketBatch, pages: PricedBatch) -> PricedBatch:
    """Each page within `max_offers`, after the same less more and more of its optional offers.

    Those that earn least go first, so the offers need their costs and probabilities. The batch's
    implied rules are written out."""
    (sets, lines), page = pages, page_numbers(pages)
    settings, required = batch.settings[sets["market"]], rules_of(batch, pages)["show"] == ALWAYS
    net = lines["price"] / (10.0 ** settings["decimals"] * (1 + settings["tax_rate"]))[page]
    lines = lines[np.lexsort((lines["probability"] * (lines["cost"] - net), ~required, page))]

    smallest = np.bincount(page[required], minlength=len(sets)).clip(1)
    counts = (np.minimum(sets["set_size"], settings["max_offers"]) - smallest + 1).clip(0)
    source, sizes = np.repeat(np.arange(len(sets)), counts), spans(smallest, counts)
    lines = lines[spans(np.searchsorted(page, source), sizes)]
    owner = np.repeat(np.arange(len(source)), sizes)
    return pages_of(sets[source], owner, lines["offer"], lines["price"])


def fill_price_lists(batch: MarketBatch, pages: PricedBatch) -> None:
    """Give the pages `of_each_size` all their figures, and mark each list's largest as best."""
    fill_figures(batch, pages)
    fill_baselines(batch, pages)
    pages.sets["set_rank"] = 1
    pages.sets["is_best"] = np.diff(list_keys(pages.sets), append=-1) != 0
