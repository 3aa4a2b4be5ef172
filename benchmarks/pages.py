"""How long `mccm study` and `mccm report` take, and how large their pages are."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

import storage
from benchmarks.harness import Figure, run_python
from benchmarks.lookup import CONTEXTS, publish_network
from benchmarks.networks import SEGMENTS
from flows.reports.overview import summarise
from mccm.limits import MAX_ANCILLARIES
from storage.parameters.inputs import example_tables
from storage.parameters.store import Store
from storage.runs.analysis.published import Source, markets_of
from storage.runs.analysis.spot_check import check_assumptions
from storage.runs.analysis.sql import connect
from storage.runs.publishing.archive import Archive


def measure(scratch: Path) -> Iterator[Figure]:
    yield from studies(scratch)
    for changed in (0.0, 0.01):
        home = publish_network(scratch, changed)
    yield _write(f"`mccm report`, {CONTEXTS:,} contexts and a run before", home, "report")
    yield comparers_spend(home)


def studies(scratch: Path) -> Iterator[Figure]:
    run_python("-m", "flows", "init", scratch / "airline", "--example", "airline")
    studied: dict[str, Path | dict[str, pa.Table]] = {
        "the paper's market": example_tables(),
        "a route of the airline example": scratch / "airline",
        f"a list page of {MAX_ANCILLARIES} ancillaries": {"valuations": _largest_catalogue()},
    }
    for number, (name, tables) in enumerate(studied.items()):
        home = scratch / f"study-{number}"
        storage.load(tables, home)
        context = Store(home).markets()["context"][0].as_py()
        if number < 2:  # these two need every kernel, so that no figure includes compiling
            run_python("-m", "flows", "study", context, "--shoppers", 1000, "--home", home)
        yield _write(f"`mccm study`, {name}", home, "study", context)


def comparers_spend(home: Path) -> Figure:
    run = Archive(home).open("current")
    with connect(run) as sql:
        busiest = summarise(sql, ["USD"]).busiest
    markets = markets_of(busiest, Source.of(home, run).markets())
    checked = check_assumptions(busiest, markets, "a_la_carte")["comparers"]
    return Figure(
        f"Comparers' spend against à la carte, in its {checked.contexts} busiest contexts",
        100 * (checked.found.uplift or 0),
        "%",
        detail=f"walkers' is {checked.claimed.uplift:+.1%}",
    )


def _write(work: str, home: Path, *command: str) -> Figure:
    page = home.parent / "page.html"
    finished = run_python("-m", "flows", *command, "--home", home, "--html", page)
    size, peak = page.stat().st_size / 1e3, finished.peak_bytes / 1e6
    detail = f"page {size:,.0f} kB, peak memory {peak:,.0f} MB"
    return Figure(work, finished.seconds, "s", detail=detail)


def _largest_catalogue() -> pa.Table:
    random, rows = np.random.default_rng(0), len(SEGMENTS) * MAX_ANCILLARIES
    mean = random.uniform(8, 40, rows)
    return pa.table(
        {
            "segment": np.repeat(SEGMENTS, MAX_ANCILLARIES),
            "ancillary": [f"a{k}" for k in range(MAX_ANCILLARIES)] * len(SEGMENTS),
            "mean": mean,
            "sd": 0.3 * mean,
            "relevance": random.uniform(0.1, 0.9, rows),
        }
    )
