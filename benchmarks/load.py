"""Loading a large airline's tables, and reading them back as markets."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, fastest, run_python
from benchmarks.networks import ANCILLARIES, SEGMENTS, write_network
from storage.parameters.inputs import resolve
from storage.parameters.store import Store

CONTEXTS = 100_000

_READ = "import sys, pandas; pandas.read_csv(sys.argv[1])"


def measure(scratch: Path) -> Iterator[Figure]:
    folder = write_network(scratch / "load", CONTEXTS)
    rows = CONTEXTS * len(SEGMENTS) * len(ANCILLARIES)
    homes = [scratch / f"load-home-{number}" for number in range(3)]
    loads = [run_python("-m", "flows", "load", folder, "--home", home) for home in homes]
    best = min(loads, key=lambda load: load.seconds)
    script = min(run_python("-c", _READ, folder / "valuations.csv").seconds for _ in homes)
    yield Figure(
        f"`mccm load` of {rows:,} valuation rows from CSV, both whole processes",
        best.seconds / script,
        "× `pandas.read_csv`",
        at_most=6,
        detail=f"{best.seconds:.1f} s against {script:.2f} s; {best.peak_bytes / 1e6:.0f} MB",
    )

    store = Store(homes[0])

    def read_markets() -> None:  # the store's own way would remember them after the first time
        stored = store.read()
        resolve(stored.tables, stored.decimals)

    yield Figure(
        f"Reading those {CONTEXTS:,} contexts from the store, with defaults applied",
        fastest(read_markets),
        "s",
        detail=f"the store takes {store.path.stat().st_size / 1e6:,.0f} MB",
    )
