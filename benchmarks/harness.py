"""What every benchmark shares: a figure with its target, timers, and the yardstick."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import ndtr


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


def run_python(*arguments: object) -> Finished:
    """Run this interpreter to its end. `run_python("-m", "flows", ...)` is the `mccm` command."""
    command = [sys.executable, *map(str, arguments)]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    return Finished(time.perf_counter() - start, usage.ru_maxrss * 1024, output)


def yardstick(effort: float) -> float:
    """Seconds for `ndtr` on `effort` normal draws: price lists × candidate offers × set sizes."""
    return effort * _seconds_per_draw()


@cache
def _seconds_per_draw() -> float:
    draws = np.random.default_rng(0).standard_normal(2_000_000)
    out = np.empty_like(draws)
    return fastest(lambda: ndtr(draws, out=out), repeats=9) / len(draws)
