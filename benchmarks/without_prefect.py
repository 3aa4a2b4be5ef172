"""How long someone who is editing the airline example's tables waits for each run."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, in_import_units, run_python


def measure(scratch: Path) -> Iterator[Figure]:
    tables, home = scratch / "edited-airline", scratch / "edited-airline-home"
    run_python("-m", "flows", "init", tables, "--example", "airline")
    work = "`mccm run --no-prefect`, the airline example, with nothing reused"
    yield in_import_units(work, 3.5, "run", tables, "--home", home, "--no-prefect", "--full")
