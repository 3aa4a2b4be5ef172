"""The records that the comparers' kernels share, and the memory that they work in."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri

from mccm.batch import MarketBatch, record
from mccm.comparers.kernels.quantiles import EDGE
from mccm.kernels.jit import Array
from mccm.kernels.lanes import LANES
from mccm.limits import MAX_ANCILLARIES, MAX_OFFERS, MAX_SEGMENTS
from mccm.sobol import fill_with_sobol

BLOCK = 128
"""Shoppers in a block."""

PUBLISHED_BLOCKS, SEARCH_BLOCKS = 2048, 512
"""The quasi-random points: first those behind published figures, then those that choose prices."""

KEPT_BLOCKS = 256
"""Published blocks of each segment that are drawn once for all of a market's pages."""

NOTHING = -1
BUNDLES = MAX_ANCILLARIES
"""A shopper makes one choice for each group, and then this one, among the bundles. On a list page
it is the only one, and is among all the offers."""

NO_BUNDLES = BUNDLES + 1
"""On a list page, the choice of a shopper who does not look at its bundles."""

CHOICES = NO_BUNDLES + 1

PLACES = MAX_ANCILLARIES
"""While a block is drawn, `Crowd.rows` has a row for each ancillary, and then this one."""

_ROW = ("f4", BLOCK)

SHOPPERS = record(
    values=("f4", (MAX_ANCILLARIES, BLOCK)),
    keenness=_ROW,  # the normal draw that all of a shopper's values share, if the market has one
    weight="f4",  # the share of the audience that each of these shoppers stands for
    segment="i4",
    padding=("f4", 14),  # to a whole number of cache lines
)

APPEAL = record(mean="f4", sd="f4")

# The option taken in one choice: value less price, price less cost, and its slot. For a bundle the
# first two are counted beyond those of the single ancillaries that it replaces.
CHOICE = record(surplus=_ROW, margin=_ROW, slot=_ROW)

# An offer in a blurred choice: the chance that it beats the offers before it, the margin that a
# unit more of surplus would win, the derivatives of revenue by its surplus and by its margin, and
# two running sums.
_LANES = ("f4", LANES)
SOFT_OFFER = record(
    chance=_LANES,
    pull=_LANES,
    by_surplus=_LANES,
    by_margin=_LANES,
    gradient=_LANES,
    demand=_LANES,
    price="f4",
    margin="f4",
    width="f4",
    steepness="f4",  # 1 / width
    padding=("f4", LANES - 4),  # to a whole number of cache lines
)

CATALOGUE = record(
    size="i8",
    ticks="f8",  # per major unit
    attention="f4",  # the shares who do and do not look at bundles
    inattention="f4",
    has_appeals="?",
    has_keenness="?",  # whether shoppers come from `Crowd.normals`, and not from `Crowd.points`
    group=("i8", MAX_ANCILLARIES),  # the position of the group's first ancillary, or its own
    cost=("f8", MAX_ANCILLARIES),  # with tax added, so that it compares with a price
    by_tier=("i8", MAX_ANCILLARIES),  # positions, with lower tiers first
    tier_below=("i8", MAX_ANCILLARIES),  # the position of the next lower tier, or NOTHING
    singles_of=("i8", MAX_ANCILLARIES),  # by group, the slots of the page in hand, as a bit mask
    bundles_of=("i8", MAX_ANCILLARIES),  # the same for the bundles that touch the group
    drawn=("i8", MAX_SEGMENTS),  # how many of each segment's kept blocks are ready
)


class Crowd(NamedTuple):
    """One market's simulated comparers."""

    catalogue: Array  # one record
    points: Array  # by ancillary and shopper, between 0 and 1
    normals: Array  # by shopper, one row that all ancillaries share, and then a row for each
    appeals: Array  # by segment and offer
    mixing: Array  # by segment, the lower triangular root of its correlation matrix
    kept: Array  # SHOPPERS by segment and block
    passing: Array  # one block of SHOPPERS, for those beyond the kept ones
    choices: Array
    soft_offers: Array
    rows: Array  # room for a few numbers about each shopper of a block


def allocate_crowd(batch: MarketBatch, *, shoppers: bool = True) -> Crowd:
    """Room for the batch's largest market. Unused pages of memory cost nothing.

    Without `shoppers` there is nothing to draw them from, which saves making it."""
    segments, none = int(batch.counts("segments").max()), np.empty((0, 0), "f4")
    has_keenness = batch.settings["likeness"] > 0
    has_keenness[batch.owners("appeals")[batch.appeals["appeal_sd"] > 0]] = True
    return Crowd(
        np.zeros(1, CATALOGUE),
        _points() if shoppers and not has_keenness.all() else none,
        _normals() if shoppers and has_keenness.any() else none,
        np.zeros((segments, 1 << int(batch.counts("ancillaries").max())), APPEAL),
        np.zeros((segments, MAX_ANCILLARIES, MAX_ANCILLARIES)),
        aligned((segments, KEPT_BLOCKS), SHOPPERS),
        aligned((1,), SHOPPERS),
        aligned((CHOICES,), CHOICE),
        aligned((MAX_OFFERS,), SOFT_OFFER),
        aligned((PLACES + 1, BLOCK), np.dtype("f4")),
    )


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """An empty array that starts on a cache line, which vector instructions read twice as fast."""
    size = int(np.prod(shape)) * dtype.itemsize
    raw = np.empty(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


@cache
def _points() -> Array:
    return _sobol(MAX_ANCILLARIES)


@cache
def _normals() -> Array:
    points = _sobol(1 + MAX_ANCILLARIES)
    return ndtri(points.clip(EDGE, 1 - EDGE, out=points), out=points)


def _sobol(dimensions: int) -> Array:
    """Two scrambled Sobol sequences, one after the other. They are the same for every market."""
    points = aligned((dimensions, (PUBLISHED_BLOCKS + SEARCH_BLOCKS) * BLOCK), np.dtype("f4"))
    for seed, part in enumerate(np.split(points, [PUBLISHED_BLOCKS * BLOCK], axis=1)):
        fill_with_sobol(part, seed)
    return points
