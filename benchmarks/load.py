"""Loading a large airline's tables, and reading them back as markets."""

from collections.abc import Iterator
from itertools import count
from pathlib import Path

import pandas as pd

import storage
from benchmarks.harness import Figure, fastest, run_python
from benchmarks.networks import ANCILLARIES, SEGMENTS, write_network
from storage.store import Store

CONTEXTS = 100_000


def measure(scratch: Path) -> Iterator[Figure]:
    folder = write_network(scratch / "load", CONTEXTS)
    rows = CONTEXTS * len(SEGMENTS) * len(ANCILLARIES)
    plain = fastest(lambda: pd.read_csv(folder / "valuations.csv"))

    homes = (scratch / f"load-home-{number}" for number in count())
    loads = [run_python("-m", "flows", "load", folder, "--home", next(homes)) for _ in range(3)]
    best = min(loads, key=lambda load: load.seconds)
    yield Figure(
        f"`mccm load` of {rows:,} valuation rows from CSV, whole process",
        best.seconds / plain,
        "times `pandas.read_csv`",
        at_most=10,
        detail=f"{best.seconds:.1f} s against {plain:.2f} s; {best.peak_bytes / 1e6:,.0f} MB",
    )

    within = fastest(lambda: storage.load(folder, next(homes)))
    yield Figure(
        "The same by `storage.load`, with Python already started, as it is for pandas",
        within / plain,
        "times `pandas.read_csv`",
        at_most=10,
        detail=f"{within:.1f} s",
    )

    store = Store(scratch / "load-home-0")
    yield Figure(
        f"Reading those {CONTEXTS:,} contexts from the store, with defaults applied",
        fastest(store.markets),
        "s",
        detail=f"the store takes {store.path.stat().st_size / 1e6:,.0f} MB",
    )
