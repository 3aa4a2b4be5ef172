"""Walkers' best sets, in a batch on one core, against the paper's procedure and yardsticks."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import storage
from benchmarks.harness import Figure, fastest, yardstick
from benchmarks.networks import ANCILLARIES, MAX_OFFERS, SEGMENTS, write_network
from mccm import Ancillary, Market, Segment
from mccm.batch import pack
from mccm.selection import compile_kernels, price_batch
from storage.parameters.markets import to_batch
from storage.parameters.store import Store
from tests.support import oracle

# Ancillaries, set sizes, markets in the batch, and the target in yardsticks.
_JOBS = [(6, 6, 5_000, 2), (8, 8, 2_000, 1), (12, 8, 200, 1), (16, 8, 20, 1)]


def measure(scratch: Path) -> Iterator[Figure]:
    compile_kernels()
    markets = seeded_markets(3, 7, 10_000)
    ours = _seconds_each(markets)
    papers = fastest(lambda: [_enumerate(market) for market in markets[:5]], 1) / 5
    yield Figure(
        "One segment's best sets, K = 3",
        papers / ours,
        "× the paper's procedure",
        at_least=50_000,
        detail=f"{ours * 1e6:.1f} µs against {papers:.2f} s",
    )
    for ancillaries, sizes, count, target in _JOBS:
        seconds = _seconds_each(seeded_markets(ancillaries, sizes, count))
        yield Figure(
            f"The same, K = {ancillaries}, {sizes} sizes",
            seconds / yardstick((2**ancillaries - 1) * sizes),
            "yardsticks",
            at_most=target,
            detail=f"{seconds * 1e6:,.0f} µs",
        )
    yield _list_for_all_segments(scratch)


def _list_for_all_segments(scratch: Path) -> Figure:
    """`*` builds on the segments' own lists, so it is timed as the whole less those."""
    home, contexts = scratch / "selection-home", 2_000
    storage.load(write_network(scratch / "selection", contexts), home)
    batch = to_batch(Store(home).markets())
    own = fastest(lambda: [price_batch(batch, segment=k) for k in range(len(SEGMENTS))], 5)
    seconds = (fastest(lambda: price_batch(batch), 5) - own) / contexts
    return Figure(
        f"The list for all {len(SEGMENTS)} segments of the network, `*`",
        seconds / yardstick((2 ** len(ANCILLARIES) - 1) * MAX_OFFERS),
        "yardsticks",
        at_most=28,
        detail=f"{seconds * 1e6:,.0f} µs",
    )


def seeded_markets(ancillaries: int, sizes: int, count: int) -> list[Market]:
    """Markets with default settings, so prices are rounded and logical."""
    rng, markets = np.random.default_rng(ancillaries), []
    for _ in range(count):
        mean = rng.uniform(8, 40, ancillaries)
        sd = mean * rng.uniform(0.2, 0.4, ancillaries)
        cost = mean * rng.uniform(0, 0.3, ancillaries)
        relevance = rng.uniform(0.05, 0.95, ancillaries)
        segment = Segment("one", mean=[*mean], sd=[*sd], relevance=[*relevance])
        catalogue = [Ancillary(f"item{k}", cost=cost[k]) for k in range(ancillaries)]
        markets.append(Market(catalogue, [segment], max_offers=sizes))
    return markets


def _seconds_each(markets: list[Market]) -> float:
    batch = pack(markets)
    return fastest(lambda: price_batch(batch, segment=0), 15) / len(markets)


def _enumerate(market: Market) -> float:
    return max(
        oracle.paper_procedure(market, market.segments[0], offers)[1]
        for size in range(1, market.max_offers + 1)
        for offers in oracle.allowed_sets(market, size)
    )
