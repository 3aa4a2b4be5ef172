"""How long someone who is editing the airline example's tables waits for each run."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import Figure, import_unit, run_python


def measure(scratch: Path) -> Iterator[Figure]:
    tables, home = scratch / "edited-airline", scratch / "edited-airline-home"
    run_python("-m", "flows", "init", tables, "--example", "airline")
    command = "-m", "flows", "run", tables, "--home", home, "--no-prefect", "--full"
    run_python(*command)  # so that no figure includes compiling
    times = [(run_python(*command).seconds, import_unit()) for _ in range(3)]
    seconds, unit = map(min, zip(*times, strict=True))
    yield Figure(
        "`mccm run --no-prefect`, the airline example, with nothing reused",
        seconds / unit,
        "import units",
        at_most=3.5,
        detail=f"{seconds:.1f} s against {unit:.2f} s",
    )
