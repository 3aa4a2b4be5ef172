"""How often a clean month of a shopping log has any part of a day set aside."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from benchmarks.harness import Figure
from mccm.measuring.anomalies import Traffic, gaps_in_sales, odd_sales
from storage.logs.counting import LogOptions, count_log

MONTHS, MONTHS_IN_FILES = 1_000, 20
DAYS, ROUTES = 30, 20

_ARMS = {"control": 0.2, "best": 0.6, "explore-1": 0.1, "explore-2": 0.1}
_PRICES = {"bag": 29.99, "seat": 9.99, "meal": 12.49}


def measure(scratch: Path) -> Iterator[Figure]:
    alarms = sum(has_alarm(clean_month(seed)) for seed in range(MONTHS))
    work = "Clean months with part of a day set aside"
    yield Figure(work, 100 * alarms / MONTHS, "%", at_most=1, detail=f"{MONTHS:,} months")

    alarms = 0
    for seed in range(MONTHS, MONTHS + MONTHS_IN_FILES):
        parquet.write_table(as_log(clean_month(seed)), path := scratch / "clean-month.parquet")
        with count_log(path, scratch / "no-home", LogOptions()) as counts:
            alarms += bool(counts.set_aside)
    work = "Clean months that lose anything at all, from their files"
    yield Figure(work, alarms, "months", at_most=0, detail=f"{MONTHS_IN_FILES} months")


def clean_month(seed: int) -> dict[str, np.ndarray]:
    """Visits with weekends, nights, a trend, thin routes, two channels and arms that differ.

    A site has 100 to 5,000 visits a day. Weekends change traffic by up to half and sales by up to a
    quarter, the trend moves sales by up to a third, and each day has a mood of its own.
    """
    rng, days = np.random.default_rng(seed), np.arange(DAYS)
    is_weekend, size = days % 7 >= 5, np.exp(rng.uniform(np.log(100), np.log(5000)))
    day = np.repeat(days, rng.poisson(size * np.where(is_weekend, rng.uniform(0.5, 1.5), 1)))
    hour, traffic = rng.beta(3, 2, len(day)) * 24, rng.lognormal(0, 1.5, 2 * ROUTES)
    context = rng.choice(2 * ROUTES, len(day), p=traffic / traffic.sum())
    arm = rng.choice(len(_ARMS), len(day), p=list(_ARMS.values()))
    mood = np.where(is_weekend, rng.uniform(0.75, 1.25), 1) * rng.lognormal(0, 0.05, DAYS)
    mood *= rng.uniform(2 / 3, 4 / 3) ** (days / DAYS)
    rate = rng.uniform(0.02, 0.3) * mood[day] * np.where(hour < 6, 0.7, 1)
    rate *= rng.lognormal(0, 0.4, 2 * ROUTES)[context] * rng.uniform(0.8, 1.2, len(_ARMS))[arm]
    eagerness = rng.gamma(2, 0.5, len(day))  # those who buy one thing tend to buy others
    bought = rng.random((len(day), len(_PRICES))) < (rate * eagerness)[:, None]
    time = np.datetime64("2026-06-01", "s") + ((day * 24 + hour) * 3600).astype("timedelta64[s]")
    return {"day": day, "time": time, "context": context, "arm": arm, "bought": bought}


def has_alarm(month: dict[str, np.ndarray]) -> bool:
    sales, shape = month["bought"].sum(axis=1), (DAYS, 2 * ROUTES, len(_ARMS))
    for day in range(DAYS):
        own = month["day"] == day
        if any(gaps_in_sales(month["time"][own], sales[own] > 0)):
            return True
    keys = np.ravel_multi_index((month["day"], month["context"], month["arm"]), shape)
    cells, cell = np.unique(keys, return_inverse=True)
    days, context, arm = np.unravel_index(cells, shape)
    visits, sold, squares = (np.bincount(cell, sales**power).astype(float) for power in range(3))
    traffic = Traffic(days, context, visits, sold, squares, np.ones(len(cells), bool))
    return bool(odd_sales(traffic, arm, [context % 2, context // 2, context]))


def as_log(month: dict[str, np.ndarray]) -> pa.Table:
    visit, offer = np.divmod(np.arange(month["bought"].size), len(_PRICES))
    arm = month["arm"][visit]
    return pa.table(
        {
            "request": visit,
            "context": month["context"][visit],
            "arm": pa.array(list(_ARMS)).take(arm),
            "time": month["time"][visit],
            "offer": pa.array(list(_PRICES)).take(offer),
            "price": np.array(list(_PRICES.values()))[offer] + arm,
            "chosen": month["bought"].ravel(),
        }
    )
