"""The time and memory of a whole night that learns, as `mccm run --log --no-prefect` takes them."""

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from pathlib import Path

import numpy as np

from benchmarks.harness import Figure, Finished, run_python
from tests.support.shoppers import Truth, network
from tests.support.sites import Site

_GB = 2**30


def measure(scratch: Path) -> Iterator[Figure]:
    yield from half_a_year(scratch)
    yield from busy_day(scratch)
    yield from wide_network(scratch)


def half_a_year(
    scratch: Path, contexts: int = 1_000, quotes: int = 100_000, last: int = 180
) -> Iterator[Figure]:
    """Nights 30 and 180, each a day after a night that caught up with the days before it.

    One simulated week is sold again and again, under new ids and times.
    """
    site = _site(scratch / "half-year", _contexts(contexts))
    week = cycle([site.visits(quotes) for _ in range(7)])
    nights = []
    for number in (last // 6, last):
        while site.days < number - 1:
            site.write_day(next(week).drop_columns("run_id"))
        _night(site)
        site.day(quotes)
        nights.append(_night(site))
        work = f"Night {number}, with {contexts:,} contexts and {quotes:,} quotes a day"
        yield from _figures(work, nights[-1], seconds=120, gigabytes=2)
    ratio = nights[1].seconds / nights[0].seconds
    yield Figure(f"Night {last} over night {last // 6}", ratio, "times", at_most=1.3)


def busy_day(scratch: Path, contexts: int = 1_000, quotes: int = 1_000_000) -> Iterator[Figure]:
    site = _site(scratch / "busy-day", _contexts(contexts))
    site.day(quotes)
    work = f"A night after a day of {quotes:,} quotes in {contexts:,} contexts"
    yield from _figures(work, _night(site), seconds=180, gigabytes=3)


def wide_network(scratch: Path, contexts: int = 10_000, quotes: int = 100_000) -> Iterator[Figure]:
    site = _site(scratch / "wide-network", [_doubled(truth) for truth in _contexts(contexts)])
    site.day(quotes)
    work = f"A night that learns {contexts:,} contexts of 12 ancillaries from {quotes:,} quotes"
    yield from _figures(work, _night(site))


def _contexts(count: int) -> list[Truth]:
    return [replace(t, crowd_size=2**10) for t in network(0, routes=-(-count // 6))[:count]]


def _doubled(truth: Truth) -> Truth:
    """The same shoppers, with a cheaper twin of each ancillary."""
    amounts = {name: getattr(truth, name) for name in ("mean", "sd", "cost", "today")}
    twins = {name: np.append(own, (0.7 * own).round(2)) for name, own in amounts.items()}
    return replace(truth, relevance=np.append(truth.relevance, truth.relevance / 2), **twins)


def _site(folder: Path, truths: list[Truth]) -> Site:
    site = Site(folder, truths, control_share=0.1)
    site.night()
    return site


def _night(site: Site) -> Finished:
    """A night that must learn, from all of the log: one that did less would be no measure."""
    options = ["--log", site.log, "--home", site.home, "--no-prefect", "--json"]
    night = run_python("-m", "flows", "run", site.inputs, *options)
    summary = json.loads(night.output)
    (fitted,) = summary["learned"]["fit"]["currencies"]
    if summary["set_aside"] or not fitted["is_usable"]:
        raise RuntimeError(f"The night did not learn from all of its log: {summary['warnings']}")
    return night


def _figures(
    work: str, night: Finished, seconds: float | None = None, gigabytes: float | None = None
) -> Iterator[Figure]:
    steps = json.loads(night.output)["step_seconds"]
    detail = ", ".join(f"{step} {taken:.1f} s" for step, taken in steps.items() if taken >= 0.5)
    yield Figure(work, night.seconds, "s", at_most=seconds, detail=detail)
    yield Figure(f"{work}: peak memory", night.peak_bytes / _GB, "GB", at_most=gigabytes)
