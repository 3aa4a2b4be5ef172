"""Whole nights of à la carte pages, measured as those of `benchmarks.night` are."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure
from benchmarks.networks import write_carrier
from benchmarks.night import Airline, one_core, served_airline

CONTEXTS, BUNDLES = 10_000, 3
CARRIER_CONTEXTS = 200


def measure(scratch: Path) -> Iterator[Figure]:
    with served_airline(scratch) as airline:
        airline.run(airline.load("compiled", 2, write_carrier))
        yield from network(airline)
        yield carrier(airline)


def network(airline: Airline) -> Iterator[Figure]:
    full = airline.run(airline.load("pages", CONTEXTS, max_bundles=BUNDLES), sizes=BUNDLES)
    work, detail = f"`mccm run`, {CONTEXTS:,} à la carte contexts", f"{full.seconds:.1f} s"
    yield Figure(work, full.yardsticks, "yardsticks", 1000, detail=f"{detail}: {full.steps}")
    yield Figure("Its peak memory", full.megabytes, "MB", at_most=2000)

    home = airline.load("fewer-pages", CONTEXTS // 10, max_bundles=BUNDLES)
    fewer = airline.run(home)
    detail += f" against {fewer.seconds:.1f} s"
    yield Figure("Ten times the contexts", full.seconds / fewer.seconds, "times", 11, detail=detail)

    with one_core():
        alone = airline.run(home, "--full")
    one, two = (night.summary["step_seconds"]["price"] for night in (alone, fewer))
    work = f"Pricing {CONTEXTS // 10:,} of them on two cores against one"
    yield Figure(work, one / two, "times", at_least=1.7, detail=f"{one:.1f} s against {two:.1f} s")


def carrier(airline: Airline) -> Figure:
    night = airline.run(airline.load("carrier", CARRIER_CONTEXTS, write_carrier))
    return Figure(
        "Nine ancillaries with tiers, price points, three removable ones and arms",
        1e3 * night.seconds / CARRIER_CONTEXTS,
        "ms a context",
        detail=f"{CARRIER_CONTEXTS} contexts in {night.seconds:.1f} s: {night.steps}",
    )
