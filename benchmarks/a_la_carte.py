"""À la carte pages: how quickly they are found, how good they are, and what they gain on today."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import mccm
from benchmarks.harness import Figure, fastest, yardstick
from benchmarks.networks import ANCILLARIES, COSTS, TYPICAL_MEAN
from benchmarks.selection import seeded_markets
from mccm.batch import MarketBatch, pack
from mccm.selection import price_batch
from tests.support.anchors import anchored, best_of
from tests.support.long_search import Judge, revenue, seeded_market

BUNDLES = 3


def measure(scratch: Path) -> Iterator[Figure]:
    yield from speed()
    yield from quality()
    for log_normal in (False, True):
        gains = 100 * np.array([gain_on_today(seed, log_normal) for seed in range(40)])
        yield Figure(
            f"Gain on today's prices, {'log-normal' if log_normal else 'normal'} true values",
            gains.mean(),
            "%",
            at_least=3.5,
            detail=f"worst {gains.min():.1f}%, in {len(gains)} markets",
        )


def speed() -> Iterator[Figure]:
    real = {"bundle_attention": 0.75, "likeness": 0.25}
    alike = _seconds_each(_batch(6, 200, **real))
    yield Figure(
        f"One segment's pages with attention and likeness, 6 ancillaries, up to {BUNDLES} bundles",
        alike / yardstick(63 * BUNDLES),
        "yardsticks",
        at_most=600,
        detail=f"{alike * 1e3:.2f} ms",
    )
    calm = _seconds_each(_one_step_on(_batch(6, 200, **real)))
    detail = f"{calm * 1e3:.2f} ms"
    yield Figure("The same within a night's step", calm / alike, "times", detail=detail)
    six, sixteen = _seconds_each(_batch(6, 200)), _seconds_each(_batch(16, 20))
    yield Figure(
        "The same with no step, attention or likeness",
        six / yardstick(63 * BUNDLES),
        "yardsticks",
        at_most=1000,
        detail=f"{six * 1e3:.2f} ms",
    )
    detail = f"{sixteen * 1e3:.0f} ms"
    yield Figure("The same with 16 ancillaries", sixteen / six, "times", at_most=30, detail=detail)


def _batch(ancillaries: int, count: int, **settings: Any) -> MarketBatch:
    markets = seeded_markets(ancillaries, ancillaries + BUNDLES, count)
    return pack(replace(market, max_bundles=BUNDLES, **settings) for market in markets)


def _one_step_on(batch: MarketBatch) -> MarketBatch:
    """The batch with its best pages as anchors, after each mean has moved by about a tenth."""
    batch = anchored(batch, best_of(price_batch(batch)))
    batch.valuations["mean"] *= np.random.default_rng(0).lognormal(0, 0.1, len(batch.valuations))
    return batch


def _seconds_each(batch: MarketBatch) -> float:
    return fastest(lambda: price_batch(batch, segment=0), 5) / len(batch.settings)


def quality() -> Iterator[Figure]:
    gaps, errors = [], []
    for seed in range(48):
        market = seeded_market(seed)
        found, judge = mccm.best_sets(market)[-1], Judge(market)
        gaps.append(100 * judge.gap(found, moves=12_000))
        truth = revenue(*judge.page(found.prices), *judge.tables(1 << 19, 3)) / 100
        errors.append(100 * abs(found.revenue / truth - 1))
    detail = f"{len(gaps)} markets"
    yield Figure("Mean gap to simulated annealing", float(np.mean(gaps)), "%", 0.2, detail=detail)
    yield Figure("Worst gap", max(gaps), "%", at_most=1)
    yield Figure("Worst error of a published revenue", max(errors), "%", at_most=0.4)


def gain_on_today(seed: int, log_normal: bool) -> float:
    """What a page priced from take rates alone gains, where today's prices are about 15% off."""
    rng, costs = np.random.default_rng(seed), np.array(COSTS, float)
    values = _true_values(rng, log_normal)
    best = [_best_price(own, cost) for own, cost in zip(values.T, costs, strict=True)]
    today = (best * rng.lognormal(0, 0.15, len(costs))).round(2)
    catalogue = [
        mccm.Ancillary(name, cost=cost, current_price=price)
        for name, cost, price in zip(ANCILLARIES, costs, today, strict=True)
    ]
    take_rates = (values > today).mean(axis=0)
    segment = mccm.calibrate(catalogue, dict(zip(ANCILLARIES, take_rates, strict=True)))
    market = mccm.Market(catalogue, [segment], max_bundles=BUNDLES)

    judge, cents = Judge(market), np.ascontiguousarray(100 * values.T, "f4")
    weights = np.full(len(values), 1 / len(values), "f4")
    page = judge.page(mccm.best_set(market).prices)
    earned = revenue(*page, cents, weights, *judge.tables(256, 0)[2:]) / 100
    return earned / (take_rates @ (today - costs)) - 1


def _true_values(rng: np.random.Generator, log_normal: bool) -> NDArray[np.float64]:
    """204,800 shoppers of one segment, drawn as those of the benchmarks' network are."""
    count = len(ANCILLARIES)
    mean = TYPICAL_MEAN * rng.lognormal(0, 0.3) * rng.lognormal(0, 0.2, count)
    spread, relevance = rng.uniform(0.2, 0.4, count), rng.uniform(0.05, 0.95, count)
    normal, sigma = rng.standard_normal((204_800, count)), np.sqrt(np.log1p(spread**2))
    shape = np.exp(sigma * normal - sigma**2 / 2) if log_normal else 1 + spread * normal
    return (mean * shape).clip(0) * (rng.random(normal.shape) < relevance)


def _best_price(values: NDArray[np.float64], cost: float) -> float:
    falling = np.sort(values)[::-1]
    return falling[np.argmax((falling - cost) * np.arange(1, len(values) + 1))]
