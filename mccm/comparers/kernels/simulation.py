"""Random comparers, each of whom chooses from a page of their own."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mccm.arrays import Flags, Floats
from mccm.batch import MarketBatch
from mccm.comparers.kernels.choice import choose, first_bundle, groups_of
from mccm.comparers.kernels.draws import draw_block, load_market
from mccm.comparers.kernels.layout import (
    BLOCK,
    BUNDLES,
    NO_BUNDLES,
    NOTHING,
    SHOPPERS,
    Crowd,
    aligned,
    allocate_crowd,
)
from mccm.kernels.jit import Array, entry, inlined, int64
from mccm.kernels.reference import by_reference


class Comparers(NamedTuple):
    """Some shoppers of one segment."""

    blocks: Array  # their values, as SHOPPERS
    attentive: Flags  # whether each looks at bundles


def draw(market: MarketBatch, segment: int, count: int, rng: np.random.Generator) -> Comparers:
    """Draw shoppers of a batch's only market, as the page search does but from random numbers."""
    blocks = aligned((-(-count // BLOCK),), SHOPPERS)
    normals = rng.standard_normal((1 + len(market.ancillaries), len(blocks) * BLOCK), np.float32)
    _draw(market, allocate_crowd(market, shoppers=False)._replace(normals=normals), segment, blocks)
    return Comparers(blocks, rng.random(count) < market.settings["bundle_attention"])


def purchases(
    market: MarketBatch,
    shoppers: Comparers,
    offers: NDArray[np.int64],
    prices: Floats,
    a_la_carte: bool,
) -> tuple[Flags, Floats]:
    """Which offers each shopper buys, and their surplus.

    The pages are one row for all, or one for each. A row is in banker's order, with prices in
    ticks, and ends with any offers priced at infinity, which are not shown."""
    bought = np.zeros((len(shoppers.attentive), offers.shape[1]), bool)
    sizes, is_new = np.isfinite(prices).sum(axis=1), np.ones(len(prices), bool)
    is_new[1:] = ((offers[1:] != offers[:-1]) | (prices[1:] != prices[:-1])).any(axis=1)
    crowd = allocate_crowd(market, shoppers=False)
    pages = np.ascontiguousarray(offers, np.int64), np.ascontiguousarray(prices, float)
    surplus = np.zeros(len(bought))
    _choose(market, crowd, shoppers, *pages, sizes, is_new, bool(a_la_carte), bought, surplus)
    return bought, surplus


@entry
def _draw(market: MarketBatch, arrays: Crowd, segment: int, blocks: Array) -> None:
    crowd, own = by_reference(arrays), by_reference(market)
    load_market(crowd, own)
    crowd.catalogue[0].has_keenness = True
    for block, shoppers in enumerate(blocks):
        draw_block(crowd, own, segment, block, shoppers)


@entry
def _choose(
    market: MarketBatch,
    arrays: Crowd,
    shoppers: Comparers,
    offers: Array,
    prices: Array,
    sizes: Array,
    is_new: Array,
    a_la_carte: bool,
    bought: Array,
    surplus: Array,
) -> None:
    """A whole block chooses from a page at once, so it chooses again only for another page."""
    crowd, singles = by_reference(arrays), int64(0)
    load_market(crowd, by_reference(market))
    for number, attentive in enumerate(shoppers.attentive):
        page, (block, lane) = min(number, len(sizes) - 1), divmod(number, BLOCK)
        shown = offers[page, : sizes[page]]
        if lane == 0 or (page == number and is_new[page]):
            singles = first_bundle(shown) if a_la_carte else 0
            choose(crowd, shoppers.blocks[block], shown, prices[page], singles, crowd.choices)
        surplus[number] = _read_basket(crowd, lane, attentive, shown, singles, bought[number])


@inlined
def _read_basket(
    crowd: Crowd, lane: int, attentive: bool, offers: Array, singles: int, bought: Array
) -> float:
    """Flag what one shopper has chosen, and return their surplus."""
    catalogue, choices, last, replaced = crowd.catalogue[0], crowd.choices, NOTHING, 0
    surplus = 0.0
    if attentive or not singles:
        choice = choices[BUNDLES if attentive else NO_BUNDLES]
        last, surplus = int(choice.slot[lane]), choice.surplus[lane]
    if last != NOTHING:
        bought[last], replaced = True, groups_of(catalogue, offers[last])
    for group in range(catalogue.size):
        slot = int(choices[group].slot[lane])
        surplus += choices[group].surplus[lane]
        if slot != NOTHING and not replaced >> group & 1:
            bought[slot] = True
    return surplus
