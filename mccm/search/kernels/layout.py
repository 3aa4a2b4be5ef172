"""The records that the page search shares, and the memory that it works in."""

from typing import NamedTuple

import numpy as np

from mccm.batch import MarketBatch, record
from mccm.comparers.kernels.layout import (
    CHOICE,
    CHOICES,
    SEARCH_BLOCKS,
    SHOPPERS,
    Crowd,
    aligned,
    allocate_crowd,
)
from mccm.kernels.demand import DEMAND
from mccm.kernels.jit import Array, Record
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS, MAX_SEGMENTS
from mccm.rules.logic import MAX_CONDITIONS, PAGE_RULES
from mccm.walkers.kernels.page import WALK

GRID = 10
"""How many prices are tried for a candidate."""

TRIED_PER_KEPT, SPARE_TRIED = 4, 400
"""The most pages of one size that are tried is `TRIED_PER_KEPT * keep + SPARE_TRIED`."""

_BY_SLOT = ("f8", MAX_OFFERS)

# Offers in banker's order, in slots 0 to size − 1.
PAGE = record(
    size="i8",
    offers=("i8", MAX_OFFERS),
    asks=_BY_SLOT,  # the best prices if any amount may be charged
    prices=_BY_SLOT,  # prices that meet every rule
    revenue="f8",  # at those prices; -inf if there are none
    explored="?",  # its bundles have been swapped for others
)

CANDIDATE = record(offer="i8", price="f8", gain="f8")

STATE = record(
    market="i8",
    pages_written="i8",
    offers_written="i8",
    # The price list.
    on_sale="i8",
    singles="i8",  # how many offers can be ticked side by side: 0 on a list page
    keep="i8",
    myopic=("f8", MAX_ANCILLARIES),
    sd=("f8", MAX_ANCILLARIES),  # of each ancillary's value, among those who want it
    # Its audience.
    comparers="f8",
    audience="i8",
    segments=("i8", MAX_SEGMENTS),
    shares=("f8", MAX_SEGMENTS),
    small_blocks="i8",  # blocks in use of the two samples
    large_blocks="i8",
    # The page being priced.
    costs=_BY_SLOT,
    scales=_BY_SLOT,  # the change of price over which an offer's demand changes markedly
    widths=_BY_SLOT,
    demand=_BY_SLOT,
    own_demand=_BY_SLOT,  # these two are one segment's walkers'
    own_gradient=_BY_SLOT,
    # The climb.
    inverse=("f8", (MAX_OFFERS, MAX_OFFERS)),  # of the curvature
    gradient=_BY_SLOT,
    next_gradient=_BY_SLOT,
    next_asks=_BY_SLOT,
    move=_BY_SLOT,
    bent=_BY_SLOT,  # `inverse` times some vector
    multipliers=("f8", 2 * MAX_OFFERS + MAX_CONDITIONS),
    # Rounding, and candidates.
    next_prices=_BY_SLOT,
    grid=("f8", GRID),
    gains=("f8", GRID),
    candidates="i8",
    tried=("i8", MAX_OFFERS + 1),  # pages in the pool, by size
)

BASE, TRIAL, EXPLORED = 0, 1, 2
"""The drafts: the page that an offer is being added to, the page with it, and the page whose
offers are being swapped."""


class Search(NamedTuple):
    """One market, and all that is needed to search for its pages."""

    market: MarketBatch
    state: Record
    rules: Record  # of the page being priced
    crowd: Crowd
    small_sample: Array  # comparers who steer the search
    large_sample: Array  # other comparers, who judge its results and refine the best
    choices: Array  # by block of the small sample, its choices on the base page
    walks: Array  # by segment of the audience
    demand: Array  # by segment of the audience and slot
    candidates: Array
    listed: Array  # by offer, whether it is among the candidates
    pool: Array  # by size, the pages tried, best first
    winners: Array  # by segment and size, the best page
    drafts: Array


def allocate(batch: MarketBatch, keep: int) -> tuple[Array, ...]:
    """The fields of a Search after `market`. Unused pages of memory cost nothing."""
    segments, blocks = int(batch.counts("segments").max()), SEARCH_BLOCKS
    return (
        np.zeros(1, STATE),
        np.zeros(1, PAGE_RULES),
        allocate_crowd(batch, shoppers=bool(batch.settings["comparers"].any())),
        aligned((blocks,), SHOPPERS),
        aligned((blocks,), SHOPPERS),
        aligned((blocks, CHOICES), CHOICE),
        np.empty(segments, WALK),
        np.empty((segments, MAX_OFFERS), DEMAND),
        np.empty(1 << MAX_ANCILLARIES, CANDIDATE),
        np.zeros(1 << MAX_ANCILLARIES, bool),
        np.empty((MAX_OFFERS + 1, TRIED_PER_KEPT * keep + SPARE_TRIED), PAGE),
        np.empty((segments, MAX_OFFERS + 1), PAGE),
        np.zeros(3, PAGE),
    )
