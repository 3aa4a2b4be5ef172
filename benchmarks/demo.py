"""A first `make demo`, in a fresh copy with empty caches, against that of the last release."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.harness import RELEASE, Figure, unpack


def measure(scratch: Path) -> Iterator[Figure]:
    seconds, megabytes = _first_demo("HEAD", scratch / "demo-now")
    released_seconds, released_megabytes = _first_demo(RELEASE, scratch / "demo-released")
    yield Figure(
        "A first `make demo`",
        100 * seconds / released_seconds,
        f"% of the time at {RELEASE}",
        at_most=60,
        detail=f"{seconds:.0f} s and {megabytes:,} MB, against {released_seconds:.0f} s and "
        f"{released_megabytes:,} MB",
    )


def _first_demo(commit: str, folder: Path) -> tuple[float, int]:
    """The seconds that it takes, and the megabytes that it installs."""
    clone = unpack(commit, folder / "clone")
    caches = ("UV_CACHE_DIR", "PIP_CACHE_DIR", "NUMBA_CACHE_DIR", "PREFECT_HOME")
    env = {n: v for n, v in os.environ.items() if not n.startswith(("PREFECT_", "MCCM_", "MAKE"))}
    env |= {name: str(folder / name) for name in caches}
    command = ["make", "demo", f"PYTHON={Path(sys.executable).resolve()}"]
    start = time.perf_counter()
    subprocess.run(command, cwd=clone, env=env, check=True, capture_output=True)
    seconds = time.perf_counter() - start
    return seconds, int(subprocess.check_output(["du", "-sm", clone / ".venv"]).split()[0])
