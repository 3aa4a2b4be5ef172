"""What every benchmark shares: a figure with its target, timers, and the yardstick."""

import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import ndtr

PROJECT = Path(__file__).parents[1]
RELEASE = "a0f94ac"


@dataclass(frozen=True)
class Figure:
    """One measured result, and the target it is held to, if it has one."""

    work: str
    value: float
    unit: str
    at_most: float | None = None
    at_least: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool:
        return (self.at_most is None or self.value <= self.at_most) and (
            self.at_least is None or self.value >= self.at_least
        )


@dataclass(frozen=True)
class Finished:
    """A whole process: its wall time, its peak resident memory, and what it printed."""

    seconds: float
    peak_bytes: int
    output: str


def fastest(work: Callable[[], object], repeats: int = 3) -> float:
    """The seconds that the quickest of several calls takes."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


# A child's peak memory starts from its parent's, so a small go-between starts and measures it.
_MEASURED = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run([sys.executable, *sys.argv[1:]], check=True)
peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024
print(f"\\n{time.perf_counter() - start} {peak}", end="")
"""


def run_python(*arguments: object) -> Finished:
    """Run this interpreter to its end. `run_python("-m", "flows", ...)` is the `mccm` command."""
    command = [sys.executable, "-c", _MEASURED, *map(str, arguments)]
    output, _, measured = subprocess.check_output(command, text=True).rpartition("\n")
    seconds, peak = measured.split()
    return Finished(float(seconds), int(peak), output)


def unpack(commit: str, folder: Path) -> Path:
    """Write a commit's files to a new folder, which is returned."""
    folder.mkdir(parents=True)
    files = subprocess.check_output(["git", "archive", commit], cwd=PROJECT)
    subprocess.run(["tar", "-x"], input=files, cwd=folder, check=True)
    return folder


def in_import_units(work: str, at_most: float, *command: object) -> Figure:
    """Time an `mccm` command in turn with `import_unit`, after a first try that may compile."""
    run_python("-m", "flows", *command)
    times = [(run_python("-m", "flows", *command).seconds, import_unit()) for _ in range(3)]
    seconds, unit = map(min, zip(*times, strict=True))
    detail = f"{seconds:.1f} s against {unit:.2f} s"
    return Figure(work, seconds / unit, "import units", at_most=at_most, detail=detail)


def import_unit() -> float:
    """Seconds for a process that only imports the libraries, timed afresh on every call."""
    code = "import numba, scipy.special, pandas, duckdb, pyarrow.parquet, sqlalchemy"
    return run_python("-c", code).seconds


def yardstick(effort: float) -> float:
    """Seconds for `ndtr` on `effort` normal draws: price lists × candidate offers × set sizes.

    It is timed on every call, since a shared machine's speed drifts."""
    draws = np.random.default_rng(0).standard_normal(2_000_000)
    out = np.empty_like(draws)
    return effort * fastest(lambda: ndtr(draws, out=out), repeats=15) / len(draws)
