"""Whole nights on seeded networks: their time, their memory, and how they scale.

Every night is the real command in a process of its own. They share one Prefect server, as under
`mccm schedule`, and each time is less that of a tiny run, which is nearly all imports.
"""

import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

from benchmarks.harness import Figure, run_python, yardstick
from benchmarks.networks import ANCILLARIES, MAX_OFFERS, SEGMENTS, write_network
from flows.prefect_server import local_server

CONTEXTS = 100_000
FEWER, MORE = 30_000, 300_000

_EFFORT_OF_A_SIZE = (len(SEGMENTS) + 1) * (2 ** len(ANCILLARIES) - 1)
_READ = "import sys, flows.nightly.steps as s; s.read_parameters.fn(s.Path(sys.argv[1]))"


@dataclass(frozen=True)
class Night:
    seconds: float
    megabytes: float
    summary: dict[str, Any]
    yardsticks: float

    @property
    def steps(self) -> str:
        return ", ".join(f"{step} {s:.1f} s" for step, s in self.summary["step_seconds"].items())


class Airline:
    """Loads networks into homes, and runs their nights."""

    def __init__(self, scratch: Path) -> None:
        self._scratch, self.tiny_seconds = scratch, 0.0
        home = self.load("tiny", 4)
        self.run(home)  # compiles the kernels, if they are not yet
        self.tiny_seconds = min(self.run(home, "--full").seconds for _ in range(3))

    def load(
        self, name: str, contexts: int, write: Callable[..., Path] = write_network, **network: Any
    ) -> Path:
        inputs = write(self._scratch / f"{name}-inputs", contexts, **network)
        run_python("-m", "flows", "load", inputs, "--home", self._scratch / name)
        return self._scratch / name

    def run(self, home: Path, *options: str, sizes: int = MAX_OFFERS) -> Night:
        done = run_python("-m", "flows", "run", "--home", home, "--json", *options)
        seconds, summary = done.seconds - self.tiny_seconds, json.loads(done.output)
        yardsticks = seconds / yardstick(_EFFORT_OF_A_SIZE * sizes * summary["contexts"])
        return Night(seconds, done.peak_bytes / 1e6, summary, yardsticks)


def measure(scratch: Path) -> Iterator[Figure]:
    with served_airline(scratch) as airline:
        yield Figure("A tiny `mccm run`, under a running Prefect server", airline.tiny_seconds, "s")
        yield from large_airline(airline)
        yield from growth(airline)
        yield from binding_rules(airline)


@contextmanager
def served_prefect(scratch: Path) -> Iterator[None]:
    """Processes started inside this share one Prefect server."""
    with (
        patch.dict(os.environ, PREFECT_HOME=str(scratch / "prefect"), no_proxy="127.0.0.1"),
        local_server() as url,
    ):
        os.environ["PREFECT_API_URL"] = url
        yield


@contextmanager
def served_airline(scratch: Path) -> Iterator[Airline]:
    with served_prefect(scratch):
        yield Airline(scratch)


def large_airline(airline: Airline) -> Iterator[Figure]:
    home = airline.load("large", CONTEXTS)
    with one_core():
        alone = airline.run(home)
    airline.load("large", CONTEXTS, changed=0.01)
    few = airline.run(home)
    full = airline.run(home, "--full")

    work = f"The whole `mccm run`, {CONTEXTS:,} contexts"
    detail = f"{full.seconds:.1f} s: {full.steps}"
    yield Figure(work, full.yardsticks, "yardsticks", at_most=10, detail=detail)
    size = sum(file.stat().st_size for file in (home / "current").rglob("*.parquet"))
    detail = f"it writes {full.summary['offers']:,} offers in {size / 1e6:,.0f} MB"
    yield Figure("Its peak memory", full.megabytes, "MB", at_most=2000, detail=detail)

    one, two = (night.summary["step_seconds"]["price"] for night in (alone, full))
    detail = f"{one:.1f} s against {two:.1f} s"
    yield Figure(
        "Pricing on two cores against one", one / two, "times", at_least=1.8, detail=detail
    )

    work = f"A night on which {few.summary['priced']:,} of those contexts changed"
    detail = f"{few.seconds:.1f} s, {few.seconds / full.seconds:.2f} of a full night: {few.steps}"
    yield Figure(work, few.yardsticks, "yardsticks", at_most=2.5, detail=detail)


def growth(airline: Airline) -> Iterator[Figure]:
    homes = [airline.load(f"growth-{contexts}", contexts) for contexts in (FEWER, MORE)]
    fewer, more = map(airline.run, homes)
    work = f"{MORE:,} contexts against {FEWER:,}"
    detail = f"{more.seconds:.1f} s against {fewer.seconds:.1f} s"
    yield Figure(work, more.seconds / fewer.seconds, "times", at_most=11, detail=detail)

    inputs = [run_python("-c", _READ, home).peak_bytes / 1e6 for home in homes]
    detail = (
        f"peak {more.megabytes:,.0f} MB, of which the inputs {inputs[1]:,.0f}; "
        f"with {FEWER:,}, {fewer.megabytes:,.0f} and {inputs[0]:,.0f}"
    )
    work = f"Memory for {MORE:,} contexts, beyond that of reading the inputs"
    yield Figure(work, more.megabytes - inputs[1], "MB", at_most=500, detail=detail)


def binding_rules(airline: Airline) -> Iterator[Figure]:
    night = airline.run(airline.load("ruled", FEWER, binding_rules=True))
    bounded = night.summary["bounded_sets"] / night.summary["sets"]
    yield Figure(
        f"`mccm run` with price points and binding logical prices, {FEWER:,} contexts",
        night.yardsticks,
        "yardsticks",
        detail=f"{night.seconds:.1f} s: {night.steps}; {bounded:.0%} of the sets are bounded",
    )


@contextmanager
def one_core() -> Iterator[None]:
    """Processes started inside this inherit the limit."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [min(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
