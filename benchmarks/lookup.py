"""Shop time on a large network: opening the book, lookups, quotes, a command, and SQL."""

import json
import random
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
from numpy.typing import NDArray

from benchmarks.harness import Figure, fastest, run_python
from benchmarks.networks import SEGMENTS, write_network
from flows.terminal import jsonable
from storage.lookup import OfferBook
from storage.runs.analysis.sql import connect
from storage.runs.publishing.archive import Archive

CONTEXTS = 100_000
TESTED_CONTEXTS = 1_000

_KEYS = 50_000
_ROUNDS = 10

# Imports are left out of the time and the memory: a booking site pays for them once.
_OPEN = """
import sys, time
import pyarrow.compute
from storage.lookup import OfferBook

def resident():
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmRSS"))

before, start = resident(), time.perf_counter()
book = OfferBook.open(sys.argv[1])
print(time.perf_counter() - start, resident() - before)
"""

_NEEDED = {
    "offer_sets": ["context", "segment", "unavailable", "set_size", "expected_revenue"],
    "offers": ["offer", "price", "probability"],
    "contexts": ["context", "currency", "attributes"],
}


def measure(scratch: Path) -> Iterator[Figure]:
    home = publish_network(scratch)
    yield from opening(home)
    yield from lookups(home)
    yield from quotes(home, "the network")
    yield from quotes(publish_price_test(scratch), "à la carte pages in a price test")
    yield from one_context_in_sql(home)
    yield command(scratch / "demo")


def publish_network(scratch: Path, changed: float = 0.0) -> Path:
    """The home of a seeded network's run. Benchmarks that share it price the network only once."""
    inputs, home = write_network(scratch / "inputs", CONTEXTS, changed=changed), scratch / "network"
    run_python("-m", "flows", "run", inputs, "--home", home)
    return home


def publish_price_test(scratch: Path) -> Path:
    """The home of a smaller network of à la carte pages, with a control and exploring arms."""
    inputs, home = write_network(scratch / "tested-inputs", TESTED_CONTEXTS), scratch / "tested"
    contexts, valuations = (pd.read_csv(inputs / f"{n}.csv") for n in ("contexts", "valuations"))
    settings = {"max_bundles": 3, "control_share": 0.2, "explore_share": 0.2}
    contexts = contexts.drop(columns="max_offers").assign(**settings)
    contexts.to_csv(inputs / "contexts.csv", index=False)
    today = valuations.groupby(["context", "ancillary"])["mean"].transform("mean").round(2)
    valuations.assign(current_price=today).to_csv(inputs / "valuations.csv", index=False)
    run_python("-m", "flows", "run", inputs, "--home", home)
    return home


def random_keys(book: OfferBook, count: int) -> list[tuple[str, str]]:
    """Distinct pairs of context and segment, in no order."""
    keys = [(context, segment) for context in book.contexts for segment in (*SEGMENTS, "*")]
    return random.Random(0).sample(keys, min(count, len(keys)) // _ROUNDS * _ROUNDS)


def opening(home: Path) -> Iterator[Figure]:
    trials = [run_python("-c", _OPEN, home) for _ in range(3)]
    seconds, held = min(tuple(map(float, trial.output.split())) for trial in trials)
    run = Archive(home).open("current")
    needed = sum(
        run.read_part(part, table, columns).nbytes
        for table, columns in _NEEDED.items()
        for part in run.manifest.parts
    )
    contexts = f"{run.manifest.rows('contexts'):,} contexts"
    yield Figure(
        f"`OfferBook.open`, {contexts}", seconds, "s", at_most=1.2, detail="with checksums"
    )
    yield Figure(
        "An open book's memory",
        held / needed,
        "× the columns it needs",
        at_most=1.2,
        detail=f"{held / 1e6:,.0f} MB resident; {needed / 1e6:,.0f} MB as encoded Arrow columns",
    )


def lookups(home: Path) -> Iterator[Figure]:
    book = OfferBook.open(home)
    keys = random_keys(book, _KEYS)
    best, loads = [], []
    # In turns, so that a passing load on the machine slows both alike. No key is asked twice.
    for batch in (keys[start::_ROUNDS] for start in range(_ROUNDS)):
        best.append(_microseconds(book.best, batch))
        texts = [(json.dumps(jsonable(book.best(*key).offers)),) for key in batch]
        loads.append(_microseconds(json.loads, texts))
    (p50, p99), baseline = np.percentile(best, [50, 99]), np.median(loads)
    yield Figure(
        "`OfferBook.best` on random keys",
        p50 / baseline,
        "× `json.loads` of its offers",
        at_most=5,
        detail=f"p50 {p50:.1f} µs, p99 {p99:.1f} µs; `json.loads` {baseline:.1f} µs",
    )
    matches = _microseconds(
        lambda route, channel: book.match(route=route, channel=channel),
        [context.split("-") for context, _ in keys],
    )
    p50, p99 = np.percentile(matches, [50, 99])
    yield Figure("`OfferBook.match` on two attributes", p50, "µs", detail=f"p99 {p99:.1f} µs")


def quotes(home: Path, what: str) -> Iterator[Figure]:
    book = OfferBook.open(home)
    keys = random_keys(book, _KEYS)

    def quote(context: str, segment: str, shopper: str) -> object:
        return book.quote(context, segment, shopper=shopper, currency="USD")

    # In turns and on keys of their own, so that neither finds its page in any cache.
    best, quoted = [], []
    for turn in range(0, _ROUNDS, 2):
        best.append(_microseconds(book.best, keys[turn::_ROUNDS]))
        asked = [(*key, "-".join(key)) for key in keys[turn + 1 :: _ROUNDS]]
        quoted.append(_microseconds(quote, asked))
    (p50, p99), baseline = np.percentile(quoted, [50, 99]), np.median(best)
    yield Figure(
        f"`OfferBook.quote` on random keys of {what}",
        p50 / baseline,
        "× `best`",
        at_most=3,
        detail=f"p50 {p50:.1f} µs, p99 {p99:.1f} µs; `best` {baseline:.1f} µs",
    )


def one_context_in_sql(home: Path) -> Iterator[Figure]:
    run = Archive(home).open("current")
    context = run.manifest.parts[len(run.manifest.parts) // 2].first_context
    groups = [
        metadata.row_group(number)
        for metadata in map(pq.read_metadata, run.paths("offers"))
        for number in range(metadata.num_row_groups)
    ]
    ranges = [(group.column(1).statistics, group.num_rows) for group in groups]
    read = sum(rows for known, rows in ranges if known.min <= context <= known.max)
    with connect(run) as connection:
        query = "FROM offers WHERE context = ?"
        seconds = fastest(lambda: connection.execute(query, [context]).fetchall())
    yield Figure(
        "SQL for one context's offers",
        100 * read / run.manifest.rows("offers"),
        "% of the rows read",
        at_most=10,
        detail=f"{1000 * seconds:.0f} ms in DuckDB, among {run.manifest.rows('offers'):,} rows",
    )


def command(home: Path) -> Figure:
    run_python("-m", "flows", "demo", "--home", home)
    lookup = "-m", "flows", "lookup", "default", "--segment", "leisure", "--home", home
    trials = [
        (run_python(*lookup).seconds, run_python("-c", "import pyarrow.parquet").seconds)
        for _ in range(7)
    ]
    seconds, baseline = np.min(trials, axis=0)
    return Figure(
        "`mccm lookup` on the demo, whole process",
        seconds / baseline,
        "× importing `pyarrow.parquet`",
        at_most=3,
        detail=f"{seconds:.2f} s against {baseline:.2f} s",
    )


def _microseconds(
    work: Callable[..., object], calls: Sequence[Sequence[Any]]
) -> NDArray[np.float64]:
    clock, times = time.perf_counter_ns, []
    for arguments in calls:
        start = clock()
        work(*arguments)
        times.append(clock() - start)
    return np.array(times) / 1000
