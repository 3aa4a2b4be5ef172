"""How long `mccm study` and `mccm report` take, and how large their pages are."""

import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa

import storage
from benchmarks.harness import Figure, in_import_units, run_python
from benchmarks.lookup import CONTEXTS, publish_network
from benchmarks.networks import SEGMENTS
from mccm.limits import MAX_ANCILLARIES
from storage.parameters.inputs import example_tables
from storage.parameters.store import Store
from storage.runs.publishing.archive import Archive
from tests.support.browser import chromium, offline_page


def measure(scratch: Path) -> Iterator[Figure]:
    yield from studies(scratch)
    yield from airline_reports(scratch)
    for changed in (0.0, 0.01):
        home = publish_network(scratch, changed)
    yield _write(f"`mccm report`, {CONTEXTS:,} contexts and a run before", home, "report")
    yield from in_a_browser(home.parent / "page.html")
    yield comparers_spend(home)


def studies(scratch: Path) -> Iterator[Figure]:
    studied = {
        "the paper's market": example_tables(),
        f"a list page of {MAX_ANCILLARIES} ancillaries": {"valuations": _largest_catalogue()},
    }
    for number, (name, tables) in enumerate(studied.items()):
        home = scratch / f"study-{number}"
        storage.load(tables, home)
        context = Store(home).markets()["context"][0].as_py()
        if not number:  # so that no figure includes compiling
            run_python("-m", "flows", "study", context, "--shoppers", 1000, "--home", home)
        yield _write(f"`mccm study`, {name}", home, "study", context)


def airline_reports(scratch: Path) -> Iterator[Figure]:
    inputs, home = scratch / "reported-inputs", scratch / "reported"
    run_python("-m", "flows", "init", inputs, "--example", "airline")
    command = "report", "--home", home, "--html", scratch / "page.html"
    for case, rule in ("its first run", ""), ("a run with moves to explain", ",bag23,,45,\n"):
        with (inputs / "rules.csv").open("a") as rules:
            rules.write(rule)
        run_python("-m", "flows", "run", inputs, "--home", home, "--no-prefect")
        yield in_import_units(f"`mccm report`, the airline example, {case}", 2, *command)


def in_a_browser(report: Path) -> Iterator[Figure]:
    with chromium() as browser, offline_page(browser, report) as page:
        page.wait_for_selector("#contexts .offers")
        opened = page.evaluate("performance.now()") / 1000
        yield Figure("Opening that report, until its table shows", opened, "s", at_most=3)
        started = time.perf_counter()
        page.click("th[data-sort=name]")
        page.fill("[name=search]", "9")
        yield Figure("Sorting it, and then searching it", time.perf_counter() - started, "s")


def comparers_spend(home: Path) -> Figure:
    rows = Archive(home).open("current").manifest.summary["what_ifs"]
    (checked,) = (row for row in rows if row["case"] == "comparers")
    return Figure(
        f"Comparers' spend against à la carte, in its {checked['contexts']} busiest contexts",
        100 * checked["found"]["uplift"],
        "%",
        detail=f"walkers' is {checked['claimed']['uplift']:+.1%}",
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
