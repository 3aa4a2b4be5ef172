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

_READ = "import sys, pandas; pandas.read_csv(sys.argv[1])"


def measure(scratch: Path) -> Iterator[Figure]:
    folder = write_network(scratch / "load", CONTEXTS)
    rows = CONTEXTS * len(SEGMENTS) * len(ANCILLARIES)
    homes = (scratch / f"load-home-{number}" for number in count())
    plain = fastest(lambda: pd.read_csv(folder / "valuations.csv"))
    within = fastest(lambda: storage.load(folder, next(homes)), 4)
    yield Figure(
        f"`storage.load` of {rows:,} valuation rows from CSV, both in a running Python",
        within / plain,
        "× `pandas.read_csv`",
        at_most=10,
        detail=f"{within:.1f} s against {plain:.2f} s",
    )

    loads = [run_python("-m", "flows", "load", folder, "--home", next(homes)) for _ in range(3)]
    best = min(loads, key=lambda load: load.seconds)
    script = min(run_python("-c", _READ, folder / "valuations.csv").seconds for _ in range(3))
    for how, baseline in {"both whole processes": script, "against the call alone": plain}.items():
        yield Figure(
            f"`mccm load` of the same, {how}",
            best.seconds / baseline,
            "× `pandas.read_csv`",
            at_most=10,
            detail=f"{best.seconds:.1f} s against {baseline:.2f} s; {best.peak_bytes / 1e6:.0f} MB",
        )

    store = Store(scratch / "load-home-0")
    yield Figure(
        f"Reading those {CONTEXTS:,} contexts from the store, with defaults applied",
        fastest(store.markets),
        "s",
        detail=f"the store takes {store.path.stat().st_size / 1e6:,.0f} MB",
    )
