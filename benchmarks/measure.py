"""Measuring a price test: a million quotes as servers log them, and how often an interval errs."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.counting import OFFERS, write_day
from benchmarks.harness import Figure, run_python
from mccm.arrays import Floats
from mccm.measuring.uplift import ERROR_RATE, Moments, Sample, uplift

QUOTES = 1_000_000
TESTS = 1_000
LOOKS = 30

Spending = Callable[[np.random.Generator, int], Floats]

SPENDING: dict[str, Spending] = {
    "half buy": lambda rng, n: (rng.random(n) < 0.5) * rng.lognormal(3, 0.5, n),
    "1% buy": lambda rng, n: (rng.random(n) < 0.01) * rng.lognormal(4.4, 0.9, n),
    "5% buy, log-sd 2": lambda rng, n: (rng.random(n) < 0.05) * rng.lognormal(0, 2, n),
}


def measure(scratch: Path) -> Iterator[Figure]:
    log = scratch / "quotes"
    for day in range(1, 9):
        write_day(log, day, QUOTES // 8)
    command = ["-m", "flows", "measure", log, "--json", "--home", scratch / "no-home"]
    done = min((run_python(*command) for _ in range(2)), key=lambda each: each.seconds)
    (result,) = json.loads(done.output)["currencies"]
    assert sum(arm["shoppers"] for arm in result["arms"]) == QUOTES
    work = f"`mccm measure` of {QUOTES:,} logged quotes of {len(OFFERS)} offers"
    yield Figure(work, done.seconds, "s", at_most=10)
    yield Figure(f"{work}: peak memory", done.peak_bytes / 1e9, "GB", at_most=2)

    for work, true_uplift in {
        "A/A tests that ever find a difference": 0.0,
        "Tests of a 10% uplift whose interval ever misses it": 0.1,
    }.items():
        rates = {
            f"{name}, control {share:.0%}": error_rate(spending, share, true_uplift, TESTS)
            for name, spending in SPENDING.items()
            for share in (0.5, 0.05)
        }
        yield Figure(
            f"{work}, in {LOOKS} looks from 30 to 20,000 shoppers: the worst kind",
            100 * max(rates.values()),
            "%",
            at_most=5,
            detail=f"{TESTS:,} each. " + "; ".join(f"{k}: {v:.1%}" for k, v in rates.items()),
        )
    for routes in (1, 40):
        rate = error_rate_with_fares(routes, TESTS)
        work = f"A/A tests with bookings that find a difference in any of {routes} groups"
        yield Figure(work, 100 * rate, "%", at_most=5, detail=f"{TESTS:,} tests of ten looks")


def error_rate(spending: Spending, control_share: float, true_uplift: float, tests: int) -> float:
    """The share of tests in which the interval misses the true uplift at any look."""
    rng, looks = np.random.default_rng(0), np.geomspace(30, 20_000, LOOKS).astype(int)
    misses = 0
    for _ in range(tests):
        revenue, is_control = spending(rng, looks[-1]), rng.random(looks[-1]) < control_share
        control, arm = revenue[is_control], revenue[~is_control] * (1 + true_uplift)
        found = (
            uplift(_plain(arm[: seen - in_control]), _plain(control[:in_control]))
            for seen, in_control in zip(looks, np.cumsum(is_control)[looks - 1], strict=True)
        )
        misses += any(not each.low <= true_uplift <= each.high for each in found)
    return misses / tests


def error_rate_with_fares(routes: int, tests: int) -> float:
    """The share of A/A tests in which any route's total has a verdict at any of ten looks.

    Routes differ in traffic, in how many book, and in their fares, some of which lose money.
    """
    rng, size, looks, found = np.random.default_rng(routes), 40_000, 10, 0
    for _ in range(tests):
        traffic = rng.lognormal(0, 1, routes)
        route = rng.choice(routes, size, p=traffic / traffic.sum())
        has_booked = rng.random(size) < rng.uniform(0.03, 0.3, routes)[route]
        fare = rng.lognormal(rng.normal(4, 0.5, routes)[route], 0.9) - 15
        total = has_booked * (fare + SPENDING["half buy"](rng, size))
        cell = (route * 2 + (rng.random(size) < 0.2)) * looks + np.arange(size) * looks // size
        sums = np.array([np.bincount(cell, each, routes * 2 * looks) for each in Moments.of(total)])
        so_far = sums.reshape(-1, routes, 2, looks).cumsum(axis=3)
        results = (
            uplift(
                Sample(Moments(*so_far[:, own, 0, look, None]), np.ones(1)),
                Sample(Moments(*so_far[:, own, 1, look, None]), np.ones(1)),
                ERROR_RATE / routes,
            )
            for own, look in np.ndindex(routes, looks)
        )
        found += any(each.low > 0 or each.high < 0 for each in results)
    return found / tests


def _plain(revenue: Floats) -> Sample:
    return Sample(Moments.of(revenue), np.ones(len(revenue)))
